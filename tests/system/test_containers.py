"""Archives and mail: each format, each limit, and each way in which libarchive can miss content."""
import base64
import functools
import gzip
import hashlib
import os
import zipfile
import zlib
from pathlib import Path
from urllib.parse import quote_from_bytes

import pytest

from harness import HARMLESS, IS_SANITIZED, MARKER, NOISE, PAYLOAD
from harness.archives import rar4, rar5
from harness.containers import (data_uri, deb, forwarded, made_by, message, piped, rpm, tarred, uuencoded,
                                zip_of_zeros, zipped)


def archive(make):
    return lambda data: make({"x/first": b"harmless", "x/a.bin": data, "x/last": NOISE})


def command(line):
    return archive(lambda members: made_by(line, members))


FORMATS = {
    "zip": (archive(zipped), "x/a.bin"),
    "stored zip": (archive(lambda members: zipped(members, zipfile.ZIP_STORED)), "x/a.bin"),
    "bzip2 zip": (archive(lambda members: zipped(members, zipfile.ZIP_BZIP2)), "x/a.bin"),
    "streamed zip": (command("zip -r - x | cat > ../out"), "x/a.bin"),
    **{f"{method} zip": (command(f"7z a -tzip -mm={method} ../out.zip x"), "x/a.bin") for method in ["Deflate64", "LZMA", "PPMd", "xz"]},
    "zip64": (command("zip -r -fz ../out.zip x"), "x/a.bin"),
    "docx": (lambda data: zipped({"[Content_Types].xml": b"<Types/>", "word/document.xml": data}), "word/document.xml"),
    "jar": (lambda data: zipped({"META-INF/": b"", "META-INF/MANIFEST.MF": b"Manifest-Version: 1.0\n", "A.class": data}), "A.class"),
    "tar": (archive(tarred), "x/a.bin"),
    "old tar": (command("tar --format=v7 -cf ../out x"), "x/a.bin"),
    "tar.gz": (archive(lambda members: tarred(members, "w:gz")), "x/a.bin"),
    "7z": (command("7z a ../out.7z x"), "x/a.bin"),
    "rar4": (archive(rar4), "x/a.bin"),
    "rar5": (archive(rar5), "x/a.bin"),
    "cab": (command("gcab -cz ../out x/*"), "a.bin"),
    "cpio": (command("find x | cpio -o -H newc > ../out"), "x/a.bin"),
    "binary cpio": (command("find x | cpio -o > ../out"), "x/a.bin"),
    "ar": (command("ar rc ../out x/*"), "a.bin"),
    "deb": (archive(deb), "data.tar.xz/./x/a.bin"),
    "rpm": (archive(rpm), "./x/a.bin"),
    "iso": (command("genisoimage -R -J -o ../out ."), "x/a.bin"),
    **{name: (lambda data, name=name: piped(name, data), f"({name})") for name in ["gzip", "bzip2", "xz", "zstd", "lz4", "lzip", "lzma"]},
    "lzma at its fastest": (lambda data: piped("lzma -0", data), "(lzma)"),
    **{f"compress with {bits} bits": (lambda data, bits=bits: piped(f"compress -f -b{bits}", data), "(compress)") for bits in (12, 16)},
    "base64 mail": (archive(lambda members: bytes(message(members))), "x/a.bin"),
    "quoted-printable mail": (lambda data: bytes(message({"a": data}, "quoted-printable")), "a"),
    "uuencoded mail": (lambda data: b"From: a\nContent-Transfer-Encoding: x-uuencode\n\n" + uuencoded("a", data), "part 1"),
    "uuencode in a body": (lambda data: b"From: a\n\nHello.\n" + uuencoded("a.bin", data), "part 1/a.bin"),
    "attached message": (lambda data: forwarded(message({"a.zip": zipped({"b": data})})), "part 2/a.zip/b"),
    "mbox": (lambda data: b"".join(b"From a Thu Jan  1 00:00:00 2026\n" + bytes(message({"a": one})) + b"\n" for one in [b"x", data]), "message 2/a"),
    "data URI": (data_uri, "data URI at 61"),
    "nested": (lambda data: zipped({"in.tgz": tarred({"in.7z": made_by("7z a ../out.7z .", {"é.bin": data})}, "w:gz")}), "in.tgz/in.7z/é.bin"),
}


def members_hit(line):
    return [hit.get("member") for hit in line["hits"]]


