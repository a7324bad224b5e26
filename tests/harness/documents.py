"""Writes RTF, TNEF, OneNote, CHM and Flash for the tests, from their specifications."""
import lzma
import struct
import zlib

from harness.office import counted, numbers, pieces


def rtf_object(kind: bytes, data: bytes) -> bytes:
    return numbers([0x501, 2]) + counted(kind + b"\0") + bytes(8) + counted(data) + numbers([0x501, 0])


def rtf(digits: bytes, word: bytes = b"objdata") -> bytes:
    return b"{\\rtf1{\\object{\\*\\" + word + b" " + digits + b"}}}"


def compressed_rtf(data: bytes) -> bytes:
    """What repeats the eight bytes before it is a copy."""
    tokens, at = [], 0
    while at < len(data):
        is_copy = at >= 8 and data[at:at + 8] == data[at - 8:at]
        tokens.append(struct.pack(">H", (207 + at - 8) % 4096 << 4 | 6) if is_copy else data[at:at + 1])
        at += 8 if is_copy else 1
    tokens.append(struct.pack(">H", (207 + at) % 4096 << 4))
    body = b"".join(bytes([sum((len(token) - 1) << bit for bit, token in enumerate(group))]) + b"".join(group) for group in pieces(tokens, 8))
    return counted(numbers([len(data)]) + b"LZFu" + bytes(4) + body)


def tnef(*attributes: tuple[int, bytes]) -> bytes:
    return b"\x78\x9f\x3e\x22\1\0" + b"".join(b"\2" + numbers([kind]) + counted(value) + struct.pack("<H", sum(value) & 0xFFFF) for kind, value in attributes)


def mapi_properties(number: int, value: bytes, kind: int = 0x102) -> bytes:
    """A number and a named text come first, to be passed over."""
    named = struct.pack("<HH16xI", 0x1F, 0x8001, 1) + counted(b"n\0\0\0") + numbers([1]) + counted(b"v\0") + bytes(2)
    return numbers([3]) + struct.pack("<HHI", 3, 0x17, 1) + named + struct.pack("<HHI", kind, number, 1) + counted(value) + bytes(-len(value) % 4)


ONENOTE_SECTION = bytes.fromhex("e4525c7b8cd8a74daeb15378d02996d3")


def onenote(data: bytes) -> bytes:
    return ONENOTE_SECTION.ljust(1024, b"\0") + bytes.fromhex("e716e3bd65261145a4c48d4d0b7a9eac") + struct.pack("<Q12x", len(data)) + data + bytes(16)


def packaged_onenote(data: bytes) -> bytes:
    body = struct.pack("<H", len(data) << 2 | 2) + data
    header = ONENOTE_SECTION + bytes(32) + bytes.fromhex("2fe98d63d4a6c14b9a36b3fc2511a5b7") + bytes(4)
    return header + struct.pack("<H3x", 3 << 9 | 1 << 3) + numbers([len(body) << 17 | 2 << 3 | 2]) + body + b"\1"


def chm(pages: dict[str, bytes]) -> bytes:
    """Without compression."""
    def number(value: int) -> bytes:
        return bytes([value >> 21 | 128, value >> 14 & 127 | 128, value >> 7 & 127 | 128, value & 127])

    entries, content = b"", b""
    for name, data in pages.items():
        entries += bytes([len(name)]) + name.encode() + b"\0" + number(len(content)) + number(len(data))
        content += data
    listing = (b"PMGL" + struct.pack("<IIii", 4076 - len(entries), 0, -1, -1) + entries).ljust(4094, b"\0") + struct.pack("<H", len(pages))
    directory = (b"ITSP" + struct.pack("<6Ii2IiI", 1, 84, 10, 4096, 2, 1, -1, 0, 0, -1, 1)).ljust(84, b"\0") + listing
    ids = bytes.fromhex("10fd017caa7bd0119e0c00a0c922e6ec" "11fd017caa7bd0119e0c00a0c922e6ec")
    start = 120 + len(directory)
    return (b"ITSF" + numbers([3, 96, 1, 0, 0x409]) + ids + struct.pack("<5Q", 96, 24, 120, len(directory), start) +
            struct.pack("<QQ8x", 0x1FE, start + len(content)) + directory + content)


def flash(magic: bytes, data: bytes) -> bytes:
    header = magic + b"\x0d" + numbers([8 + len(data)])
    packed = lzma.compress(data, lzma.FORMAT_ALONE)
    return header + {b"FWS": data, b"CWS": zlib.compress(data), b"ZWS": numbers([len(packed) - 13]) + packed[:5] + packed[13:]}[magic]
