"""Signatures for members' names, imports, version strings, numbers and file types. clamscan must agree."""
import hashlib
import re
import subprocess
import zlib

import pytest

from harness import MARKER, NOISE, sigsift
from harness.archives import rar5
from harness.containers import made_by, message, tarred, zipped
from harness.pdf import deflated, pdf
from harness.programs import importing, nsis


@pytest.fixture
def check(scan, signatures, folder):
    def run(sources, data, expected, asks_clamscan=True):
        for name, text in sources.items():
            (signatures / name).write_text(text)
        assert {hit["signature"] for hit in scan(data)["hits"]} == expected
        if asks_clamscan:
            listed = subprocess.run(["clamscan", "--allmatch", *[f"-d{signatures / name}" for name in sources], "-"], input=data, capture_output=True)
            assert set(re.findall(r"(\w+)\.UNOFFICIAL FOUND", listed.stdout.decode())) == expected, listed.stderr

    return run


def entry_line(name, kind="*", size="*", regex="*", packed="*", unpacked="*", encrypted="*", position="*", crc="*"):
    return f"{name}:{kind}:{size}:{regex}:{packed}:{unpacked}:{encrypted}:{position}:{crc}:*\n"


def test_each_field_of_a_container_signature(check):
    data = b"x" * 1000
    archive = zipped({"first": b"harmless", "dir/Invoice.PDF.js": data})
    right = {"kind": "CL_TYPE_ZIP", "size": f"{len(archive)}", "regex": r"(?i)\.pdf\.js$", "packed": "5-50", "unpacked": "1000", "encrypted": "0",
             "position": "2", "crc": f"{zlib.crc32(data):08x}"}
    wrong = {"kind": "CL_TYPE_7Z", "size": "1-9", "regex": r"\.pdf\.js$", "packed": "1000", "unpacked": "999", "encrypted": "1", "position": "1"}
    lines = entry_line("All", **right) + "".join(entry_line(field, **{**right, field: value}) for field, value in wrong.items())
    check({"a.cdb": lines}, archive, {"All"})
    check({"a.cdb": entry_line("Crc", crc="deadbeef")}, archive, set(), asks_clamscan=False)  # It takes any CRC.


@pytest.mark.parametrize("regex, name, matches", [(r"^a\.(js|vbs)$", "a.vbs", True), (r"^a\.(js|vbs)$", "ba.js", False), (r"[ _]{3,}\.exe$", "a _ .exe", True),
                                                  (r"^\d$", "d", True), (r"^\d$", "1", False), (r"^[\.]$", ".", True), (r"^[]a]+$", "a]", True)])
def test_its_regex_is_posixs(check, regex, name, matches):
    check({"a.cdb": entry_line("Name", regex=regex)}, zipped({name: b"content"}), {"Name"} if matches else set())


def test_it_sees_the_members_of_each_container(check):
    members = {"a.js": b"some content"}
    lines = {"a.cdb": "".join(entry_line(kind, f"CL_TYPE_{kind}", regex=r"\.js$") for kind in ["ZIP", "7Z", "MAIL", "POSIX_TAR", "RAR", "MSCAB", "ARJ"]) +
             entry_line("Locked", encrypted="1") + entry_line("FirstIn7z", "CL_TYPE_7Z", position="0")}
    check(lines, made_by("7z a ../out.7z a.js", members), {"7Z", "FirstIn7z"})
    check(lines, made_by("zip -P secret ../out.zip a.js", members), {"ZIP", "Locked"})
    check(lines, made_by("gcab -c ../out a.js", members), {"MSCAB"})
    check(lines, made_by("arj a ../out.arj a.js", members), {"ARJ"})
    check(lines, bytes(message(members)), {"MAIL"})
    check(lines, tarred(members), {"POSIX_TAR"}, asks_clamscan=False)
    check(lines, rar5(members, encrypted="a.js"), {"RAR", "Locked"}, asks_clamscan=False)
    check(lines, zipped({"empty.js": b""}), {"ZIP"})


