"""Mail that is not as the standards want it. Python's email package and clamscan are the other readers."""
import base64
import email
import gzip
import quopri
import random
import subprocess

import pytest

from harness import HARMLESS, MARKER, NOISE, PAYLOAD
from harness.containers import data_uri, message, uuencoded, zipped

HEADERS = b"From: a@localhost\nSubject: test\nMIME-Version: 1.0\n"
ENVELOPE = b"From a Thu Jan  1 00:00:00 2026\n"
TEXT = b"Content-Type: text/plain\n\nHello"


def part(body, encoding=b"base64"):
    return b'Content-Type: application/octet-stream; name="a"\nContent-Transfer-Encoding: ' + encoding + b"\n\n" + body


def attached(data):
    return part(base64.encodebytes(data))


def multipart(*parts, kind=b'multipart/mixed; boundary="B"'):
    return HEADERS + b"Content-Type: " + kind + b"\n\n" + b"".join(b"--B\n" + one + b"\n" for one in parts) + b"--B--\n"


def mail(data):
    return multipart(TEXT, attached(data), TEXT)


def quoted(data):
    return b"=\n".join(b"".join(b"=%02X" % byte for byte in data[at:at + 25]) for at in range(0, len(data), 25))


def yenc(data):
    shifted = [(byte + 42) % 256 for byte in data]
    body = b"".join(bytes([61, (byte + 64) % 256]) if byte in b"\0\r\n=" else bytes([byte]) for byte in shifted)
    return b"=ybegin line=128 size=%d name=a\r\n%s\r\n=yend\r\n" % (len(data), body)


def test_mail_is_found_wherever_it_lies(check_members):
    check_members({name: (make, "a") for name, make in {
        "Apple Mail": lambda data: b"1234      \n" + mail(data) + b"<?xml?><plist/>",
        "Apple Mail of one part": lambda data: b"1234      \n" + HEADERS + attached(data) + b"<?xml?>\n<plist/>",
        "Dovecot": lambda data: b"2 M1e C65000000\n\1\2N 0123\n" + mail(data) + b"\n\1\3\n",
        "MMDF": lambda data: b"\1\1\1\1\n" + mail(data) + b"\1\1\1\1\n",
        "SMTP": lambda data: b"EHLO x\r\nDATA\r\n" + mail(data).replace(b"\n", b"\r\n") + b".\r\nQUIT\r\n",
        "late in a long text": lambda data: b"Some prose.\n" * 250_000 + mail(data),
        "quoted in a bounce": lambda data: HEADERS + b"\nSorry.\n\n" + mail(data),
        "header that looks like a magic": lambda data: b"GIF89a: x\n" + mail(data),
        "after many headers": lambda data: b"X-Filler: abcdefgh\n" * 5000 + attached(data).replace(b"Transfer", b"tRaNsFeR"),
        "not encoded, behind a prefix": lambda data: b"prefix\n" + multipart(part(data, b"binary")),
    }.items()})


def test_a_part_is_found_whatever_the_headers_say(check_members):
    def changed(old, new):
        return lambda data: mail(data).replace(old, new)

    check_members({name: (make, "a") for name, make in {
        "no boundary named": changed(b'; boundary="B"', b""),
        "another boundary named": changed(b'="B"', b'="C"'),
        "two boundaries named": changed(b'="B"', b'="B"\nContent-Type: multipart/mixed; boundary=C'),
        "said to be text": changed(b"multipart/mixed", b"text/plain"),
        "two encodings": changed(b": base64", b": base64\nContent-Transfer-Encoding: 7bit"),
        "misspelt encoding": changed(b": base64", b": bas64"),
        "no encoding": changed(b"Content-Transfer-Encoding: base64\n", b""),
        "encoding on a further line": changed(b": base64", b" :\n (x) BASE64"),
        "no empty line": changed(b"base64\n\n", b"base64\n"),
        "carriage returns": changed(b"\n", b"\r"),
        "after the last boundary": lambda data: multipart(TEXT) + b"--B\n" + attached(data) + b"\n--B--\n",
        "after a NUL": lambda data: mail(data).replace(b'="B"\n\n', b'="C"\n\n\0\n'),
        "quoted-printable at odds": lambda data: multipart(part(quoted(data), b"quoted-printable\nContent-Transfer-Encoding: base64")),
    }.items()})


def test_each_reading_of_sloppy_encodings(check_members):
    def in_base64(change):
        return lambda data: multipart(part(change(data)))

    def in_quoted(old, new):
        return lambda data: multipart(part(quoted(data).replace(old, new), b"quoted-printable"))

    plain = base64.b64encode
    check_members({name: (make, "a") for name, make in {
        "odd characters": in_base64(lambda data: base64.encodebytes(data).replace(b"\n", b"*\0\n!")),
        "padding first": in_base64(lambda data: b"=\n" + plain(data)),
        "padding to pass over": in_base64(lambda data: plain(data)[:6] + b"=" + plain(data)[6:]),
        "padding on each line": in_base64(lambda data: b"\n".join(plain(data[at:at + 50]) for at in range(0, len(data), 50))),
        "a footer": in_base64(lambda data: base64.encodebytes(data) + b"____\nA mailing list\n"),
        "blanks after a soft break": in_quoted(b"=\n", b"= \t\n"),
        "soft break with a carriage return": in_quoted(b"=\n", b"=\r"),
        "what Python skips after that": in_quoted(b"=\n", b"=\rjunk\n"),
        "small letters": lambda data: multipart(part(quoted(data).lower(), b"quoted-printable")),
    }.items()})


