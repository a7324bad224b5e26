"""OneNote, compiled help, Flash and encoded scripts."""
import base64
import gzip
import hashlib
import struct
import subprocess

from harness import HARMLESS, MARKER, NOISE, PAYLOAD
from harness.documents import ONENOTE_SECTION, chm, flash, onenote, packaged_onenote


def test_each_way_to_hold_a_file(check_members):
    check_members({
        "OneNote": (onenote, "file at 1060"),
        "OneNote from the web": (packaged_onenote, "file at 79"),
        "CHM": (lambda data: chm({"/a.htm": b"<html>", "/x/b.htm": data}), "x/b.htm"),
    })


def test_signatures_for_flash_see_it_uncompressed(scan_each, check_verdicts, signatures):
    film = NOISE + MARKER
    (signatures / "marker.yaml").unlink()
    (signatures / "flash.ndb").write_text(f"Film:11:0:{flash(b'FWS', film)[:20].hex()}*{MARKER.hex()}\n")
    found = scan_each({magic: flash(magic, film) for magic in (b"FWS", b"CWS", b"ZWS")})
    assert [(line["hits"][0].get("member"), line.get("reason")) for line in found.values()] == [(None, None), ("(Flash)", None), ("(Flash)", None)]
    check_verdicts({"zlib": flash(b"CWS", NOISE), "LZMA": flash(b"ZWS", NOISE), "text": b"CWS is an abbreviation, and so is ZWS.\n"}, "clean")


def encoded_script(body):
    return b"#@~^" + base64.b64encode(struct.pack("<I", len(body))) + body + b"AAAAAA==^#~@"


def test_encoded_scripts_are_decoded_as_clamscan_decodes_them(scan_each, signatures, folder):
    characters = [9, *(code for code in range(32, 128) if code not in b"<>@")]
    script = encoded_script(b"".join(bytes([code]) * 64 for code in characters) + b"a@#@&a@!@*@$aa")
    (folder / "a.vbe").write_bytes(script)
    (signatures / "a.ndb").write_text(f"Absent:0:*:{NOISE[:20].hex()}\n")
    subprocess.run(["clamscan", "-d", signatures / "a.ndb", "--leave-temps", f"--tempdir={folder}", folder / "a.vbe"], check=True, capture_output=True)
    (decoded,) = (path.read_bytes() for path in folder.rglob("screnc.html"))
    (signatures / "a.hdb").write_text(f"{hashlib.md5(decoded).hexdigest()}:{len(decoded)}:Decoded\n")
    page = b"<html><script language=JScript.Encode>#@~^AAAAAA==no end " + encoded_script(b"aaa") + b"</script><script>" + script + b"</script>"
    found = scan_each({"file": script, "page": page, "UTF-16": script.decode("latin-1").encode("utf-16"), "behind a comment": b"' a comment\r\n" + script})
    assert [[(hit["signature"], hit["member"]) for hit in line["hits"]] for line in found.values()] == [[("Decoded", "(encoded script)")]] * 4


def test_an_encoded_script_is_read_in_each_kind_of_code_page(check_verdicts, signatures):
    (signatures / "box.yaml").write_text("signatures: [{name: Box, text: MsgBox 1}]")
    box = b"\\ko$K6,F"
    check_verdicts({"one byte a character": encoded_script(b"\xe9" + box), "two": encoded_script(b"\x83a" + box)}, "infected")


def test_what_only_looks_like_an_encoded_script_hides_nothing(check_verdicts):
    check_verdicts({"gzip within": encoded_script(gzip.compress(PAYLOAD))}, "infected")
    check_verdicts({"prose": b"They start with #@~^ and end with ==^#~@.", "starts alone": b"#@~^AAAAAA==" * 300_000}, "clean")


def test_damage_is_reported_and_the_rest_is_scanned(check_verdicts):
    def damaged(other):
        return {"OneNote": onenote(other) + onenote(NOISE)[:5000], "CHM": chm({"/a": other, "/b": NOISE})[:-100],
                "zlib": flash(b"CWS", other + NOISE)[:-100], "LZMA": flash(b"ZWS", other + NOISE)[:-100]}

    check_verdicts(damaged(gzip.compress(PAYLOAD, 0)), "infected", "damaged")
    check_verdicts({**damaged(HARMLESS), "CHM without a directory": chm({})[:100]}, "incomplete", "damaged")


def test_limits(scan):
    header = onenote(bytes(200_000))[1024:1060]
    assert "overlap" in scan(ONENOTE_SECTION + header * 1000 + bytes(200_000))["reason"]
    assert "2 members" in scan(chm({f"/{name}": b"page" for name in "abc"}), members=2)["reason"]
    for magic in (b"CWS", b"ZWS"):
        assert "expanded bytes" in scan(flash(magic, bytes(2 << 20)), expanded_size="1M")["reason"]