def test_import_hashes(check):
    text = b"kernel32.exitprocess,kernel32.ord7,ws2_32.socket,ws2_32.wsastartup,oleaut32.sysallocstring,oleaut32.getrecordinfofromguids,own.exe.f"
    program = importing({b"KERNEL32.dll": [b"ExitProcess", 7], b"WS2_32.DLL": [23, 115], b"OLEAUT32.dll": [2, 322], b"own.exe": [b"F"]})
    digest = hashlib.md5(text).hexdigest()
    check({"a.imp": f"{digest}:{len(text)}:Sized\n{digest}:*:Any\n{digest}:9:WrongSize\n"}, program, {"Sized", "Any"})
    check({"a.yaml": f"version: 1\nsignatures: [{{name: Own, imphash: {digest}}}]"}, program, {"Sized", "Any", "Own"}, asks_clamscan=False)


def test_version_strings(check):
    def line(name, text):
        return f"{name}:1:VI:{text.encode('utf-16le').hex()}\n"

    program = nsis({}, 'VIProductVersion 1.0.0.0\nVIAddVersionKey CompanyName Example\nVIAddVersionKey Comments "ProductName"\nVIAddVersionKey FileVersion 1')
    check({"a.ndb": line("Key", "CompanyName\0\0Example") + line("WithinKey", "Name\0\0Example") + line("Value", "ProductName") + line("Last", "FileVersion")},
          program, {"Key", "Last"})


def test_byte_comparisons(check):
    tests = {">>4#db3#=123": True, ">>4#db3#=124": False, ">>4#db2#>11,<13": True, ">>4#db3#>123": False, ">>4#hb3#=0x123": True, ">>4#dbe4#=123": False,
             ">>8#ib2#=258": True, ">>8#il2#=513": True, "<<2#ib1#=7": True, "<<99#ib1#>0": False, ">>999#ib1#<9": False, ">>10#ab4#=0x1F": True, ">>14#hl4#=0x3412": True}
    lines = "".join(f"T{number};Engine:81-255,Target:0;0&1;6c656e3d;0({test})\n" for number, test in enumerate(tests))
    check({"a.ldb": lines + "Alone;Engine:81-255,Target:0;1;6c656e3d;0(>>4#db3#=124)\n"}, b"\0len=999 \7.len=123;\1\0020x1F1234 and more",
          {f"T{number}" for number, holds in enumerate(tests.values()) if holds})


def test_a_signature_can_say_what_type_a_file_is(check):
    sources = {"a.ldb": f"ForPdf;Engine:51-255,Target:10;0;{b'inner text'.hex()}\nHandler;Engine:51-255,HandlerType:CL_TYPE_PDF,Target:0;0;{b'trigger'.hex()}\n",
               "a.ftm": f"0:2:{b'OWN'.hex()}:Own:CL_TYPE_ANY:CL_TYPE_PDF\n0:0:00ff:Skipped:CL_TYPE_ANY:CL_TYPE_IGNORED\n"}
    check(sources, b"\0\1 inner text", set())
    check(sources, b"\0\1 trigger, inner text", {"Handler", "ForPdf"})
    check(sources, b"\0\1OWN inner text", {"ForPdf"})
    check(sources, b"\0\1OWN" + NOISE[:2000] + pdf(deflated(MARKER))[9:], {"Marker"}, asks_clamscan=False)
    check(sources, b"\0\xff" + MARKER, {"Marker"}, asks_clamscan=False)


def test_yaml_signatures_for_names(scan, signatures):
    (signatures / "names.yaml").write_text(r"""version: 1
signatures:
  - {name: Double, view: name, regex: '\.pdf\.(js|exe)$', nocase: true, tests: {match: [a.PDF.js], clean: [a.pdf]}}
  - {name: SmallLocked, view: name, text: .exe, offset: end-4, container: zip, size: -1K, encrypted: true}
""")
    assert sigsift("check", signatures).returncode == 0
    assert scan(zipped({"b.zip": zipped({"x/a.pdf.EXE": b"text"})}))["hits"] == [{"signature": "Double", "offset": 3, "member": "b.zip/x/a.pdf.EXE", "view": "name"}]
    verdicts = [scan(made_by(f"zip {password} ../out.zip a.exe", {"a.exe": data}))["verdict"] for password, data in [("-P x", b"a"), ("", b"a"), ("-P x", NOISE)]]
    assert verdicts == ["infected", "clean", "incomplete"]
