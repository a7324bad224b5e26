"""Writes compound files, macros and workbooks for the tests, from Microsoft's specifications."""
import struct
import zlib
from typing import Iterable

Streams = dict[str, bytes]

END_OF_CHAIN, FREE, FAT_SECTOR, FAT_LIST_SECTOR = 0xFFFFFFFE, 0xFFFFFFFF, 0xFFFFFFFD, 0xFFFFFFFC


def pieces(data: bytes, size: int) -> list[bytes]:
    return [data[at:at + size] for at in range(0, len(data), size)]


def numbers(values: Iterable[int]) -> bytes:
    return b"".join(struct.pack("<I", value) for value in values)


class Sectors:
    """With `backwards`, no two sectors of a chain follow each other in the file."""

    def __init__(self, size: int, backwards: bool) -> None:
        self.size, self.backwards = size, backwards
        self.data: list[bytes] = []
        self.links: list[int] = []

    def add(self, data: bytes, filler: bytes = b"\0") -> int:
        parts = [part.ljust(self.size, filler) for part in pieces(data, self.size)]
        if not parts:
            return END_OF_CHAIN
        first, last = len(self.data), len(self.data) + len(parts) - 1
        if self.backwards:
            self.data += parts[::-1]
            self.links += [END_OF_CHAIN, *range(first, last)]
            return last
        self.data += parts
        self.links += [*range(first + 1, last + 1), END_OF_CHAIN]
        return first


def directory_of(streams: Streams, unlinked: Iterable[str]) -> dict[str, dict]:
    entries = {"": {"name": "Root Entry", "type": 5, "children": []}}
    for path in streams:
        names = path.split("/")
        for depth in range(1, len(names) + 1):
            here = "/".join(names[:depth])
            if here not in entries:
                entries[here] = {"name": names[depth - 1], "type": 2 if here == path else 1, "children": [], "index": len(entries)}
                if here not in unlinked:
                    entries["/".join(names[:depth - 1])]["children"].append(entries[here])
    for entry in entries.values():
        children = sorted(entry["children"], key=lambda child: (len(child["name"]), child["name"].upper()))
        for child, following in zip(children, children[1:]):
            child["right"] = following["index"]
        entry["child"] = children[0]["index"] if children else FREE
    return entries


def entry_bytes(entry: dict) -> bytes:
    name = entry["name"].encode("utf-16le") + b"\0\0"
    return struct.pack("<64sHBBIII36xIQ", name, len(name), entry["type"], 1, FREE, entry.get("right", FREE), entry["child"],
                       entry.get("start", 0), entry.get("size", 0))


