"""Pictures in the forms that Pillow does not write, and signatures for them."""
import io
import itertools
import random
import struct
import zlib
from typing import Any

from PIL import Image

ADAM7 = [(0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2)]


def speckled(width: int, height: int, colours: list[tuple[int, int, int]], seed: int = 1) -> Image.Image:
    chance = random.Random(seed)
    picture = Image.frombytes("P", (width, height), chance.randbytes(width * height).translate(bytes(byte % len(colours) for byte in range(256))))
    picture.putpalette([level for colour in colours for level in colour])
    return picture


def saved(picture: Image.Image, form: str, **options: Any) -> bytes:
    file = io.BytesIO()
    picture.save(file, form, **options)
    return file.getvalue()


def patch_signatures(patches: dict[str, Image.Image]) -> str:
    return "signatures:\n" + "".join(f"- {{name: {name}, picture: {{width: {patch.width}, height: {patch.height}, pixels: '{patch.convert('RGB').tobytes().hex()}'}}}}\n"
                                    for name, patch in patches.items())


def png(width: int, height: int, depth: int, colour_type: int, rows: bytes, is_interlaced: bool = False) -> bytes:
    chunks = [b"IHDR" + struct.pack(">IIBBxx?", width, height, depth, colour_type, is_interlaced), b"IDAT" + zlib.compress(rows), b"IEND"]
    return b"\x89PNG\r\n\x1a\n" + b"".join(struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)


def deep_png(picture: Image.Image, is_interlaced: bool) -> bytes:
    """With 16 bits for each of red, green and blue."""
    rgb = picture.convert("RGB")
    rows = [b"\0" + b"".join(struct.pack(">H", 257 * level) for x in range(left, rgb.width, across) for level in rgb.getpixel((x, y)))
            for left, top, across, down in (ADAM7 if is_interlaced else [(0, 0, 1, 1)]) for y in range(top, rgb.height, down)]
    return png(rgb.width, rgb.height, 16, 2, b"".join(rows), is_interlaced)


def bmp(size: tuple[int, int], depth: int, compression: int, table: bytes, data: bytes, header_size: int = 40) -> bytes:
    """`table` has the masks or the palette."""
    header = struct.pack("<IHHHH", 12, *size, 1, depth) if header_size == 12 else struct.pack("<IiiHHI20x", header_size, *size, 1, depth, compression)
    front = (header + table).ljust(header_size, b"\0")
    return b"BM" + struct.pack("<III", 14 + len(front) + len(data), 0, 14 + len(front)) + front + data


def padded_rows(rows: list[bytes]) -> bytes:
    return b"".join(row + bytes(-len(row) % 4) for row in rows)


def bmps_of(picture: Image.Image) -> dict[str, bytes]:
    """It has a palette of at most 16 colours, whose levels are 0 or 255."""
    size, levels = picture.size, picture.getpalette()
    colours = [levels[at:at + 3] for at in range(0, len(levels), 3)][:16]
    rows = [picture.tobytes()[at:at + picture.width] for at in range(0, picture.width * picture.height, picture.width)][::-1]
    palette = b"".join(bytes([*colour[::-1], 0]) for colour in colours)

    def nibbles(indices: bytes) -> bytes:
        return bytes(high << 4 | low for high, low in itertools.zip_longest(indices[::2], indices[1::2], fillvalue=0))

    def masked(masks: list[int], form: str, rest: int = 0) -> list[bytes]:
        return [b"".join(struct.pack(form, rest + sum(mask for mask, level in zip(masks, colours[index]) if level)) for index in row) for row in rows]

    def runs(row: bytes, pack: Any, twice: int) -> bytes:
        literal = pack(row[:5])
        return b"\0\5" + literal + bytes(len(literal) % 2) + b"".join(bytes([len(list(run)), index * twice]) for index, run in itertools.groupby(row[5:])) + b"\0\0"

    odd_masks = [0xFF000000, 0xFF0000, 0xFF00, 0xFF]
    return {
        "4 bits": bmp(size, 4, 0, palette, padded_rows(list(map(nibbles, rows)))),
        "downwards": bmp((size[0], -size[1]), 8, 0, palette, padded_rows(rows[::-1])),
        "OS/2": bmp(size, 8, 0, b"".join(bytes(colour[::-1]) for colour in colours), padded_rows(rows), 12),
        "555": bmp(size, 16, 0, b"", padded_rows(masked([0x7C00, 0x3E0, 0x1F], "<H"))),
        "565": bmp(size, 16, 3, struct.pack("<3I", 0xF800, 0x7E0, 0x1F), padded_rows(masked([0xF800, 0x7E0, 0x1F], "<H"))),
        "masks with alpha": bmp(size, 32, 3, struct.pack("<4I", *odd_masks), b"".join(masked(odd_masks[:3], "<I", 0xFF)), 124),
        "alpha that is never set": bmp(size, 32, 3, struct.pack("<4I", *odd_masks), b"".join(masked(odd_masks[:3], "<I")), 124),
        "RLE8": bmp(size, 8, 1, palette, b"".join(runs(row, bytes, 1) for row in rows) + b"\0\1"),
        "RLE4": bmp(size, 4, 2, palette, b"".join(runs(row, nibbles, 17) for row in rows) + b"\0\1"),
    }


def tiled_gif(picture: Image.Image, boxes: list[tuple[int, int, int, int]], disposals: list[int]) -> bytes:
    """Each box of the picture is a frame."""
    parts = [b"GIF89a" + struct.pack("<HHBxx", *picture.size, 0x87) + bytes(picture.getpalette()).ljust(768, b"\0")]
    for box, disposal in zip(boxes, disposals):
        tile = picture.crop(box)
        codes = sum(code << 9 * number for number, code in enumerate([*(code for index in tile.tobytes() for code in (256, index)), 257]))
        data = codes.to_bytes(codes.bit_length() // 8 + 1, "little")
        parts += [b"\x21\xf9\4" + bytes([disposal << 2, 0, 0, 0, 0]), b"," + struct.pack("<4Hx", *box[:2], *tile.size) + b"\x08"]
        parts += [bytes([len(data[at:at + 255])]) + data[at:at + 255] for at in range(0, len(data), 255)] + [b"\0"]
    return b"".join(parts) + b";"
