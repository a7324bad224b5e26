"""OneNote, compiled help and Flash."""
import gzip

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