@pytest.mark.parametrize("name", FORMATS)
def test_each_format(scan, signatures, name):
    make, member = FORMATS[name]
    (signatures / "digest.hdb").write_text(f"{hashlib.md5(PAYLOAD).hexdigest()}:{len(PAYLOAD)}:Digest\n")
    found = scan(make(PAYLOAD))
    assert "reason" not in found
    assert [(hit["signature"], hit["offset"]) for hit in found["hits"]] == [("Marker", 320), ("Digest", 0)]
    assert found["hits"][0]["member"].endswith(member) if name == "cab" else found["hits"][0]["member"] == member
    assert scan(make(HARMLESS))["verdict"] == "clean"


BAD = zipped({"bad": PAYLOAD})
GOOD = zipped({"good": HARMLESS})


def with_field(data, local, central, value):
    """Overwrites a field of a zip's first entry, in both its headers."""
    changed = bytearray(data)
    for at in (local, data.index(b"PK\1\2") + central):
        changed[at:at + len(value)] = value
    return bytes(changed)


def as_link(data):
    attributes = data.index(b"PK\1\2") + 40
    return data[:attributes] + b"\xff\xa1" + data[attributes + 2:]


def entry_of(data):
    return data[:data.index(b"PK\1\2")]


def with_tar_type(data, flag):
    header = bytearray(data[:512])
    header[148:157] = b" " * 8 + flag
    header[148:156] = b"%06o\0 " % sum(header)
    return bytes(header) + data[512:]


MAIL = bytes(message({"a": PAYLOAD}))
ENVELOPE = b"From a Thu Jan  1 00:00:00 2026\n"
URI = data_uri(gzip.compress(NOISE[:9000] + PAYLOAD))
ODD = with_field(zipped({"\1odd": PAYLOAD}), 4, 6, b"\xff")

TRAPS = {
    "zip behind a script": b"#!/bin/sh\nexit\n" + BAD,
    "zip behind a program": Path("/bin/true").read_bytes() + BAD,
    "zip behind a tar": tarred({"a": b"a"}) + BAD,
    "zip before junk": b"prefix" + BAD + bytes(40_000),
    "first of two zips": BAD + GOOD,
    "second of two zips": GOOD + BAD,
    "middle of three zips": b"prefix" + GOOD + BAD + GOOD,
    "zip without a directory": entry_of(BAD),
    "zip with a wrong checksum": with_field(BAD, 14, 16, b"\0\0\0\0"),
    "zip that calls it a link": as_link(BAD),
    "zip behind a prefix that calls an odd entry a link": b"prefix" + as_link(ODD),
    "zip that leaves out an odd entry": entry_of(GOOD) + entry_of(ODD) + GOOD,
    "zip behind a prefix, and an odd entry after it": b"prefix" + GOOD + entry_of(ODD),
    "data URI with a long type": data_uri(PAYLOAD).replace(b";base64", b";x=" + b"y" * 5000 + b";base64"),
    "data URI in capitals, with spaces": data_uri(PAYLOAD).replace(b";base64", b";" + b" " * 500 + b"BASE64"),
    "zip with a name that is not ASCII": zipped({"жук": PAYLOAD}),
    "zip with a name in a code page": zipped({"abc": PAYLOAD}).replace(b"abc", b"\xe9\xff\x80"),
    "gzip of what looks like an empty tar": gzip.compress(bytes(1024) + PAYLOAD),
    "gzip of what looks like an mtree": gzip.compress(b"#mtree\n" + PAYLOAD),
    "gzip without its trailer": gzip.compress(PAYLOAD)[:-8],
    "gzip with a wrong checksum": gzip.compress(PAYLOAD)[:-8] + bytes(8),
    "gzip with a very long name": b"\x1f\x8b\x08\x08" + bytes(6) + b"n" * 100_000 + b"\0" + gzip.compress(PAYLOAD)[10:],
    "second of two long gzips": gzip.compress(NOISE) + gzip.compress(NOISE + PAYLOAD),
    "second of two gzips": gzip.compress(b"first") + gzip.compress(PAYLOAD),
    "second of two tars": tarred({"a": b"a"}) + tarred({"b.zip": BAD}),
    "gzip after a cpio": made_by("ls | cpio -o -H newc > ../out", {"a": b"a"}) + gzip.compress(PAYLOAD),
    "xz after a gzip": gzip.compress(b"first") + piped("xz", PAYLOAD),
    "zip and junk after a gzip": gzip.compress(b"first") + BAD + b"junk",
    "first part of a split zip": b"PK\7\10" + entry_of(BAD),
    "tar that calls it a folder's listing": with_tar_type(tarred({"a": BAD[:-1]}), b"D"),
    "mail after a byte order mark": b"\xef\xbb\xbf" + MAIL,
    "mail after an empty line": b"\r\n" + MAIL,
    "mail with odd header names": b"X-Spam.Score: 1\nX-Other : 2\n" + MAIL,
    "mail after a great many headers": b"X-Filler: abcdefgh\n" * 5000 + MAIL,
    "mail with a great many address groups": b"To: " + b"a:" * 200_000 + b"\n" + MAIL,
    "attached mail with a great many address groups": b"From: a\nContent-Type: message/rfc822\n\nTo: " + b"a:\n " * 200_000 + b"a\n" + MAIL,
    "mail with a stray semicolon": MAIL.replace(b": base64", b": base64;"),
    "mail with a quoted encoding": MAIL.replace(b": base64", b': "base64"'),
    "mail without a line after the headers": MAIL.replace(b"1.0\n\ncGFk", b"1.0\ncGFk"),
    "mail with uuencode outside its parts": b"From: a\nContent-Type: multipart/mixed; boundary=B\n\n" + uuencoded("a", PAYLOAD),
    "mbox with From in a body": ENVELOPE + b"To: b\n\nHello\n" + ENVELOPE + MAIL.replace(b"See the", b"\nFrom the team\n\nSee the"),
    "mail that feigns an envelope": ENVELOPE + MAIL.replace(b"See the", b"\n" + ENVELOPE + b"To: b\n\nSee the"),
    "data URI with entities": URI.replace(b"\n", b"&#10;").replace(b"%2B", b"&#x2B;"),
    "data URI in JSON": URI.replace(b"\n", b"\\n").replace(b"/", b"\\/").replace(b"%2B", b"\\u002b"),
    "data URI with a space before the comma": URI.replace(b"base64,", b"base64 ,"),
    "data URI that only looks abbreviated": b"data:a/b;base64," + base64.b64encode(MARKER) + b"...",
    "data URI with many spaces before the comma": URI.replace(b"base64,", b"base64" + b" " * 5000 + b","),
    "data URI with percent signs": b'<a href="data:a/b,' + quote_from_bytes(gzip.compress(PAYLOAD), "' ").encode() + b'">',
    "data URI with percent signs and no quotes": b"url(DATA:," + quote_from_bytes(gzip.compress(PAYLOAD)).encode() + b")",
    "data URI within a decoy": b"'data:, <a href=\"data:,'" + b"".join(b"%%%02x\n" % byte for byte in MARKER) + b'">',
    "data URI in UTF-16": URI.decode().encode("utf-16"),
    "data URI after a date": b"Date: today\n" + URI,
    "data URI in what looks like a header": b"date: today\nicon: " + URI.replace(b"\n", b""),
    "the container's own bytes": gzip.compress(b"harmless") + MARKER,
    "17 archives deep": functools.reduce(lambda data, _: tarred({"a": data}, "w:gz"), range(17), PAYLOAD),
}


