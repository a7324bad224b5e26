"""Writes Windows programs, installers and packed programs for the tests. None of them could run."""
import itertools
import lzma
import random
import struct
from typing import Iterator, Optional

from harness.containers import Members, made_by
from harness.office import pieces

CODE, CHANGING_CODE = 0x60000020, 0xE0000020


def pe(sections: list[tuple[bytes, bytes, int]], entry: int = 0x1000, imports: int = 0) -> bytes:
    """A section is a name, bytes and flags. The first lies at 0x1000, and each has 64 KiB."""
    optional = struct.pack("<HH3I3IIII16xII28xI8xI", 0x10B, 0, len(sections[0][1]), 0, 0, entry, 0x1000, 0, 0x400000, 0x1000, 0x200,
                           0x1000 + 0x10000 * len(sections), 0x400, 16, imports)
    header = b"MZ".ljust(60, b"\0") + struct.pack("<I4sHH12xHH", 64, b"PE", 0x14C, len(sections), 224, 0x102) + optional.ljust(224, b"\0")
    body = b""
    for number, (name, data, flags) in enumerate(sections):
        data += bytes(-len(data) % 512)
        header += struct.pack("<8s4I12xI", name, 0x10000, 0x1000 + 0x10000 * number, len(data), 0x400 + len(body), flags)
        body += data
    return header.ljust(0x400, b"\0") + body


def importing(libraries: dict[bytes, list]) -> bytes:
    """A function is a name or an ordinal."""
    rows, heap = b"", bytearray()

    def place(data: bytes) -> int:
        heap.extend(data)
        return 0x1200 + len(heap) - len(data)

    for library, functions in libraries.items():
        thunks = place(b"".join(struct.pack("<I", 0x80000000 | one if isinstance(one, int) else place(b"\0\0" + one + b"\0")) for one in functions) + bytes(4))
        rows += struct.pack("<5I", thunks, 0, 0, place(library + b"\0"), thunks)
    program = pe([(b".idata", rows.ljust(0x200, b"\0") + heap, CODE)], imports=0x1000)
    return program[:196] + struct.pack("<I", len(rows) + 20) + program[200:]


def nsis(members: Members, settings: str) -> bytes:
    script = f"{settings}\nOutFile ../out\nSection\nSetOutPath $TEMP\n" + "".join(f'File "{name}"\n' for name in members) + "SectionEnd\n"
    return made_by("makensis -V1 script.nsi", {**members, "script.nsi": script.encode()})


def nrv(data: bytes, method: int) -> bytes:
    """What repeats the eight bytes before it is a copy."""
    made, words, bits = bytearray(), [], ""

    def put(some: str, byte: Optional[int] = None) -> None:
        nonlocal bits
        for bit in some:
            if len(bits) % 32 == 0:
                words.append(len(made))
                made.extend(bytes(4))
            bits += bit
        made.extend([] if byte is None else [byte])

    def gamma(value: int) -> str:
        return "0".join(f"{value:b}"[1:]) + "1"

    def double_gamma(value: int) -> str:
        return f"{value & 1}1" if value < 4 else double_gamma((value >> 2) + 1)[:-1] + f"0{value & 3:02b}1"

    high, at = gamma if method == 2 else double_gamma, 0
    while at < len(data):
        if at >= 8 and data[at:at + 8] == data[at - 8:at]:
            put("0" + high(3), 7 if method == 2 else 15)
            put({2: "00" + gamma(5), 5: "0" + gamma(5), 8: "0" + gamma(4)}[method])
            at += 8
        else:
            put("1", data[at])
            at += 1
    put("0" + high(0x1000002), 0xFF)
    for place, word in zip(words, pieces(bits, 32)):
        made[place:place + 4] = struct.pack("<I", int(word.ljust(32, "0"), 2))
    return bytes(made)


def upx_compressed(data: bytes, method: int) -> bytes:
    return b"\x1a\3" + lzma.compress(data, lzma.FORMAT_ALONE)[13:] if method == 14 else nrv(data, method)


def upx_pe(section: bytes, method: int, has_header: bool = True, filtered: Optional[bytes] = None) -> bytes:
    """The original has this one section. With the filter 0x26 and the mark 7, it has become `filtered`."""
    original = pe([(b".text", section, CODE)])
    image = (filtered or section).ljust(len(original) - 0x400, b"\0") + original[64:352] + struct.pack("<I", len(original) - 0x400)
    packed = upx_compressed(image, method)
    code = b"\x60\xbe" + struct.pack("<I", 0x411000) + b"\x8d\xbe\0\0\xff\xff"
    names = (b"UPX0", b"UPX1") if has_header else (b"a", b"b")
    program = pe([(names[0], b"", CHANGING_CODE), (names[1], packed + code, CHANGING_CODE)], 0x11000 + len(packed))
    header = struct.pack("<4s4B8xII4x4B", b"UPX!", 13, 9, method, 8, len(image), len(packed), 0x26 if filtered else 0, 7, 0, 0)
    return program[:0x3E0] + (header if has_header else bytes(32)) + program[0x400:]


