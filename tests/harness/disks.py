"""Makes disk images for the tests."""
import struct

from harness.containers import Members, made_by
from harness.office import pieces


def fat(members: Members, bits: int = 12) -> bytes:
    """A file that is deleted again leaves a hole, so that a longer one lies in two pieces."""
    size = {12: "1M", 16: "9M", 32: "33M"}[bits]
    return made_by(f"truncate -s {size} ../out && /usr/sbin/mkfs.vfat -F {bits} -s 1 ../out && echo > ../hole && echo > ../kept && "
                   "mcopy -i ../out ../hole ../kept :: && mdel -i ../out ::hole && LC_ALL=C.UTF-8 mcopy -s -i ../out * ::", members)


def udf(members: Members, options: str = "") -> bytes:
    return made_by(f"genisoimage -udf {options} -o ../out .", members)


def without_iso(image: bytes) -> bytes:
    marks = [sector for sector in pieces(image[32768:45056], 2048) if sector[1:6] in (b"BEA01", b"NSR02", b"TEA01")]
    return image[:32768] + b"".join(marks).ljust(12288, b"\0") + image[45056:]


def boot_record(*rows: tuple[int, int, int]) -> bytes:
    """Each row is a type, a first sector and a size in bytes."""
    return (bytes(446) + b"".join(struct.pack("<4xB3xII", kind, start, size // 512) for kind, start, size in rows)).ljust(510, b"\0") + b"\x55\xaa"


def with_mbr(volume: bytes) -> bytes:
    return boot_record((6, 128, len(volume))).ljust(65536, b"\0") + volume


def as_logical_partition(volume: bytes) -> bytes:
    return (boot_record((5, 1, 2048 + len(volume))) + boot_record((6, 1, 512), (5, 2, 512 + len(volume))) + bytes(512) +
            boot_record((6, 1, len(volume))) + volume)


def with_gpt(volume: bytes) -> bytes:
    header = b"EFI PART".ljust(72, b"\0") + struct.pack("<QII", 2, 128, 128)
    row = b"type".ljust(32, b"\0") + struct.pack("<QQ", 128, 127 + len(volume) // 512)
    return (boot_record((0xEE, 1, 1 << 30)) + header.ljust(512, b"\0") + row).ljust(65536, b"\0") + volume


def with_vhd_checksum(record: bytes, at: int) -> bytes:
    return record[:at] + struct.pack(">I", ~sum(record) & 0xFFFFFFFF) + record[at + 4:]


def vhd_footer(size: int, kind: int) -> bytes:
    fields = struct.pack(">8sIIQ16xQQ4xI", b"conectix", 2, 0x10000, 512 if kind > 2 else (1 << 64) - 1, size, size, kind)
    return with_vhd_checksum(fields.ljust(512, b"\0"), 64)


def fixed_vhd(disk: bytes) -> bytes:
    return disk + vhd_footer(len(disk), 2)


def dynamic_vhd(disk: bytes, size: int = 1 << 36, kind: int = 3) -> bytes:
    """The blocks that are not all zeros lie in the file in reverse."""
    step = 2 << 20
    table, data = [0xFFFFFFFF] * (size // step), b""
    start = 1536 + -(-4 * len(table) // 512) * 512
    for number, block in reversed(list(enumerate(pieces(disk, step)))):
        if block.strip(b"\0"):
            table[number], data = (start + len(data)) // 512, data + b"\xff" * 512 + block.ljust(step, b"\0")
    header = with_vhd_checksum(struct.pack(">8sqQIII", b"cxsparse", -1, 1536, 0x10000, len(table), step).ljust(1024, b"\0"), 36)
    return (vhd_footer(size, kind) + header + struct.pack(f">{len(table)}I", *table)).ljust(start, b"\xff") + data + vhd_footer(size, kind)