def test_other_places_for_a_file(check_verdicts):
    hidden = gzip.compress(NOISE[:300] + PAYLOAD)
    lines = base64.encodebytes(hidden)
    check_verdicts({
        "no padding": multipart(part(base64.b64encode(b"." + MARKER).rstrip(b"="))),
        "more after the padding": multipart(part(base64.b64encode(b"x") + base64.b64encode(MARKER))),
        "encoded multipart": HEADERS + b'Content-Type: multipart/mixed; boundary=B\nContent-Transfer-Encoding: base64\n\n' + base64.encodebytes(b"--B\n" + attached(hidden)),
        "encoded message": multipart(b"Content-Type: message/rfc822\nContent-Transfer-Encoding: base64\n\n" + base64.encodebytes(mail(hidden))),
        "message in quoted-printable text": multipart(part(quopri.encodestring(b"See\n" + HEADERS + part(base64.b64encode(hidden))), b"quoted-printable")),
        "after a feigned envelope": ENVELOPE + HEADERS + part(b"AAAA\n" + ENVELOPE + b"X: y\n" + base64.encodebytes(PAYLOAD)),
        "after a feigned boundary": b"prefix\n--C\n" + TEXT + b"\n" + multipart(part(b"AAA\n--C\n" + base64.encodebytes(PAYLOAD))),
        "headers after the empty line": multipart(b"Content-Type: a/b\n\nContent-Transfer-Encoding: base64\n\n" + lines),
        "data URI in a header": b"X-Icon: " + data_uri(hidden).replace(b"\n", b"") + b"\n" + mail(b"x"),
        "uuencode among the headers": HEADERS + uuencoded("a", hidden),
        "uuencode after the last boundary": mail(b"x") + uuencoded("a", hidden),
        "uuencode behind a prefix": b"prefix\n" + HEADERS + b"\n" + uuencoded("a", hidden).replace(b"`", b" ").replace(b" \n", b"\n"),
        "yEnc": HEADERS + b"\nHello\n" + yenc(hidden),
    }, "infected")


def test_one_piece_of_a_split_message_is_incomplete(check_verdicts):
    check_verdicts({"": HEADERS + b"Content-Type: message/partial; id=a; number=2\n\n" + base64.encodebytes(NOISE[:900])}, "incomplete", "split")


def test_a_sound_mail_is_read_once(scan):
    made = message({"a.zip": zipped({"b": HARMLESS}), "c": HARMLESS})
    made.add_attachment(HARMLESS, "application", "x", cte="quoted-printable")
    for line_end in (b"\n", b"\r\n"):
        mbox = (ENVELOPE + bytes(made) + b"\n" + ENVELOPE + HEADERS + attached(HARMLESS) + b"\n").replace(b"\n", line_end) * 50
        assert [scan(mbox, members=most)["verdict"] for most in (450, 449)] == ["clean", "incomplete"]


def test_text_that_only_mentions_headers_is_clean(scan):
    log = b"HTTP/1.1 200 OK\nContent-Type: text/html\nContent-Length: 9\n\nSomeLongTokenOfLetters\n" * 1000
    assert scan(log + b"Content-Type: application/pkcs7-mime\nContent-Transfer-Encoding: 8bit\n\nis a header.\n", members=1)["verdict"] == "clean"


def mutated(chance):
    """A mail with a few changes to its lines, of the kinds over which readers differ."""
    data = bytes(chance.randrange(3)) + b"padding " * 20 + MARKER + b" padding" * chance.randrange(3)
    body = chance.choice([attached(data), attached(gzip.compress(data, mtime=0)), part(quoted(data), b"quoted-printable"), b"\n" + uuencoded("a", data)])
    if chance.random() < 0.2:
        body = b"Content-Type: message/rfc822\n\n" + multipart(body).replace(b"--B", b"--C").replace(b'"B"', b"C")
    lines = (multipart(TEXT, body) if chance.random() < 0.8 else HEADERS + body).splitlines(keepends=True)
    extras = [b"\n", b" \n", b"junk\n", b"=\n", b"\0\n", b"--B\n", b"--B--\n", b"--\n", ENVELOPE, b"X: y\n", b"Content-Type: text/plain\n",
              b"Content-Type: multipart/mixed; boundary=C\n", b"Content-Type: message/rfc822\n",
              *[b"Content-Transfer-Encoding: %s\n" % name for name in (b"7bit", b"base64", b"quoted-printable", b"x-uuencode")]]
    for _ in range(chance.randint(1, 4)):
        number = chance.randrange(len(lines))
        line = lines[number]
        at = chance.randrange(len(line) + 1)
        lines[number] = chance.choice([
            b"", line * 2, line.upper(), b" " + line, line[:-1], line[:-1] + b" \n", line[:-1] + b"\r", line.replace(b"=", b""),
            line.replace(b": ", chance.choice([b":", b" : ", b":\n "])), line[:at] + chance.choice([b"=", b"==", b" ", b"\n", b"*", b"\0", b";"]) + line[at:],
            *[chance.choice(extras) + line for _ in range(6)]])
    return b"".join(lines).replace(b"\n", chance.choice([b"\n", b"\n", b"\r\n"]))


