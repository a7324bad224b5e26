"""Embedded programs, installers and packers."""
import hashlib
import struct
import zlib
from pathlib import Path

from harness import HARMLESS, NOISE, PAYLOAD
from harness.containers import zipped
from harness.office import compound
from harness.programs import CHANGING_CODE, CODE, autoit, nsis, pe, upx_elf, upx_pe

INNER = pe([(b".text", b"the inner program", CODE)])
HOST = pe([(b".text", NOISE[:2000], CODE)])


def list_digests(signatures, **files):
    (signatures / "files.hdb").write_text("".join(f"{hashlib.md5(data).hexdigest()}:{len(data)}:{name}\n" for name, data in files.items()))


def hits_of(line):
    return {hit["signature"]: hit.get("member") for hit in line["hits"]}


def test_an_embedded_program_is_scanned_as_a_file(scan, signatures):
    list_digests(signatures, Exact=INNER, WithOverlay=INNER + b"overlay")
    (signatures / "more.ldb").write_text(f"Entry;Target:1;0;EP+0:{b'the inner'.hex()}\nInProgram;Target:1,Container:CL_TYPE_MSEXE;0;EP+0:{b'the inner'.hex()}\n")
    assert hits_of(scan(HOST + INNER + b"overlay")) == dict.fromkeys(["Exact", "WithOverlay", "Entry", "InProgram"], f"program at {len(HOST)}")
    assert set(hits_of(scan(pe([(b".rsrc", b"12" + INNER + NOISE[:99], CODE)])))) == {"Exact", "Entry", "InProgram"}
    for host in [NOISE * 12, b"\x89PNG", Path("/bin/true").read_bytes(), compound({"a": b"a"}), b"%PDF-1.4\n", zipped({"a": b"a"}), NOISE[:9] + HOST * 200]:
        assert {"Exact", "Entry"} <= set(hits_of(found := scan(host + INNER + NOISE[:99]))) and "reason" not in found


def test_each_kind_of_nsis(check_members):
    settings = [f"SetCompressor {solid} {method}\nUnicode {method == 'lzma'}" for solid in ("", "/SOLID") for method in ("zlib", "bzip2", "lzma")] + ["SetCompress off"]
    check_members({one: (lambda data, one=one: nsis({"noise": NOISE, "runs": bytes(1_000_000) + b"abc" * 9999, "a.bin": data}, one), "a.bin") for one in settings})


def test_an_installer_that_is_cut_short_or_too_large(scan, check_verdicts):
    check_verdicts({solid: nsis({"a": PAYLOAD, "n": NOISE}, f"SetCompressor {solid} lzma")[:-5000] for solid in ("", "/SOLID")}, "infected", "NSIS")
    for method in ("zlib", "bzip2", "lzma"):
        assert "expanded bytes" in scan(nsis({"a": bytes(2 << 20)}, f"SetCompressor {method}"), expanded_size="1M")["reason"]


def test_the_files_that_autoit_installs(scan_each, check_verdicts, signatures):
    runs = b"".join(bytes([length % 256]) * length for length in (*range(1, 50), 299, 300, 301, 555, 900))
    list_digests(signatures, Runs=runs)
    found = scan_each({(version, packed): HOST + autoit({"noise": NOISE[:3000], "a.bin": runs}, version, packed) for version in (5, 6) for packed in (True, False)})
    assert [(hits_of(line), line.get("reason")) for line in found.values()] == [({"Runs": "a.bin"}, None)] * 4
    check_verdicts({version: HOST + autoit({"a": HARMLESS + NOISE[:999]}, version, True)[:-500] for version in (5, 6)}, "incomplete", "AutoIt")


def test_an_autoit_script_is_seen_as_source(scan, signatures):
    def word(token, text):
        return struct.pack(f"<BI{len(text)}H", token, len(text), *(ord(letter) ^ len(text) for letter in text))

    tokens = (struct.pack("<IBI", 2, 0, 28) + word(0x33, "N") + b"\x41" + struct.pack("<BI", 1, 405) + b"\x47" + word(0x36, "Title") + b"\x40" + word(0x32, "SEC")
              + struct.pack("<BBIB", 0x4A, 5, 31, 0x48) + b"\x7f" + word(0x34, "MINE") + struct.pack("<BBdBB", 0x47, 0x20, 1.5, 0x48, 0x7F))
    source = b'LOCAL $N = WINWAITNOTACTIVE ( "Title" , @SEC - 0x0000001f ) \nMINE( 1.5 ) \n'
    (signatures / "script.ldb").write_text(f"Script;Target:0,Container:CL_TYPE_AUTOIT;0;0:{source.hex()}\n")
    assert hits_of(scan(HOST + autoit({">>>AUTOIT SCRIPT<<<": tokens}, 6, True))) == {"Script": "(script)"}
    assert "AutoIt" in scan(HOST + autoit({">>>AUTOIT SCRIPT<<<": tokens[:-1] + b"\x6f"}, 6, False))["reason"]


