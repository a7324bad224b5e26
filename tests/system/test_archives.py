"""Rarer archives and methods, archives within other files, and headers that lie. 7-Zip and Python are the other readers."""
import gzip
import io
import lzma
import random
import struct
import subprocess
import tarfile
import zipfile
import zlib
from pathlib import Path

import pytest

from harness import HARMLESS, MARKER, NOISE, PAYLOAD
from harness.archives import binhex, imploded, lha, rar4, rar5, szdd, zip_of
from harness.containers import made_by, message, piped, tarred, zipped

HIDDEN = gzip.compress(PAYLOAD, mtime=0)
PROGRAM = Path("/bin/true").read_bytes()


def among_others(data):
    return {"first": b"harmless " * 20, "a.bin": data, "last": NOISE[:3000]}


def by(command):
    return lambda data: made_by(command, among_others(data))


ARCHIVES = {
    **{f"implode {flags}": lambda data, flags=flags: zip_of("a.bin", data, 6, imploded(data, flags), flags) for flags in (0, 2, 4, 6)},
    **{f"ARJ {method}": by(f"arj a -m{method} ../out.arj *") for method in range(5)},
    **{f"LHA {level}": lambda data, level=level: lha(among_others(data), level) for level in range(3)},
    "stored LHA": lambda data: lha(among_others(data), 0, b"-lh0-"),
    "xar": by("bsdtar --format xar -cf ../out *"),
    "7z": by("7z a ../out.7z *"),
    "CAB": by("gcab -cz ../out *"),
    "zip": lambda data: zipped(among_others(data)),
    "RAR 4": lambda data: rar4(among_others(data), True),
    "solid RAR 4 with a comment": lambda data: rar4(among_others(data), True, True, comment=b"comment"),
    "RAR 5": lambda data: rar5(among_others(data), True),
    "solid RAR 5": lambda data: rar5(among_others(data), True, True),
    "BinHex": lambda data: binhex("a.bin", data, b"resources"),
}


def extracted_by_7zip(data, folder, suffix=""):
    (folder / f"archive{suffix}").write_bytes(data)
    return subprocess.run(["7z", "x", "-so", "-p-", folder / f"archive{suffix}"], capture_output=True).stdout


def test_each_archive(check_members):
    check_members({**{name: (make, "a.bin") for name, make in ARCHIVES.items()},
                   "SZDD": (szdd, "(szdd)"),
                   "resources of BinHex": (lambda data: binhex("a", b"data", data), "a/(resources)"),
                   "BinHex in a mail": (lambda data: bytes(message({"a.hqx": binhex("a", data)}, "quoted-printable")), "a.hqx/a"),
                   "LZMA with unusual parameters": (lambda data: lzma.compress(data, lzma.FORMAT_ALONE, filters=[
                       {"id": lzma.FILTER_LZMA1, "lc": 1, "lp": 2, "pb": 0, "dict_size": 5000}]), "(lzma)")})


def test_what_these_tests_write_by_hand_is_sound_to_7zip(folder):
    made = {name: make(PAYLOAD) for name, make in ARCHIVES.items() if name.startswith(("implode", "LHA"))} | {"SZDD": szdd(PAYLOAD)}
    assert [name for name, data in made.items() if PAYLOAD not in extracted_by_7zip(data, folder)] == []


def test_deflate64_reaches_further_back(check_verdicts):
    far = NOISE[:100] + MARKER[:20] + NOISE[1000:50000] + NOISE[:100] + MARKER + bytes(100_000)
    check_verdicts({"": made_by("7z a -tzip -mm=Deflate64 -mx9 ../out.zip a", {"a": far})}, "infected")


HOSTS = {
    "behind a program": lambda archive: PROGRAM + archive,
    "behind a script, before padding": lambda archive: b"#!/bin/sh\nexit\n" + archive + bytes(70_000),
    "deep in a large file": lambda archive: NOISE * 12 + archive + NOISE,
    "behind a zip": lambda archive: zipped({"a": b"a"}) + archive + bytes(70_000),
    "behind a 7z": lambda archive: ARCHIVES["7z"](b"a") + archive,
    "behind a RAR": lambda archive: rar5({"a": b"a"}) + archive,
    "after a hundred others": lambda archive: b"prefix" + rar4({"a": b"a"}) * 100 + archive,
}


