"""Writes PDF files, and encodes streams in each of the standard's ways."""
import base64
import itertools
import zlib
from typing import Callable

from harness.office import pieces


def stream(data: bytes, entries: bytes = b"") -> bytes:
    return b"<</Length %d%s>>\nstream\n%s\nendstream" % (len(data), entries, data)


def deflated(data: bytes, entries: bytes = b"") -> bytes:
    return stream(zlib.compress(data), b"/Filter/FlateDecode" + entries)


def pdf(*objects: bytes) -> bytes:
    """The objects have the numbers from 4 on. The catalogue refers to them, or qpdf would drop them."""
    kept = b" ".join(b"%d 0 R" % (4 + number) for number in range(len(objects)))
    everything = [b"<</Type/Catalog/Pages 2 0 R/Kept[%s]>>" % kept, b"<</Type/Pages/Kids[3 0 R]/Count 1>>",
                  b"<</Type/Page/Parent 2 0 R/MediaBox[0 0 99 99]>>", *objects]
    texts = [b"%PDF-1.7\n"] + [b"%d 0 obj\n%s\nendobj\n" % pair for pair in enumerate(everything, 1)]
    *offsets, end = itertools.accumulate(map(len, texts))
    table = b"xref\n0 %d\n0000000000 65535 f \n" % len(texts) + b"".join(b"%010d 00000 n \n" % offset for offset in offsets)
    return b"".join(texts) + table + b"trailer\n<</Size %d/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n" % (len(texts), end)


def lzw(data: bytes, early: int = 1) -> bytes:
    bits, table, word = f"{256:09b}", {}, b""

    def code(number: int) -> str:
        return f"{number:0{max((257 + len(table) + early).bit_length(), 9)}b}"

    for byte in pieces(data, 1):
        if not word or word + byte in table:
            word += byte
            continue
        bits += code(table.get(word, word[0]))
        table[word + byte], word = 258 + len(table), byte
        if len(table) == 3830:
            bits, table = bits + code(256), {}
    bits += code(table.get(word, word[0]))
    table[b""] = 0
    bits += code(257)
    return bytes(int(byte.ljust(8, "0"), 2) for byte in pieces(bits, 8))


def runs(data: bytes) -> bytes:
    groups = [piece for _, same in itertools.groupby(data) for piece in pieces(bytes(same), 128)]
    return b"".join(bytes([(257 - len(group)) % 256, group[0]]) for group in groups) + b"\x80"


FILTERS: dict[tuple[bytes, bytes], Callable[[bytes], bytes]] = {
    (b"FlateDecode", b"Fl"): zlib.compress,
    (b"LZWDecode", b"LZW"): lzw,
    (b"ASCIIHexDecode", b"AHx"): lambda data: data.hex("\n", 30).encode() + b">",
    (b"ASCII85Decode", b"A85"): lambda data: base64.a85encode(data, wrapcol=70) + b"~>",
    (b"RunLengthDecode", b"RL"): runs,
}


def png_predicted(data: bytes, columns: int, colors: int) -> bytes:
    """The rows take the five methods in turn."""
    made, above = b"", bytes(columns * colors)
    for number, row in enumerate(pieces(data, columns * colors)):
        made += bytes([number % 5])
        for byte, left, up, corner in zip(row, bytes(colors) + row, above, bytes(colors) + above):
            nearest = min(left, up, corner, key=lambda one: abs(left + up - corner - one))
            made += bytes([(byte - [0, left, up, (left + up) // 2, nearest][number % 5]) % 256])
        above = row
    return made


def tiff_predicted(data: bytes, columns: int, colors: int) -> bytes:
    return bytes((byte - left) % 256 for row in pieces(data, columns * colors) for byte, left in zip(row, bytes(colors) + row))


def object_stream(objects: dict[int, bytes]) -> bytes:
    offsets = itertools.accumulate((len(value) + 1 for value in objects.values()), initial=0)
    pairs = b"".join(b"%d %d " % pair for pair in zip(objects, offsets))
    return deflated(pairs + b" ".join(objects.values()), b"/Type/ObjStm/N %d/First %d" % (len(objects), len(pairs)))