def test_upx_for_windows(scan_each, check_verdicts, signatures):
    section = PAYLOAD + NOISE[:400]
    (signatures / "section.mdb").write_text(f"1024:{hashlib.md5(section.ljust(1024, bytes(1))).hexdigest()}:Section\n")
    (signatures / "entry.ndb").write_text(f"Entry:1:EP+0:{PAYLOAD[:9].hex()}\n")
    found = scan_each({(method, has_header): upx_pe(section, method, has_header) for method in (2, 5, 8, 14) for has_header in (True, False)})
    assert [how for how, line in found.items() if not {"Marker", "Section", "Entry"} <= set(hits_of(line)) or "reason" in line] == []
    check_verdicts({method: upx_pe(NOISE[:900], method) for method in (2, 5, 8, 14)}, "clean")


def test_signatures_see_calls_with_and_without_upxs_filter(scan, signatures):
    plain, filtered = (b"some code \xe8" + target + b" more code" for target in (struct.pack("<I", 0x100), b"\7\0\1\x0b"))
    (signatures / "calls.ndb").write_text(f"Plain:1:*:{plain.hex()}\nFiltered:1:EP+0:{filtered.hex()}\n")
    assert hits_of(scan(upx_pe(plain, 2, filtered=filtered))) == {"Plain": "(UPX)", "Filtered": "(UPX)"}


def test_upx_for_linux_gives_the_very_file(scan_each, signatures):
    program = Path("/bin/true").read_bytes()
    list_digests(signatures, Original=program)
    found = scan_each({"NRV": upx_elf(program, 8), "LZMA": upx_elf(program, 14), "wiped": upx_elf(program, 14, b"\0\0\0\0")})
    assert [(hits_of(line), line.get("reason")) for line in found.values()] == [({"Original": "(UPX)"}, None)] * 3


def test_other_packers_and_installers_are_named(check_verdicts):
    packed = upx_pe(HARMLESS, 2)
    inno = b"Inno Setup Setup Data (6.1.0) (u)".ljust(64, b"\0") + struct.pack("<I", zlib.crc32(b"12345")) + b"12345"
    for data, name in [
        (pe([(b".text", NOISE[:99], CODE), (b".aspack", NOISE[:99], CHANGING_CODE)], 0x11001), "ASPack"),
        (pe([(b"", bytes.fromhex("eb016860e8000000008b1c24"), CODE)]), "PESpin"),
        (pe([(b"a", b"", CHANGING_CODE), (b"b", NOISE[:99], CHANGING_CODE)], 0x11001), "packer: unknown"),
        (packed[:0x400] + NOISE[:200] + packed[0x4C8:], "UPX, in a changed form"),
        (upx_elf(Path("/bin/true").read_bytes(), 14)[:3000], "UPX, in a changed form"),
        (HOST + inno, "Inno Setup"),
        (HOST + b"ISSetupStream\0" + NOISE, "InstallShield"),
        (HOST + bytes.fromhex("a3484bbe986c4aa9994c530a86d6487d") + b"AU3!EA06", "AutoIt"),
        (HOST + bytes(100) + b"MEI\x0c\x0b\x0a\x0b\x0e" + struct.pack(">III", 188, 60, 40) + bytes(68), "PyInstaller"),
    ]:
        check_verdicts({name: data}, "incomplete", name)


def test_a_packers_name_alone_is_clean(check_verdicts):
    check_verdicts({"section": pe([(b".text", NOISE[:99], CODE), (b".aspack", NOISE[:99], CODE)]),
                    "text": pe([(b".text", b"UPX! UPX0 ASPack InstallShield\0 AU3!EA06 Inno Setup Setup Data (5.5.0)", CODE)]) + b"by InstallShield",
                    "incremental linking": pe([(b".textbss", b"", CHANGING_CODE), (b".text", NOISE[:99], CODE)], 0x11000)}, "clean")