@pytest.mark.parametrize("name", ["zip", "7z", "CAB", "ARJ 1", "LHA 2", "RAR 4", "RAR 5"])
def test_an_archive_is_found_within_other_files(check_members, name):
    made = {data: ARCHIVES[name](data) for data in (PAYLOAD, HARMLESS)}
    check_members({where: (lambda data, host=host: host(made[data]), "a.bin") for where, host in HOSTS.items()})


def test_compressed_data_is_found_within_other_files(check_members, check_verdicts):
    script = b"#!/bin/sh\ntail -n +4 $0 | tar x\nexit\n"
    check_members({(name, len(rest)): (lambda data, name=name, rest=rest: script + piped(name, tarred({"a": data})) + rest, f"{name} at {len(script)}/a")
                   for name in ["gzip", "xz", "bzip2", "zstd"] for rest in (b"", NOISE)})
    check_verdicts({name: NOISE[:99] + piped(name, NOISE.hex().encode())[:90_000] + bytes(99) for name in ["gzip", "xz", "bzip2", "zstd"]}, "clean")


def test_a_magic_alone_is_no_archive(check_verdicts):
    magics = [b"MZ", b"PK\3\4", b"PK\5\6", b"Rar!\x1a\7\0", b"Rar!\x1a\7\1\0", b"7z\xbc\xaf\x27\x1c", b"MSCF\0\0\0\0", b"\x60\xea", b"-lh5-", b"ISc(",
              b"\xef\xbe\xad\xdeNullsoftInst", b"(This file must be converted with BinHex 4.0)", b"Inno Setup Setup Data (", b"\n\x1f\x8b\x08"]
    check_verdicts({name: PROGRAM + b"".join(magic + filler[at * 99:][:99] for at, magic in enumerate(magics))
                    for name, filler in {"zeros": bytes(9000), "noise": NOISE, "text": b"some words, " * 900}.items()}, "clean")


def test_one_volume_of_several(scan_each, check_verdicts):
    members = {"a": PAYLOAD, "n": NOISE, "z": PAYLOAD}
    volumes = {"first zip": made_by("zip -s 64k ../v.zip a n z && cp ../v.z01 ../out", members),
               "last zip": made_by("zip -s 64k ../v.zip a n z && cp ../v.zip ../out", members),
               "first ARJ": made_by("arj a -y -v100k ../v.arj a n z && cp ../v.arj ../out", members),
               "last ARJ": made_by("arj a -y -v150k ../v.arj a n z && cp ../v.a01 ../out", members),
               "RAR 4": rar4({"a": HIDDEN}, flags=2), "RAR 5": rar5({"a": HIDDEN}, flags=0x10)}
    check_verdicts(volumes, "infected", "damaged")
    check_verdicts({"7z": made_by("7z a -v64k ../v.7z * && cp ../v.7z.001 ../out", {"n": NOISE})}, "incomplete", "damaged")


def seven_zip(data, mode):
    plain = made_by("7z a -mhc=off ../out.7z a", {"a": data})
    header = plain[32 + struct.unpack_from("<Q", plain, 12)[0]:-6] + struct.pack("<I2x", mode << 16 | 0x8020)
    start = plain[12:28] + struct.pack("<I", zlib.crc32(header))
    return plain[:8] + struct.pack("<I", zlib.crc32(start)) + start + plain[32:-len(header)] + header


def cpio(data, mode):
    def entry(name, its_mode, content):
        header = b"070701" + b"".join(b"%08X" % value for value in (1, its_mode, 0, 0, 1, 0, len(content), 0, 0, 0, 0, len(name) + 1, 0)) + name + b"\0"
        return header + bytes(-len(header) % 4) + content + bytes(-len(content) % 4)

    return entry(b"a", mode, data) + entry(b"TRAILER!!!", 0, b"")