def compound(streams: Streams, sector: int = 512, backwards: bool = False, unlinked: Iterable[str] = ()) -> bytes:
    large, small = Sectors(sector, backwards), Sectors(64, backwards)
    entries = directory_of(streams, unlinked)
    for path, data in streams.items():
        entries[path].update(start=(small if len(data) < 4096 else large).add(data), size=len(data))
    entries[""].update(start=large.add(b"".join(small.data)), size=64 * len(small.data))
    mini_fat = large.add(numbers(small.links), b"\xff")
    directory = large.add(b"".join(map(entry_bytes, entries.values())))

    per_sector = sector // 4
    fat_count = len(large.data) // (per_sector - 2) + 1
    fat = [len(large.data) + i for i in range(fat_count)]
    lists = pieces(numbers(fat[109:]), sector - 4)
    list_links = [*range(fat[-1] + 1, fat[-1] + 1 + len(lists)), END_OF_CHAIN]
    table = numbers(large.links + [FAT_SECTOR] * fat_count + [FAT_LIST_SECTOR] * len(lists)).ljust(fat_count * sector, b"\xff")
    header = struct.pack("<8s16x5H6x9I", bytes.fromhex("d0cf11e0a1b11ae1"), 0x3E, 3 if sector == 512 else 4, 0xFFFE,
                         sector.bit_length() - 1, 6, 0, fat_count, directory, 0, 4096, mini_fat,
                         -(-len(small.links) // per_sector), list_links[0], len(lists))
    header += numbers(fat[:109]).ljust(436, b"\xff")
    more = b"".join(part.ljust(sector - 4, b"\xff") + numbers([link]) for part, link in zip(lists, list_links[1:]))
    return header.ljust(sector, b"\0") + b"".join(large.data) + table + more


def compress_chunk(chunk: bytes) -> bytes:
    packed, at = b"", 0
    while at < len(chunk):
        flags, tokens = 0, b""
        for bit in range(8):
            length_bits = 16 - max((at - 1).bit_length(), 4)
            start = chunk.rfind(chunk[at:at + 3], 0, at + 2) if 8 <= at <= len(chunk) - 3 else -1
            if start < 0:
                tokens, at = tokens + chunk[at:at + 1], at + 1
                continue
            length = 3
            while length < min((1 << length_bits) + 2, len(chunk) - at) and chunk[start + length] == chunk[at + length]:
                length += 1
            tokens += struct.pack("<H", (at - start - 1) << length_bits | length - 3)
            flags, at = flags | 1 << bit, at + length
        packed += bytes([flags]) + tokens
    if len(packed) > 4096:
        return struct.pack("<H", 0x3FFF) + chunk.ljust(4096, b"\0")
    return struct.pack("<H", 0xB000 | len(packed) - 1) + packed


def vba_compressed(data: bytes) -> bytes:
    return b"\1" + b"".join(map(compress_chunk, pieces(data, 4096)))


def project_cache(modules: Iterable[str], source_offset: int) -> bytes:
    """Office needs none of this stream, but ClamAV finds the modules by it."""
    def text(value: str) -> bytes:
        return struct.pack("<H", 2 * len(value)) + value.encode("utf-16le")

    listed = [text(name) + text("id") + b"\xff\xff" + bytes(2 + 2 + 8 + 2 + 5) + numbers([source_offset]) + bytes(2) for name in modules]
    return (b"\xcc\x61\x97\0\0\1".ljust(34, b"\0") + text("*\\G{library}") + bytes(12 + 4) + b"\xff\xff" * 3 + bytes(100) +
            struct.pack("<H", len(listed)) + b"".join(listed))


def vba_project(modules: Streams, storage: str = "Macros/VBA") -> Streams:
    def record(kind: int, body: bytes = b"") -> bytes:
        return struct.pack("<HI", kind, len(body)) + body

    cache = bytes(range(100))
    records = record(1, numbers([1])) + record(2, numbers([0x409])) + record(0x14, numbers([0x409])) + record(3, b"\xe4\4")
    records += record(4, b"Project") + struct.pack("<HIIH", 9, 4, 1, 1) + record(0xF, struct.pack("<H", len(modules))) + record(0x13, b"\xff\xff")
    for name in modules:
        narrow, wide = name.encode("cp1252", "replace"), name.encode("utf-16le")
        records += record(0x19, narrow) + record(0x47, wide) + record(0x1A, narrow) + record(0x32, wide) + record(0x1C) + record(0x48)
        records += record(0x31, numbers([len(cache)])) + record(0x1E, bytes(4)) + record(0x2C, b"\xff\xff") + record(0x21) + record(0x2B)
    return {f"{storage}/dir": vba_compressed(records + record(0x10)), f"{storage}/_VBA_PROJECT": project_cache(modules, len(cache)),
            **{f"{storage}/{name}": cache + vba_compressed(source) for name, source in modules.items()}}


def package(label: str, data: bytes) -> bytes:
    path = b"C:\\" + label.encode() + b"\0"
    return b"\2\0" + label.encode() + b"\0" + path + b"\0\0\3\0" + counted(path) + counted(data) + bytes(12)


def counted(data: bytes) -> bytes:
    return numbers([len(data)]) + data


def presentation_storage(storage: bytes, is_compressed: bool = True) -> bytes:
    body = numbers([len(storage)]) + zlib.compress(storage) if is_compressed else storage
    return struct.pack("<HH", is_compressed << 4, 0x1011) + counted(body)


def biff(kind: int, body: bytes = b"") -> bytes:
    return struct.pack("<HH", kind, len(body)) + body


def workbook(*records: bytes, sheet_type: int = 0, hidden: int = 0) -> bytes:
    def begin(kind: int) -> bytes:
        return biff(0x809, struct.pack("<HH12x", 0x600, kind))

    sheet = biff(0x85, struct.pack("<IBB", 0, hidden, sheet_type) + b"\6\0Macro1")
    return begin(5) + sheet + biff(0xA) + begin(0x40 if sheet_type else 0x10) + b"".join(records) + biff(0xA)


def formula(row: int, column: int, tokens: bytes) -> bytes:
    return biff(6, struct.pack("<HH16xH", row, column, len(tokens)) + tokens)