@pytest.mark.parametrize("name", TRAPS)
def test_each_trap(scan, name):
    assert scan(TRAPS[name], {"LC_ALL": "C"})["verdict"] == "infected"


def test_an_abbreviated_data_uri_is_searched(scan, signatures):
    (signatures / "short.ndb").write_text(f"Short:0:*:{b'twelve bytes'.hex()}\n")
    assert scan(b"data:a/b;base64," + base64.b64encode(b"twelve bytes") + b"...")["verdict"] == "infected"


@pytest.mark.parametrize("options", ["-J -hide-joliet a.bin", "-J -R -hide a.bin"])
def test_a_file_in_only_one_of_an_isos_trees(scan, options):
    make = command(f"genisoimage {options} -o ../out .")
    assert scan(make(gzip.compress(PAYLOAD)))["verdict"] == "infected"
    assert scan(make(HARMLESS), members=3)["verdict"] == "clean"


def test_a_sparse_member_has_its_whole_size(scan, signatures):
    (signatures / "zeros.hdb").write_text(f"{hashlib.md5(bytes(1 << 20)).hexdigest()}:{1 << 20}:Zeros\n")
    found = scan(made_by("truncate -s 1M hole && tar -cSf ../out hole", {"a": b""}))
    assert members_hit(found) == ["hole"] and "reason" not in found


@pytest.mark.parametrize("kind, verdict", [("", "incomplete"), ("; smime-type=authEnveloped-data", "incomplete"), ("; smime-type=certs-only", "clean")])
def test_smime_is_encrypted_unless_it_says_otherwise(scan, kind, verdict):
    assert scan(f"From: a\nContent-Type: application/pkcs7-mime{kind}\n\ndata".encode())["verdict"] == verdict


