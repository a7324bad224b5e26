"""Writes the archives for which Debian has no program, from their specifications."""
import binascii
import struct
import zlib

from harness.containers import Members
from harness.office import pieces


def high_bits_first(bits: str) -> bytes:
    return bytes(int(byte.ljust(8, "0"), 2) for byte in pieces(bits, 8))


def literals(data: bytes, width: int = 8) -> str:
    return "".join(f"{byte:0{width}b}" for byte in data)


def zip_of(name: str, data: bytes, method: int, packed: bytes, flags: int = 0) -> bytes:
    common = struct.pack("<HHHIIIIHH", 20, flags, method, 0, zlib.crc32(data), len(packed), len(data), len(name), 0)
    local = b"PK\3\4" + common + name.encode() + packed
    central = b"PK\1\2\x14\0" + common + bytes(14) + name.encode()
    return local + central + struct.pack("<4sHHHHIIH", b"PK\5\6", 0, 0, 1, 1, len(central), len(local), 0)


def imploded(data: bytes, flags: int) -> bytes:
    """All codes of a kind are equally long. What repeats the eight bytes before it is a copy."""
    def code(symbol: int, width: int) -> str:
        return f"{~symbol % (1 << width):0{width}b}"

    bits, at = "", 0
    while at < len(data):
        if at >= 8 and data[at:at + 8] == data[at - 8:at]:
            bits, at = bits + "0" + "111".ljust(7 if flags & 2 else 6, "0") + code(0, 6) + code(5 if flags & 4 else 6, 6), at + 8
        else:
            bits, at = bits + "1" + (code(data[at], 8) if flags & 4 else f"{data[at]:08b}"[::-1]), at + 1
    trees = (b"\x0f" + b"\xf7" * 16 if flags & 4 else b"") + (b"\3" + b"\xf5" * 4) * 2
    return trees + bytes(int(byte[::-1], 2) for byte in pieces(bits, 8))


def crc16(data: bytes) -> int:
    value = 0
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return value


def lha(members: Members, level: int, method: bytes = b"-lh5-") -> bytes:
    made = b""
    for name, data in members.items():
        packed = data if method == b"-lh0-" else high_bits_first(f"{len(data):016b}{0:05b}{10:05b}{256:09b}{0:08b}" + literals(data))
        named = struct.pack("<HB", len(name) + 3, 1) + name.encode() + bytes(2)
        fields = method + struct.pack("<IIIBB", len(packed) + (len(named) - 2) * (level == 1), len(data), 1 << 30, 0x20, level)
        check = struct.pack("<H", crc16(data))
        if level == 2:
            made += struct.pack("<H", 2 + len(fields) + 3 + len(named)) + fields + check + b"M" + named + packed
        else:
            body = fields + (b"\0" + check + b"M" + named[:2] if level else bytes([len(name)]) + name.encode() + check)
            made += bytes([len(body), sum(body) % 256]) + body + (named[2:] if level else b"") + packed
    return made + b"\0"


def szdd(data: bytes) -> bytes:
    return b"SZDD\x88\xf0\x27\x33Ae" + struct.pack("<I", len(data)) + b"".join(b"\xff" + piece for piece in pieces(data, 8))


def binhex(name: str, data: bytes, resources: bytes = b"") -> bytes:
    header = bytes([len(name)]) + name.encode() + b"\0TEXTttxt\0\0" + struct.pack(">II", len(data), len(resources))
    plain = b"".join(part + struct.pack(">H", binascii.crc_hqx(part, 0)) for part in (header, data, resources))
    packed = plain.replace(b"\x90", b"\x90\0").replace(b"dd", b"d\x90\2")
    digits = "!\"#$%&'()*+,-012345689@ABCDEFGHIJKLMNPQRSTUVXYZ[`abcdefhijklmpqr"
    text = ":" + "".join(digits[int(six.ljust(6, "0"), 2)] for six in pieces(literals(packed), 6)) + ":"
    return ("(This file must be converted with BinHex 4.0)\n" + "\n".join(pieces(text, 64)) + "\n").encode()


def rar4_packed(data: bytes) -> bytes:
    """Only literals, of 8 or 9 bits each, and then the symbol that ends a file."""
    lengths = [8] * 213 + [9] * 86 + [length for count in (60, 17, 28) for length in [1, 1] + [0] * (count - 2)]
    tables = "00" + "".join(f"{2 * (symbol in (0, 1, 8, 9)):04b}" for symbol in range(20)) + "".join(f"{(0, 1, 8, 9).index(length):02b}" for length in lengths)
    return high_bits_first(tables + "".join(f"{symbol:08b}" if symbol < 213 else f"{symbol + 213:09b}" for symbol in [*data, 256]) + "01")


def rar5_packed(data: bytes) -> bytes:
    bits = "".join(f"{symbol in (0, 8):04b}" for symbol in range(20)) + "1" * 256 + "0" * 174 + literals(data)
    body = high_bits_first(bits)
    flags, size = 0xD0 | (len(bits) - 1) % 8, len(body).to_bytes(3, "little")
    return bytes([flags, 0x5A ^ flags ^ size[0] ^ size[1] ^ size[2]]) + size + body


def rar4(members: Members, is_packed: bool = False, is_solid: bool = False, flags: int = 0, mode: int = 0o100644, comment: bytes = b"") -> bytes:
    def block(kind: int, its_flags: int, body: bytes) -> bytes:
        rest = struct.pack("<BHH", kind, its_flags, 7 + len(body)) + body
        return struct.pack("<H", zlib.crc32(rest) & 0xFFFF) + rest

    def entry(kind: int, its_flags: int, name: str, data: bytes) -> bytes:
        packed = rar4_packed(data) if is_packed else data
        fields = struct.pack("<IIBIIBBHI", len(packed), len(data), 3, zlib.crc32(data), 0, 29, 0x30 + 3 * is_packed, len(name.encode()), mode)
        return block(kind, 0x8000 | its_flags, fields + name.encode()) + packed

    made = b"Rar!\x1a\x07\0" + block(0x73, 8 * is_solid, bytes(6)) + (entry(0x7A, 0, "CMT", comment) if comment else b"")
    for number, (name, data) in enumerate(members.items()):
        made += entry(0x74, flags | 0x10 * (is_solid and number > 0), name, data)
    return made + block(0x7B, 0x4000, b"")


def rar5(members: Members, is_packed: bool = False, is_solid: bool = False, flags: int = 0, mode: int = 0o100644, encrypted: str = "") -> bytes:
    """The member that is named as encrypted only says so."""
    def number(value: int) -> bytes:
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + number(value >> 7)

    def block(body: bytes) -> bytes:
        rest = number(len(body)) + body
        return struct.pack("<I", zlib.crc32(rest)) + rest

    made = b"Rar!\x1a\x07\x01\0" + block(bytes([1, 0, 4 * is_solid]))
    for index, (name, data) in enumerate(members.items()):
        packed, extra = rar5_packed(data) if is_packed else data, b"\x24\1" + bytes(35) if name == encrypted else b""
        fields = [2, 3 | flags, len(extra), len(packed), 0, len(data), mode, 0x980 * is_packed | 0x40 * (is_solid and index > 0), 1, len(name.encode())]
        made += block(b"".join(map(number, fields)) + name.encode() + extra) + packed
    return made + block(b"\5\0\0")
