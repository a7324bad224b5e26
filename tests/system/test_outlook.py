"""winmail.dat and compressed RTF."""
import gzip

from harness import HARMLESS, NOISE, PAYLOAD
from harness.containers import message
from harness.documents import compressed_rtf, mapi_properties, rtf, tnef
from harness.office import compound, counted, numbers

NEW, TITLE, DATA, MESSAGE_PROPERTIES, ATTACHMENT_PROPERTIES = (0x69002, bytes(14)), (0x18010, b"a.bin\0"), 0x6800F, 0x69003, 0x69005


def test_each_way_to_hold_a_file(check_members):
    check_members({
        "attribute": (lambda data: tnef(NEW, (DATA, data), TITLE) + b"\r\n", "a.bin"),
        "in a mail": (lambda data: bytes(message({"winmail.dat": tnef(NEW, TITLE, (DATA, data))})), "winmail.dat/a.bin"),
        "property": (lambda data: tnef(NEW, TITLE, (ATTACHMENT_PROPERTIES, mapi_properties(0x3701, data))), "a.bin"),
        "attached message": (lambda data: tnef(NEW, (ATTACHMENT_PROPERTIES, mapi_properties(0x3701, bytes(16) + tnef(NEW, TITLE, (DATA, data)), 13))),
                             "attachment/a.bin"),
        "body": (lambda data: tnef((MESSAGE_PROPERTIES, mapi_properties(0x1009, compressed_rtf(data)))), "body/(RTF)"),
        "body of a msg": (lambda data: compound({"__substg1.0_10090102": compressed_rtf(data)}), "__substg1.0_10090102/(RTF)"),
        "object in a long body": (lambda data: compressed_rtf(b"{\\rt" + b"overflow" * 1000 + rtf(data.hex().encode())), "objdata at 8030"),
        "body that is not compressed": (lambda data: counted(numbers([len(data)]) + b"MELA" + bytes(4) + data), "(RTF)"),
    })


def test_a_body_that_could_pass_for_utf16(check_verdicts):
    check_verdicts({"": b"\xe8\x1f\0\0" + compressed_rtf(b"{\\rtf1" + rtf(gzip.compress(PAYLOAD).hex().encode()))[4:]}, "infected")


def test_damage_is_reported_and_the_rest_is_scanned(check_verdicts):
    def damaged(other):
        return {"cut short": tnef((DATA, other), (DATA, NOISE))[:-100], "properties": tnef((MESSAGE_PROPERTIES, mapi_properties(1, NOISE)[:200]), (DATA, other))}

    check_verdicts(damaged(gzip.compress(PAYLOAD)), "infected", "TNEF")
    check_verdicts(damaged(HARMLESS), "incomplete", "TNEF")


def test_limits(scan):
    assert "2 members" in scan(tnef(*[(DATA, HARMLESS)] * 3), members=2)["reason"]
    assert "expanded bytes" in scan(compressed_rtf(bytes(2 << 20)), expanded_size="1M")["reason"]