def test_encrypted_mail_in_a_body_is_incomplete(scan):
    inner = b"From: a\nContent-Type: application/pkcs7-mime; smime-type=enveloped-data\n\ndata"
    assert scan(b"From: a\n\n" + inner)["verdict"] == "incomplete"


def test_no_other_program_is_started(scan, folder):
    for program, magic in [("lzop", b"\x89LZO\0\r\n\x1a\n"), ("lrzip", b"LRZI\0\6"), ("grzip", b"GRZipII\0\2\4:)")]:
        (folder / program).write_text(f"#!/bin/sh\n: > {folder}/started\n")
        (folder / program).chmod(0o755)
        assert program in scan(magic + bytes(100), {"PATH": str(folder)})["reason"]
    assert not (folder / "started").exists()


def test_what_only_looks_like_a_container_is_clean(scan):
    for data in [b"070701 is a number", b"\xc7\x71" + NOISE, b"code PK\3\4 and PK\5\6" + NOISE, gzip.compress(b""), zipped({}),
                 b"From here on it is prose.\n", b"Date: today\n\n" * 200, b"x = ';base64,' + y",
                 ENVELOPE + b"To: b\n\nHello\n\nFrom now on we meet at 9.\nBye\n", b"From the desk of A\nTo: all\n\nHello\nFrom now on\n",
                 b"From: a\nContent-Type: text/plain\n\n" * 100, b"Write data:application/zip;base64,UEsDBBQAAAAIA...",
                 b"a program's constants: PK\3\4\0PK\5\6" + bytes(100) + GOOD]:
        assert scan(data)["verdict"] == "clean", data[:20]


@pytest.mark.parametrize("line, reason", [
    ("zip -P secret -r ../out.zip x/a.bin", "encrypted member x/a.bin"),
    ("7z a -psecret ../out.7z x/a.bin", "encrypted member x/a.bin"),
    ("7z a -psecret -mhe=on ../out.7z x", "encrypted archive"),
    ("7z a -tzip -psecret -mem=AES256 ../out.zip x/a.bin", "encrypted member x/a.bin"),
    ("tar -cz x/last | head -c 100000 > ../out", "damaged or unsupported gzip data"),
    ("tar -c x/last | head -c 100000 > ../out", "damaged or unsupported tar data"),
    ("zip - x/last | head -c 100000 > ../out", "damaged or unsupported zip data"),
    ("7z a ../a.7z x/last && head -c 1000 ../a.7z > ../out", "damaged or unsupported 7z data"),
])
def test_what_cannot_be_read_is_incomplete(scan, line, reason):
    found = scan(command(line)(PAYLOAD))
    assert found["verdict"] == "incomplete" and found["reason"].startswith(reason)


def test_the_other_members_are_still_scanned_and_a_hit_wins(scan):
    members = {"a": HARMLESS, "b": PAYLOAD}
    for data in [made_by("zip -P secret ../out.zip a && zip ../out.zip b", members), with_field(zipped(members), 8, 10, b"\x42\0")]:
        found = scan(data)
        assert (found["verdict"], members_hit(found)) == ("infected", ["b"]) and found["reason"].endswith("member a")


def nest(depth):
    data = PAYLOAD
    for _ in range(depth):
        data = zipped({"n": data + bytes(200)})
    return data


def test_depth_limit(scan):
    assert scan(nest(3), depth=3)["verdict"] == "infected"
    assert scan(nest(4), depth=3)["reason"] == "depth limit of 3 reached, in member n/n/n"
    assert scan(nest(100))["verdict"] == "incomplete"
    assert scan(gzip.compress(gzip.compress(HARMLESS)), depth=1)["verdict"] == "incomplete"


def test_member_limit(scan):
    data = zipped({str(number): HARMLESS for number in range(10)})
    assert scan(data, members=10)["verdict"] == "clean"
    assert scan(data, members=9)["reason"] == "limit of 9 members reached"


def test_size_limit(scan):
    assert scan(gzip.compress(bytes(1 << 20)), expanded_size="1M")["verdict"] == "clean"
    found = scan(zipped({"big.gz": gzip.compress(bytes(3 << 20)), "bad": PAYLOAD}), expanded_size="1M")
    assert (members_hit(found), found["reason"]) == (["bad"], "limit of 1048576 expanded bytes reached, in member big.gz/(gzip)")


def test_time_limit(scan):
    endless = piped("bzip2", bytes(40 << 20)) * 10_000
    assert scan(endless, scan_seconds=1, expanded_size="1T")["reason"].startswith("time limit of 1 s reached")