@pytest.mark.parametrize("mode", [0o10644, 0o20644, 0o40755, 0o60644, 0o120777, 0o140644, 0o170644])
def test_a_members_mode_hides_nothing(scan_each, mode):
    data = b"a/path\0" + zipped({"a": PAYLOAD})
    found = scan_each({"7z": seven_zip(data, mode), "cpio": cpio(data, mode), "RAR 4": rar4({"a": data}, True, mode=mode), "RAR 5": rar5({"a": data}, True, mode=mode),
                       "ar": b"!<arch>\n%-32s0     0     %-8o%-10d`\n" % (b"a/", mode, len(data)) + data + b"\n" * (len(data) % 2)})
    assert {name: line["verdict"] for name, line in found.items() if line["verdict"] != "infected"} == {}


@pytest.mark.parametrize("layout", ["bin", "odc", "newc", "crc", "hpbin", "hpodc"])
def test_each_layout_of_cpio(check_verdicts, layout):
    def archive(last):
        return made_by(f"ln -s a link && mkdir folder && ls | cpio -o -H {layout} > ../out", {"a": b"odd", "name": last})

    check_verdicts({"sound": archive(HIDDEN)}, "infected")
    check_verdicts({"sound": archive(HARMLESS)}, "clean")
    check_verdicts({"cut short": archive(NOISE)[:999]}, "incomplete", "cpio")


def test_a_link_that_claims_gigabytes(check_verdicts):
    check_verdicts({"cpio": cpio(bytes(16), 0o120777).replace(b"00000010", b"AAAAAAAA")}, "incomplete", "cpio")


def test_real_links_are_clean(check_verdicts):
    commands = ["7z a -snl ../out.7z .", "7z a -snl -mhc=off ../out.7z .", "find . | cpio -o -H newc > ../out", "zip -ry ../out.zip .", "tar -cf ../out ."]
    check_verdicts({command: made_by(f"ln -s a link && {command}", {"a": HARMLESS}) for command in commands}, "clean")


def test_encrypted_members_are_named_and_the_others_scanned(check_verdicts):
    def locked(other):
        return {"stored RAR 5": rar5({"a": NOISE[:64], "b": other}, encrypted="a"), "packed RAR 5": rar5({"a": NOISE[:64], "b": other}, True, encrypted="a"),
                "ARJ": made_by("arj a -gsecret ../out.arj a && arj a ../out.arj b", {"a": PAYLOAD, "b": other})}

    check_verdicts(locked(HIDDEN), "infected", "encrypted member a")
    check_verdicts({**locked(HARMLESS), "RAR 4": rar4({"a": NOISE[:64]}, flags=4)}, "incomplete", "encrypted member a")


def test_what_has_no_reader_is_named(check_verdicts):
    for data, name in [(zip_of("a", b"data", 1, b"data"), "zip method 1"), (lha({"a": b"data"}, 0, b"-lh3-"), "-lh3-"),
                       (b"\0\0\x31\0\0\0\0**ACE**" + bytes(99), "ACE"), (made_by("7z a -twim ../out.wim a", {"a": HARMLESS}), "WIM")]:
        check_verdicts({name: data}, "incomplete", name)


def test_entries_that_share_their_data_meet_the_work_limit(scan):
    plain = zip_of("a", NOISE, 0, NOISE)
    local, rest = plain.split(b"PK\1\2")
    entries = b"".join(b"PK\1\2" + rest[:16] + struct.pack("<II", size, size) + rest[24:-22] for size in range(len(NOISE), len(NOISE) - 99, -1))
    assert "overlap" in scan(local + entries + rest[-22:-10] + struct.pack("<IIH", len(entries), len(local), 0))["reason"]


@pytest.mark.parametrize("limits, reason", [({"members": 2}, "2 members"), ({"expanded_size": "2K"}, "expanded bytes")])
def test_limits(scan_each, limits, reason):
    found = scan_each({name: make(HARMLESS) for name, make in ARCHIVES.items() if not name.startswith(("implode", "BinHex"))}, **limits)
    assert [name for name, line in found.items() if reason not in line.get("reason", "")] == []


def with_tar_checksums(data):
    for at in range(0, len(data) - 511, 512):
        if b"ustar" in data[at + 250:at + 270]:
            data[at + 148:at + 156] = b"%06o\0 " % (sum(data[at:at + 148]) + 256 + sum(data[at + 156:at + 512]))


