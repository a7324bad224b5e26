"""RTF's objects and pictures, with all that Word overlooks amid their hex."""
import gzip

from harness import HARMLESS, PAYLOAD
from harness.containers import data_uri
from harness.documents import rtf, rtf_object
from harness.office import compound, package


def hex_of(data, between=b""):
    return between.join(bytes([digit]) for digit in data.hex().encode())


def test_each_way_to_hold_a_file(check_members):
    def packaged(data):
        return rtf_object(b"Package", package("a.exe", data))

    check_members({
        "compound file": (lambda data: rtf(hex_of(rtf_object(b"Word.Document.8", compound({"c": data})))), "objdata at 26/c"),
        "picture": (lambda data: rtf(b"\\pngblip\\picw10 " + hex_of(data), b"pict"), "pict at 23"),
        "short magic": (lambda data: rtf(hex_of(packaged(data))).replace(b"rtf1", b"rt0x"), "objdata at 26/a.exe"),
        "binary": (lambda data: rtf(b"01\\bin%d %s" % (len(packaged(data)) - 1, packaged(data)[1:])), "objdata at 26/a.exe"),
        **{f"amid {junk}": (lambda data, junk=junk: rtf(hex_of(packaged(data), junk)), "objdata at 26/a.exe")
           for junk in [b"", b"\r\n", b"\\par ", b"\\b12 ", b"{}", b"{\\*\\x 99}", b"{\\x 99}", b"zz"]},
    })


def test_it_stays_text(scan):
    assert scan(b"{\\rt" + data_uri(PAYLOAD))["verdict"] == "infected"


def test_a_group_that_never_ends_is_read(check_verdicts):
    check_verdicts({"": rtf(hex_of(gzip.compress(PAYLOAD)))[:-3]}, "infected")


def test_limits(scan):
    assert "overlap" in scan(b"{\\rtf1" + b"{\\objdata 00" * 3000)["reason"]
    assert "2 members" in scan(rtf(hex_of(HARMLESS)) * 3, members=2)["reason"]