def upx_elf(program: bytes, method: int, magic: bytes = b"UPX!") -> bytes:
    def blocks(data: bytes) -> bytes:
        packed = [(piece, min(piece, upx_compressed(piece, method), key=len)) for piece in pieces(data, 4096)]
        return b"".join(struct.pack("<IIB3x", len(piece), len(smaller), method) + smaller for piece, smaller in packed)

    headers = 64 + 56 * struct.unpack_from("<H", program, 56)[0]
    loads = [(max(start, headers), start + size) for kind, start, size in struct.iter_unpack("<I4xQ16xQ16x", program[64:headers]) if kind == 1]
    gaps = zip([end for _, end in loads], [start for start, _ in loads[1:]] + [len(program)])
    return (program[:40] + bytes(8) + program[48:56] + b"\1\0" + bytes(6) + bytes(56) + struct.pack("<4x4s8xII", magic, len(program), 4096) + blocks(program[:headers]) +
            b"".join(blocks(program[start:end]) for start, end in loads) + b"the code that unpacks it" + b"".join(blocks(program[start:end]) for start, end in gaps))


def twister(seed: int) -> Iterator[int]:
    words = [seed]
    for number in range(1, 624):
        words.append((0x6C078965 * (words[-1] ^ words[-1] >> 30) + number) % 2**32)
    generator = random.Random()
    generator.setstate((3, (*words, 624), None))
    while True:
        yield generator.getrandbits(32) >> 1 & 255


def ranrot(seed: int) -> Iterator[int]:
    words = list(itertools.accumulate(range(17), lambda word, _: (1 - word * 0x53A9B4FB) % 2**32, initial=seed))[1:]
    for step in range(2**32):
        a, b = words[-step % 17], words[(10 - step) % 17]
        words[-step % 17] = ((a << 9 | a >> 23) + (b << 13 | b >> 19)) % 2**32
        if step > 9 and step % 2 == 0:
            yield words[-step % 17] >> 24


def autoit(members: Members, version: int, is_compressed: bool) -> bytes:
    """The version is 5 or 6. Only runs of one byte are compressed."""
    generator, encoding, literal = (twister, "latin-1", "0") if version == 5 else (ranrot, "utf-16le", "1")
    sign, size_mask, data_seed, tag_keys, path_keys = ((0x16FA, 0x45AA, 0x22AF + 16, (0x29BC, 0xA25E), (0x29AC, 0xF25E)) if version == 5 else
                                                       (0x18EE, 0x87BC, 0x2477, (0xADBC, 0xB33F), (0xF820, 0xF479)))

    def masked(data: bytes, seed: int) -> bytes:
        return bytes(byte ^ mask for byte, mask in zip(data, generator(seed)))

    def text(value: str, keys: tuple[int, int]) -> bytes:
        return struct.pack("<I", len(value) ^ keys[0]) + masked(value.encode(encoding), len(value) + keys[1])

    def run(byte: int, count: int) -> str:
        if count < 4:
            return f"{literal}{byte:08b}" * count
        bits, left = f"{literal}{byte:08b}{1 - int(literal)}{1:015b}", count - 4
        for width in itertools.chain([2, 3, 5], itertools.repeat(8)):
            bits += f"{min(left, 2**width - 1):0{width}b}"
            if (left := left - 2**width + 1) < 0:
                break
        return bits

    def compressed(data: bytes) -> bytes:
        bits = "".join(run(byte, len(list(same))) for byte, same in itertools.groupby(data))
        return b"EA0%d" % version + struct.pack(">I", len(data)) + bytes(int(piece.ljust(8, "0"), 2) for piece in pieces(bits, 8))

    made = bytes.fromhex("a3484bbe986c4aa9994c530a86d6487d") + b"AU3!EA0%d" % version + b"\1" * 16
    for name, data in members.items():
        data = compressed(data) if is_compressed else data
        made += masked(b"FILE", sign) + text(name, tag_keys) + text("C:\\" + name, path_keys)
        made += struct.pack("<BI24x", is_compressed, len(data) ^ size_mask) + masked(data, data_seed)
    return made + b"AU3!EA0%d" % version
