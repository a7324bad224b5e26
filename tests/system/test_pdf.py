"""PDF: filters, predictors, strings, hidden objects and the empty password. qpdf is the other reader."""
import gzip
import zlib

import pytest

from harness import HARMLESS, MARKER, NOISE, PAYLOAD
from harness.containers import made_by
from harness.pdf import FILTERS, deflated, lzw, object_stream, pdf, png_predicted, runs, stream, tiff_predicted

LONG = NOISE[:20000] + bytes(5000) + b"ab" * 3000
ENCODINGS = {
    **{name.decode(): lambda data, name=name, encode=encode: stream(encode(data), b"/Filter/" + name) for names, encode in FILTERS.items() for name in names},
    "LZW that changes late": lambda data: stream(lzw(data, 0), b"/Filter/LZWDecode/DecodeParms<</EarlyChange 0>>"),
    "chain": lambda data: stream(runs(zlib.compress(data)).hex().encode(), b"/Filter[/ASCIIHexDecode/RunLengthDecode/FlateDecode]"),
    "PNG predictor": lambda data: deflated(png_predicted(data, 5, 1), b"/DecodeParms<</Predictor 15/Columns 5>>"),
    "PNG predictor in colour": lambda data: deflated(png_predicted(data, 41, 3), b"/DecodeParms<</Predictor 12/Columns 41/Colors 3>>"),
    "TIFF predictor": lambda data: deflated(tiff_predicted(data, 41, 3), b"/DecodeParms<</Predictor 2/Columns 41/Colors 3>>"),
    "escapes in names": lambda data: stream(zlib.compress(data), b"/F#69lter % a comment\n/Fl#61teDecode"),
}


def qpdf(options, data):
    return made_by(f"qpdf --no-warn --warning-exit-0 --allow-weak-crypto {options} in.pdf ../out", {"in.pdf": data})


def test_each_encoding(check_members):
    check_members({name: (lambda data, encode=encode: pdf(encode(data)), "object 4") for name, encode in ENCODINGS.items()})


def test_long_streams_are_decoded_as_by_qpdf(scan_each, signatures):
    data = (LONG + PAYLOAD)[-41 * 3 * 5 * 50:]
    (signatures / "whole.ndb").write_text(f"Whole:0:0:{data.hex()}\n")
    samples = {name: pdf(encode(data)) for name, encode in ENCODINGS.items()}
    assert [name for name, made in samples.items() if data not in qpdf("--compress-streams=n --decode-level=all", made)] == []
    assert [name for name, line in scan_each(samples).items() if "Whole" not in str(line["hits"])] == []


def test_each_way_to_hide_a_stream(check_members):
    def loose(data, before=b"9 0 obj"):
        return before + deflated(data) + b"endobj\n"

    check_members({name: (make, "object 9") for name, make in {
        "left out of the table": lambda data: pdf().replace(b"xref", loose(data) + b"xref", 1),
        "replaced later": lambda data: pdf() + loose(data) + loose(b"new"),
        "behind a prefix": lambda data: b"junk\n" * 100 + pdf() + loose(data),
        "within another stream": lambda data: pdf(stream(b"q Q " + loose(data))),
        "wrong length": lambda data: pdf() + loose(data).replace(b"/Length ", b"/Length 1"),
        "length elsewhere": lambda data: pdf(b"%d" % len(data)) + b"9 0 obj<</Length 4 0 R>>stream\r\n" + data + b"endstream",
        "filter elsewhere": lambda data: pdf(b"/FlateDecode") + b"9 0 obj" + stream(zlib.compress(data), b"/Filter[4 0 R]"),
        "filter in an object stream": lambda data: pdf(object_stream({7: b"/FlateDecode"})) + b"9 0 obj" + stream(zlib.compress(data), b"/Filter 7 0 R"),
        "without its end": lambda data: pdf() + b"9 0 obj<</Filter/FlateDecode>>stream\n" + zlib.compress(data),
        "without a checksum": lambda data: pdf() + b"9 0 obj" + stream(zlib.compress(data)[:-4], b"/Filter/FlateDecode"),
    }.items()})