def python_finds_marker(text):
    def holds_marker(data):
        try:
            return MARKER in data or MARKER in gzip.decompress(data)
        except Exception:
            return False

    return any(holds_marker(one.get_payload(decode=True) or b"") for one in email.message_from_bytes(text).walk())


def test_what_python_or_clamscan_finds_is_found(scan_each, folder, files):
    chance = random.Random(1)
    samples = {str(files / str(number)): mutated(chance) for number in range(1500)}
    for path, text in samples.items():
        (files / path).write_bytes(text)
    (folder / "marker.ndb").write_text(f"Marker:0:*:{MARKER.hex()}\n")
    listed = subprocess.run(["clamscan", "--infected", "--no-summary", "-d", folder / "marker.ndb", files], capture_output=True, text=True).stdout
    by_clamscan = {line.split(":")[0] for line in listed.splitlines()}
    by_python = {path for path, text in samples.items() if python_finds_marker(text)}
    assert by_clamscan - by_python and by_python - by_clamscan
    found = scan_each({path: samples[path] for path in by_clamscan | by_python})
    missed = {path for path, line in found.items() if line["verdict"] != "infected"}
    assert [samples[path] for path in missed & by_python] == []
    # clamscan also decodes a few that no mail program would, such as "be\0gin 644".
    assert len(missed) <= len(by_clamscan) // 500, [samples[path] for path in missed]


@pytest.mark.parametrize("filler", [b"--b\n\n", b"Content-Type: a/b\n", b" ;a=b\n", b"a<: b\n", b"a\xe9: b\n"])
def test_a_mail_of_endless_parts_or_headers_is_read_in_little_memory(daemon, files, filler):
    attachment = b"\n--b\nContent-Transfer-Encoding: base64\n\n" + base64.encodebytes(gzip.compress(PAYLOAD)) + b"--b--\n"
    (files / "mail").write_bytes(b"From: a@example.org\nContent-Type: multipart/mixed; boundary=b\n\n--b\nContent-Type: a/b\n" + filler * 300_000 + attachment)
    before = daemon.scanner_peak()
    (line,) = daemon.scan(files / "mail")
    assert (line["verdict"], line["causes"]) == ("infected", ["limit"]) and daemon.scanner_peak() - before < 40 << 20


def test_headers_are_weighed_wherever_gmime_finds_them(check_verdicts):
    inner = b"From: a@example.org\n" + b"a:b\n" * 300_000 + b"\nbody"
    check_verdicts({"spaced type": multipart(b"content-type : message /rfc822\n\n" + inner),
                    "digest": multipart(b"\n" + inner, kind=b"multipart/ digest; boundary=B"),
                    "two encodings": multipart(b"Content-Type: message/rfc822\nContent-Transfer-Encoding: 7bit\nContent-Transfer-Encoding: base64\n\n" + inner),
                    "folded boundary": HEADERS + b"Content-Type: multipart/mixed; boundary=a\n b\n\n" + b"--a b\n\n\n" * 100_000}, "incomplete", "headers and parts")


def test_large_mail_with_misleading_headers_is_no_burden(check_verdicts):
    large = HARMLESS * 5000
    check_verdicts({"digest in a link": b"List-Unsubscribe: <https://example.org/digest/message/>\n" + mail(large),
                    "encoded message": multipart(b"Content-Type: message/global\nContent-Transfer-Encoding: base64\n\n" + base64.encodebytes(mail(large))),
                    "long header": b"X-Filter: " + b"A" * 2000 + b"\n" + multipart(part(b"-- dump\n" + b"INSERT INTO t VALUES (1);\n" * 100_000, b"7bit")),
                    "YAML": b"date: 2030-01-01\nrows:\n" + b"  - {id: 1, value: abc}\n" * 100_000}, "clean")
    check_verdicts({"": HEADERS + b"a: b\n" * 300_000 + b"\n" + gzip.compress(PAYLOAD)}, "infected")


def test_long_bodies_that_look_like_headers_or_boundaries_are_no_burden(check_verdicts):
    bodies = {"log": b"INFO: all is well\n" * 200_000, "patch": b"--- a/x\n+++ b/x\n context: more\n" * 100_000}
    check_verdicts({name: multipart(TEXT, part(body, b"7bit")) for name, body in bodies.items()}, "clean")


def test_a_long_list_of_addresses_takes_no_time(scan):
    for name in (b"To", b"cc ", b"Reply-To"):
        assert scan(name + b": " + b"a," * 400_000 + b"\n" + multipart(TEXT))["verdict"] == "clean"
