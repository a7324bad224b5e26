"""Disk images, as they arrive by mail."""
import gzip
import hashlib

import pytest

from harness import HARMLESS, NOISE, PAYLOAD
from harness.containers import made_by, zipped
from harness.disks import as_logical_partition, dynamic_vhd, fat, fixed_vhd, udf, with_gpt, with_mbr, without_iso


def floppy(data):
    return fat({"A.BIN": data})


def test_each_image(check_members):
    check_members({
        **{f"FAT{bits}": (lambda data, bits=bits: fat({"Folder/Ein längerer Name.zip": zipped({"n": NOISE[:5000], "a": data})}, bits),
                          "Folder/Ein längerer Name.zip/a") for bits in (12, 16, 32)},
        "in two pieces": (floppy, "A.BIN"),
        "UDF": (lambda data: without_iso(udf({"x/a.bin": data, "n": NOISE})), "x/a.bin"),
        "only in UDF's tree": (lambda data: udf({"a.bin": data, "n": NOISE}, "-J -hide a.bin"), "a.bin"),
        "fixed VHD": (lambda data: fixed_vhd(with_mbr(floppy(data))), "partition 1/A.BIN"),
        "logical partition": (lambda data: as_logical_partition(floppy(data)), "partition 2/A.BIN"),
        "dynamic VHD": (lambda data: dynamic_vhd(with_gpt(fat({"0": NOISE * 15, "A.BIN": data}, 16))), "partition 1/A.BIN"),
    })


def test_the_vhd_that_these_tests_make_is_sound_to_7zip():
    made = dynamic_vhd(with_mbr(floppy(PAYLOAD)), 4 << 20)
    assert PAYLOAD[512:] in made_by("7z x -so -tvhd a.vhd > ../out", {"a.vhd": made})


def test_a_file_in_both_trees_is_scanned_once(scan):
    assert scan(udf({"a": HARMLESS, "b": NOISE}), members=2)["verdict"] == "clean"


def test_other_images_are_named(check_verdicts):
    ntfs = b"\xeb\x52\x90NTFS    ".ljust(510, b"\0") + b"\x55\xaa" + bytes(4096)
    ext4 = made_by("truncate -s 1M ../out && /usr/sbin/mkfs.ext4 -q ../out", {"a": b""})
    for data, name in [(fixed_vhd(with_mbr(ntfs)), "NTFS file system, in member partition 1"), (ext4, "ext4"),
                       (NOISE + b"koly\0\0\0\4\0\0\2\0".ljust(512, b"\0"), "DMG"), (dynamic_vhd(bytes(512), kind=4), "changes to another"),
                       (b"LUKS\xba\xbe\0\2" + NOISE, "encrypted")]:
        check_verdicts({name: data}, "incomplete", name)


def test_damage_is_reported_and_the_rest_is_scanned(check_verdicts):
    def damaged(other):
        members = {"A": other, "Z": NOISE * 2}
        return {"FAT": fat(members)[:300_000], "UDF": without_iso(udf(members))[:800_000], "VHD": dynamic_vhd(fat(members), 4 << 20)[:300_000]}

    check_verdicts(damaged(gzip.compress(PAYLOAD)), "infected", "damaged")
    check_verdicts(damaged(HARMLESS), "incomplete", "damaged")


def test_loops_end(scan):
    image = fat({"OUTER/INNER/A": HARMLESS})
    outer, inner = (image.index(name + b"      \x10") + 26 for name in (b"OUTER", b"INNER"))
    assert scan(image[:inner] + image[outer:outer + 2] + image[inner + 2:])["verdict"] == "clean"
    chain = as_logical_partition(bytes(512))
    assert "too many partitions" in scan(chain.replace(b"\5\0\0\0\2\0\0\0", b"\5\0\0\0\0\0\0\0"))["reason"]


@pytest.mark.parametrize("limits, reason", [({"depth": 2}, "depth limit"), ({"members": 2}, "2 members"), ({"expanded_size": "100K"}, "expanded bytes")])
def test_limits(scan_each, limits, reason):
    members = {"a/b/c": NOISE}
    found = scan_each({"FAT": fat(members), "UDF": without_iso(udf(members)), "VHD": dynamic_vhd(fat(members))}, **limits)
    assert [name for name, line in found.items() if reason not in line.get("reason", "")] == []


def test_a_compressed_file_of_an_iso_keeps_the_zeros_at_its_end(signatures, check_verdicts):
    data = b"words " * 20_000 + bytes(100_000)
    image = made_by("mkzftree . ../packed && genisoimage -R -z -o ../out ../packed", {"a": data})
    check_verdicts({"": image}, "clean")
    (signatures / "digest.hdb").write_text(f"{hashlib.md5(data).hexdigest()}:{len(data)}:Digest\n")
    check_verdicts({"": image}, "infected")