def test_scripts_and_other_strings(check_members, check_verdicts):
    def octal(data):
        return b"(" + b"".join(b"\\%o\\\n" % byte for byte in data) + b")"

    check_members({
        "hex": (lambda data: pdf(b"<</JS <%s>>>" % data.hex(" ").encode()), "script in object 4"),
        "octal": (lambda data: pdf(b"<</S/JavaScript/J#53" + octal(data) + b">>"), "script in object 4"),
        "UTF-16": (lambda data: pdf(b"<</JS 5 0 R>>", b"<%s>" % data.hex().encode()), "script in object 5"),
        "in an object stream": (lambda data: pdf(object_stream({7: b"1", 8: b"<</JS" + octal(data) + b">>"})), "object 4/script in object 8"),
    })
    check_verdicts({"link": pdf(b"<</URI" + octal(MARKER) + b">>"),
                    "UTF-16": pdf(b"<</JS<feff%s>>>" % MARKER.decode().encode("utf-16be").hex().encode())}, "infected")


def test_streams_have_their_own_kind_and_the_container_pdf(scan, signatures):
    (signatures / "more.ldb").write_text(f"Raw;Target:10;0;{b'Catalog'.hex()}\nNotRaw;Target:10;0;{b'app.'.hex()}\n"
                                         f"Text;Engine:51-255,Target:7,Container:CL_TYPE_PDF;0;{b'app. alert'.hex()}\n")
    assert {hit["signature"] for hit in scan(pdf(deflated(b"app.  Alert(1); " * 9)))["hits"]} == {"Raw", "Text"}


CIPHERS = {2: "40", 3: "128", 4: "128 --force-V4", 4.1: "128 --use-aes=y", 4.2: "128 --use-aes=y --cleartext-metadata", 5: "256 --force-R5", 6: "256"}


def encrypted(password, *objects):
    return {f"{revision} {layout}": qpdf(f"{layout} --encrypt '{password}' owner {cipher} --", pdf(*objects))
            for revision, cipher in CIPHERS.items() for layout in ("--linearize", "--object-streams=generate")}


def test_the_empty_password_is_none(check_verdicts):
    check_verdicts(encrypted("", deflated(gzip.compress(PAYLOAD), b"/Type/EmbeddedFile")), "infected")
    check_verdicts(encrypted("", b"<</JS(%s)>>" % MARKER), "infected")
    harmless = encrypted("", deflated(HARMLESS), b"<</JS(app.alert(1))>>")
    check_verdicts(harmless, "clean")
    whole = harmless["3 --linearize"]
    lock = whole[whole.index(b"/Encrypt"):].split(b"R")[0]
    check_verdicts({"trailer without an ID": whole + b"trailer<<" + lock + b"R>>"}, "clean")


def test_what_needs_a_password_is_incomplete(check_verdicts):
    check_verdicts({**encrypted("secret", deflated(PAYLOAD)),
                    "certificate": pdf(b"<</Filter/Adobe.PubSec>>", deflated(b"x")).replace(b"/Root", b"/Encrypt 4 0 R/Root")}, "incomplete", "encrypted")


def test_damage_is_reported_and_the_rest_is_scanned(check_verdicts):
    def damaged(other):
        return {name: pdf(bad, deflated(other)) for name, bad in {
            "bad data": stream(b"\x78\x9c" + b"\xff" * 99, b"/Filter/FlateDecode"),
            "unknown filter": stream(b"data", b"/Filter/Other"),
            "missing filter": stream(b"data", b"/Filter 99 0 R"),
            "two filters at odds": stream(b"00", b"/Filter/FlateDecode/Filter/ASCIIHexDecode"),
            "too many filters": stream(b"00", b"/Filter[" + b"/AHx" * 30 + b"]"),
            "impossible predictor": deflated(b"data", b"/DecodeParms<</Predictor 12/Columns -1>>"),
        }.items()}

    check_verdicts(damaged(PAYLOAD), "infected", "damaged or unsupported PDF data")
    check_verdicts(damaged(HARMLESS), "incomplete", "in member object 4")


def test_objects_within_each_other_meet_the_work_limit(scan):
    assert "overlap" in scan(b"%PDF-1.7\n" + b"1 0 obj(" * 50_000)["reason"]


@pytest.mark.parametrize("limits, reason", [({"depth": 1}, "depth limit"), ({"members": 2}, "2 members"), ({"expanded_size": "1M"}, "expanded bytes")])
def test_limits(scan, limits, reason):
    made = pdf(deflated(b"q Q"), deflated(pdf(deflated(bytes(2 << 20)))))
    assert scan(made)["verdict"] == "clean"
    assert reason in scan(made, **limits)["reason"]
