"""Compound files, macros, embedded objects and Office's encryption."""
import base64
import gzip
import struct
import zlib

import pytest

from harness import HARMLESS, MARKER, NOISE, PAYLOAD
from harness.containers import piped, zipped
from harness.office import biff, compound, counted, formula, numbers, package, presentation_storage, vba_project, workbook
from harness.office_ciphers import DEFAULT_PASSWORD, agile_package, standard_package, with_rc4_and_md5, with_rc4_and_sha1, with_xor

HIDDEN = gzip.compress(PAYLOAD)
SOURCE = b'Attribute VB_Name = "One"\r\nSub  AutoOpen()\r\n  Shell   "Calc  It", _\r\n vbHide\r\nEnd Sub\r\n'


def embedded(data):
    return compound({"\1Ole10Native": counted(package("a.exe", data))})


def active_mime(data):
    return b"ActiveMime\0\0".ljust(30, b"\0") + b"\4\0".ljust(20, b"\0") + zlib.compress(data)


def test_each_way_to_hold_a_file(check_members):
    word_xml = b'<?xml version="1.0"?><w:wordDocument xmlns:w="http://schemas.microsoft.com/office/word/2003/wordml"><w:binData w:name="a">'
    check_members({
        "short stream": (lambda data: compound({"A/B/c": data}), "A/B/c"),
        "scattered stream": (lambda data: compound({"c": data}, backwards=True), "c"),
        "long scattered stream": (lambda data: compound({"c": zipped({"n": NOISE[:9000], "d": data})}, backwards=True), "c/d"),
        "large sectors": (lambda data: compound({"n": NOISE, "c": data}, 4096, backwards=True), "c"),
        "more tables than the header lists": (lambda data: compound({"n": bytes(8 << 20), "c": data}), "c"),
        "stream that the tree leaves out": (lambda data: compound({"a": b"a", "c": data}, unlinked=["c"]), "c"),
        "name that is not ASCII": (lambda data: compound({"жук": data}), "жук"),
        "package": (embedded, "\1Ole10Native/a.exe"),
        "package in a docx": (lambda data: zipped({"word/embeddings/o.bin": embedded(data)}), "word/embeddings/o.bin/\1Ole10Native/a.exe"),
        "attachment of a msg": (lambda data: compound({"__attach_version1.0_#00000000/__substg1.0_37010102": data}),
                                "__attach_version1.0_#00000000/__substg1.0_37010102"),
        **{f"slide object {is_compressed}": (
            lambda data, how=is_compressed: compound({"PowerPoint Document": bytes(8) + presentation_storage(compound({"c": data}, backwards=True), how)}),
            "PowerPoint Document/object at 8/c") for is_compressed in (True, False)},
        "macro": (lambda data: compound(vba_project({"One": data})), "Macros/VBA/One/(source)"),
        "macro with a name that is not ASCII": (lambda data: compound(vba_project({"Жук": data})), "Macros/VBA/Жук/(source)"),
        "macro in a docm": (lambda data: zipped({"word/vbaProject.bin": compound(vba_project({"One": data}, "VBA"))}), "word/vbaProject.bin/VBA/One/(source)"),
        "macro in Word's XML": (lambda data: word_xml + base64.encodebytes(active_mime(compound(vba_project({"One": data}, "VBA")))) + b"</w:binData>",
                                f"binData at {len(word_xml)}/VBA/One/(source)"),
    })


def test_the_files_that_these_tests_make_are_sound_to_another_reader():
    made = compound({"n": NOISE, "A/c": PAYLOAD}, backwards=True)
    assert piped("f=$(mktemp) && cat > $f && gsf cat $f A/c; rm $f", made) == PAYLOAD


def test_a_macro_is_found_whatever_the_project_says(check_verdicts):
    project = vba_project({"One": SOURCE + b"' padding\r\n" * 900 + b"padding " * 9 + MARKER})
    check_verdicts({
        "in a later chunk": compound(project),
        "without a list of modules": compound({**project, "Macros/VBA/dir": b"\1junk"}),
        "left out of the list": compound({**project, **vba_project({"Two": SOURCE})}),
        "left out of the tree": compound(project, unlinked=["Macros/VBA/One"]),
    }, "infected")


def test_signatures_see_macros_as_they_do_in_clamav(scan, signatures):
    def line(name, target, *texts, more=""):
        return f"{name};Engine:51-255,Target:{target}{more};{'&'.join(map(str, range(len(texts))))};{';'.join(texts)}\n"

    (signatures / "macros.ldb").write_text(
        line("Source", 2, "0:" + b"Attribute VB_Name".hex(), b'Shell   "Calc  It"'.hex(), more=",Container:CL_TYPE_MSOLE2") +
        line("AcrossModules", 2, b"AutoOpen".hex(), b"Second".hex()) +
        line("Listing", 0, b"REM MODULENAME: Two".hex(), b'sub autoopen()\r\n shell "Calc  It", vbhide'.hex()) +
        line("ListingIsNoOle", 2, b"sub autoopen()".hex()))
    (signatures / "macros.yaml").write_text("version: 1\nsignatures: [{name: Own, text: AutoOpen, container: vba}]")
    found = scan(compound(vba_project({"One": SOURCE, "Two": b"Attribute VB_Name = \"Two\"\r\nSub Second()\r\n"})))
    assert {hit["signature"]: hit["member"] for hit in found["hits"]} == {
        "Source": "Macros/VBA/One/(source)", "Own": "Macros/VBA/One/(source)", "Listing": "(VBA listing)"}