def test_members_get_types_allow_lists_and_yara(scan, signatures):
    (signatures / "more.ldb").write_text("Program;Target:1;0;6c6f676963\nInZip;Target:0,Container:CL_TYPE_ZIP;0;6c6f676963\n"
                                         "InWord;Target:0,Container:CL_TYPE_OOXML_WORD;0;6c6f676963\n"
                                         "MailedZip;Target:0,Intermediates:CL_TYPE_MAIL>CL_TYPE_ZIP;0;6c6f676963\n")
    (signatures / "rule.yar").write_text('rule Named { condition: filename == "a.exe" and filesize == 8 }')

    def names(data):
        return {hit["signature"] for hit in scan(data)["hits"]}

    assert names(b"MZ logic") == {"Program"}
    assert names(zipped({"d/a.exe": b"MZ logic"})) == {"Program", "InZip", "Named"}
    assert names(zipped({"word/document.xml": b"logic" * 9})) == {"InWord", "InZip"}
    assert names(zipped({"word/document.xml": b"logic" * 9, "ppt/x": b""})) == {"InWord", "InZip"}
    assert names(zipped({"a": b"logic" * 9, "b.docx": zipped({"word/document.xml": b""})}, zipfile.ZIP_STORED)) == {"InZip"}
    assert names(bytes(message({"a.zip": zipped({"a": b"logic"})}))) == {"InZip", "MailedZip"}
    (signatures / "allow.fp").write_text(f"{hashlib.md5(PAYLOAD).hexdigest()}:{len(PAYLOAD)}:x\n")
    assert names(BAD) == set()
    assert members_hit(scan(zipped({"allowed": PAYLOAD, "other": PAYLOAD + b"!"}))) == ["other"]


def peak_memory(pid):
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024


def test_huge_files_and_bombs_need_little_memory_and_leave_nothing(make_daemon, files, huge_file):
    daemon = make_daemon(limits={"memory": "64M"}).start()
    before = sorted(os.listdir(daemon.state))
    (files / "bomb").write_bytes(zip_of_zeros(10))
    (files / "large.gz").write_bytes(gzip.compress(NOISE * 200 + bytes(1 << 20) + MARKER, 1))
    (files / "names").write_bytes(tarred({"../../escaped": b"x", f"{files}/absolute": b"x"}))
    sparse, bomb, large, names = daemon.scan(huge_file(size=5_000_000_000), files / "bomb", files / "large.gz", files / "names")
    assert sparse["hits"] == [{"signature": "Marker", "offset": 5_000_000_000}]
    assert bomb["verdict"] == "incomplete" and "expanded bytes" in bomb["reason"]
    assert (large["hits"][0]["offset"], names["verdict"]) == (len(NOISE) * 200 + (1 << 20), "clean")
    assert IS_SANITIZED or peak_memory(daemon.status()["scanner_pid"]) < 120 << 20
    daemon.kill()
    assert sorted(os.listdir(daemon.state)) == before and len(os.listdir(files)) == 3


@pytest.mark.skipif(IS_SANITIZED, reason="sanitizers rule out a memory cap")
def test_a_decoder_that_wants_gigabytes_meets_the_cap(scan):
    greedy = bytearray(piped("xz --lzma2=dict=4k --threads=1", HARMLESS))
    greedy[16] = 36  # A dictionary of 1 GiB.
    greedy[20:24] = zlib.crc32(greedy[12:20]).to_bytes(4, "little")
    assert [scan(bytes(greedy), memory=cap)["verdict"] for cap in ("64M", "2G")] == ["incomplete", "clean"]


def test_the_scanner_is_confined_and_status_says_so(daemon):
    status = daemon.status()
    facts = Path(f"/proc/{status['scanner_pid']}/status").read_text()
    assert "Seccomp:\t2" in facts and "NoNewPrivs:\t1" in facts and "CapPrm:\t0000000000000000" in facts
    assert status["sandbox"]["seccomp"] and status["sandbox"]["uid"] != 0 and (IS_SANITIZED or status["sandbox"]["memory_cap"])
    assert "seccomp on" in daemon.run("status").stdout


def test_only_what_is_infected_is_quarantined(make_daemon, files):
    (files / "locked.zip").write_bytes(made_by("zip -P secret ../out.zip a", {"a": PAYLOAD}))
    daemon = make_daemon(watch=[files], on_hit="quarantine").start()
    daemon.settle()
    assert [event["verdict"] for event in daemon.events()] == ["incomplete"] and (files / "locked.zip").exists()