def with_7z_checksums(data):
    data[28:32] = struct.pack("<I", zlib.crc32(data[32 + struct.unpack_from("<Q", data, 12)[0]:][:struct.unpack_from("<Q", data, 20)[0]]))
    data[8:12] = struct.pack("<I", zlib.crc32(data[12:32]))


def sound_archives():
    """By the suffix that 7-Zip expects: the archive, and what mends its checksums after a change."""
    members, stored = {"a": b"a", "b": PAYLOAD}, {"a": b"a", "b": HIDDEN}
    return {"1.zip": (zipped(members), None), "2.zip": (zipped(stored, zipfile.ZIP_STORED), None), "3.zip": (zipped(members, zipfile.ZIP_LZMA), None),
            "4.zip": (made_by("zip - a b | cat > ../out", members), None), "5.zip": (made_by("zip -fz ../out.zip a b", members), None),
            ".7z": (made_by("7z a -mhc=off ../out.7z *", members), with_7z_checksums), ".cab": (made_by("gcab -cz ../out *", members), None),
            ".tar": (tarred(stored)[:2560], with_tar_checksums), ".cpio": (made_by("ls | cpio -o -H newc > ../out", stored), None),
            ".ar": (made_by("ar rc ../out *", stored), None), ".arj": (made_by("arj a ../out.arj *", members), None),
            "1.lzh": (lha(stored, 1, b"-lh0-"), None), "2.lzh": (lha(stored, 2, b"-lh0-"), None), "4.rar": (rar4(stored), None), "5.rar": (rar5(stored), None),
            ".gz": (HIDDEN, None), ".xz": (lzma.compress(PAYLOAD), None), ".lzma": (lzma.compress(PAYLOAD, lzma.FORMAT_ALONE), None),
            ".bz2": (piped("bzip2", PAYLOAD), None), ".zst": (piped("zstd", NOISE[:9] + MARKER[:20] * 3 + PAYLOAD), None)}


def extracted_by_python(data):
    def from_zip():
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return archive.read(archive.infolist()[-1])

    def from_tar():
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
            return archive.extractfile(archive.getmembers()[-1]).read()

    for extract in (from_zip, from_tar, lambda: gzip.decompress(data), lambda: lzma.decompress(data)):
        try:
            return extract()
        except Exception:
            continue
    return b""


def mutants(chance, count):
    """Half of the changes fall on the first bytes, and a quarter on the last, where the headers are."""
    for suffix, (sound, mend) in sound_archives().items():
        for number in range(count):
            data = bytearray(sound)
            for _ in range(chance.choice([1, 1, 2])):
                at = chance.choice([chance.randrange(120), chance.randrange(120), -1 - chance.randrange(120), chance.randrange(len(data))]) % len(data)
                data[at] = chance.choice([0, 0xFF, chance.randrange(256), data[at] ^ 1 << chance.randrange(8)])
            if mend:
                mend(data)
            yield f"{number}-{suffix}", bytes(data)


def is_extracted(data, suffix, folder):
    return any(MARKER in extracted or HIDDEN in extracted for extracted in (extracted_by_7zip(data, folder, suffix), extracted_by_python(data)))


def test_what_7zip_or_python_extracts_is_never_clean(scan_each, folder):
    samples = dict(mutants(random.Random(1), 100))
    clean = [name for name, line in scan_each(samples).items() if line["verdict"] == "clean"]
    assert clean and is_extracted(samples["0-1.zip"], ".zip", folder)
    assert {name: samples[name] for name in clean if is_extracted(samples[name], name, folder)} == {}


def test_a_link_in_a_7z_whose_header_has_lzma2(check_verdicts):
    check_verdicts({"": made_by("ln -s a link; bsdtar --format 7zip --options compression=lzma2 -cf ../out.7z *", {"a": HARMLESS, "b": b"b"})}, "clean")


def test_a_cabinet_whose_block_goes_on_in_another(check_verdicts):
    files = b"".join(struct.pack("<II8x", 5, 0) + name for name in (b"a\0", b"b\0"))
    header = b"MSCF" + struct.pack("<12xI4x3H6xIHH", 44, 0x103, 1, 2, 44 + len(files), 2, 0)
    check_verdicts({"": header + files + struct.pack("<IHH", 0, 4, 0) + b"data"}, "incomplete", "CAB")