EXEC = formula(0, 0, b"\x17\4\0calc\x42\1\x6e\0")


def test_macro_sheets_are_listed(scan, signatures):
    texts = [b"BOUNDSHEET : Sheet Information - Excel 4.0 macro sheet, very hidden", b"ptgFuncVarV args 1 func EXEC"]
    (signatures / "xlm.ldb").write_text(f"Sheet;Target:0;0&1;{texts[0].hex()};{texts[1].hex()}\n")
    macros = workbook(EXEC, sheet_type=1, hidden=2)
    assert scan(compound({"Workbook": macros}))["hits"][0]["member"] == "Workbook/(XLM listing)"
    assert scan(compound({"Workbook": with_xor(macros, DEFAULT_PASSWORD)}))["verdict"] == "infected"
    assert scan(compound({"Workbook": workbook(EXEC, hidden=2)}))["verdict"] == "clean"


def encrypted_workbooks(data, password):
    book = workbook(biff(0xFC, NOISE[:1000] + data))
    package = zipped({"xl/n": NOISE[:9000], "xl/a": data})
    return {name: compound(streams) for name, streams in {
        "XOR": {"Workbook": with_xor(book, password)},
        "RC4 and MD5": {"Workbook": with_rc4_and_md5(book, password)},
        **{f"RC4 of {bits} bits": {"Workbook": with_rc4_and_sha1(book, password, bits)} for bits in (40, 128)},
        "standard": standard_package(package, password),
        "agile": agile_package(package, password),
    }.items()}


def test_excels_default_password_is_none(check_verdicts):
    check_verdicts(encrypted_workbooks(PAYLOAD, DEFAULT_PASSWORD), "infected")
    check_verdicts(encrypted_workbooks(HARMLESS, DEFAULT_PASSWORD), "clean")


def test_what_needs_a_password_is_incomplete(check_verdicts):
    manifest = b'<manifest:file-entry manifest:full-path="content.xml">%s</manifest:file-entry>'
    check_verdicts({
        **encrypted_workbooks(PAYLOAD, "secret"),
        "too many rounds": compound(agile_package(b"zip", DEFAULT_PASSWORD, 4_000_000_000)),
        "names in capitals": compound({name.upper(): data for name, data in agile_package(b"zip", "secret").items()}),
        "Word": compound({"WordDocument": bytes(11) + b"\1" + bytes(100)}),
        "PowerPoint": compound({"Current User": bytes(12) + b"\xdf\xc4\xd1\xf3"}),
        "OpenDocument": zipped({"content.xml": NOISE, "META-INF/manifest.xml": manifest % b"<manifest:encryption-data/>"}),
    }, "incomplete", "encrypted")
    check_verdicts({"Word": compound({"WordDocument": bytes(11) + b"\xfe" + bytes(100)}),
                    "PowerPoint": compound({"Current User": bytes(12) + b"\x5f\xc0\x91\xe3"}),
                    "OpenDocument": zipped({"content.xml": b"<a/>", "META-INF/manifest.xml": manifest % b""})}, "clean")


def with_entry_field(data, name, offset, value):
    at = data.index(name.encode("utf-16le")) + offset
    return data[:at] + value + data[at + len(value):]


def test_damage_is_reported_and_the_rest_is_scanned(check_verdicts):
    def damaged(other):
        streams = {"first": NOISE[:9000], "other": other}
        project = vba_project({"One": SOURCE})
        return {
            "chain that leaves the file": with_entry_field(compound(streams, backwards=True), "first", 116, numbers([0x7FFFFF])),
            "macro that copies from before its start": compound({**streams, **project, "Macros/VBA/One": bytes(100) + b"\1\3\xb0\2a\xff\xff"}),
            "slide object": compound({**streams, "PowerPoint Document": struct.pack("<HH", 16, 0x1011) + counted(bytes(4) + b"\x78\x9c" + b"\xff" * 99)}),
        }

    check_verdicts(damaged(HIDDEN), "infected", "damaged")
    check_verdicts({**damaged(HARMLESS), "only a header": compound({"a": b"a"})[:512]}, "incomplete", "damaged")


def test_streams_that_share_their_sectors_meet_the_work_limit(scan):
    made = compound({"large": NOISE * 5, **{f"s{number:03}": b"x" for number in range(200)}})
    place = made[made.index("large".encode("utf-16le")) + 116:][:12]
    for number in range(200):
        made = with_entry_field(made, f"s{number:03}", 116, place)
    assert "overlap" in scan(made)["reason"]


@pytest.mark.parametrize("limits, reason", [({"depth": 2}, "depth limit"), ({"members": 3}, "3 members"), ({"expanded_size": "1M"}, "expanded bytes")])
def test_limits(scan, limits, reason):
    made = compound({"a": b"a", "PowerPoint Document": presentation_storage(compound({"b": b"b", "c": bytes(2 << 20)}))})
    assert scan(made)["verdict"] == "clean"
    assert reason in scan(made, **limits)["reason"]


def test_a_default_password_that_was_not_tried_is_a_limit_too(scan_each):
    found = scan_each({"tried": compound(agile_package(b"zip", "secret")), "not tried": compound(agile_package(b"zip", DEFAULT_PASSWORD, 1_000_001))})
    assert {name: line["causes"] for name, line in found.items()} == {"tried": ["encrypted"], "not tried": ["encrypted", "limit"]}
