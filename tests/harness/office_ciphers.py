"""Encrypts workbooks in each of Excel's ways, from MS-OFFCRYPTO."""
import base64
import hashlib
import struct
from typing import Callable, Optional

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from harness.office import Streams, biff, counted, numbers, pieces

DEFAULT_PASSWORD = "VelvetSweatshop"
SALT, VERIFIER = bytes(range(16)), bytes(range(50, 66))


def rc4(key: bytes, data: bytes) -> bytes:
    state, j, made = list(range(256)), 0, []
    for i in range(256):
        j = (j + state[i] + key[i % len(key)]) % 256
        state[i], state[j] = state[j], state[i]
    j = 0
    for count, byte in enumerate(data, 1):
        i = count % 256
        j = (j + state[i]) % 256
        state[i], state[j] = state[j], state[i]
        made.append(byte ^ state[(state[i] + state[j]) % 256])
    return bytes(made)


def aes(key: bytes, data: bytes, vector: Optional[bytes] = None) -> bytes:
    mode = modes.CBC(vector[:16]) if vector else modes.ECB()
    return Cipher(algorithms.AES(key), mode).encryptor().update(data + bytes(-len(data) % 16))


def digest(name: str, *parts: bytes) -> bytes:
    return hashlib.new(name, b"".join(parts)).digest()


def encrypt_records(workbook: bytes, description: bytes, encrypt: Callable[[int, int, int], int]) -> bytes:
    """`encrypt` is given a byte, its offset, and the size of its record."""
    first = 4 + struct.unpack_from("<H", workbook, 2)[0]
    made = bytearray(workbook[:first] + biff(0x2F, description))
    start = len(made)
    made += workbook[first:]
    while start < len(made):
        kind, size = struct.unpack_from("<HH", made, start)
        plain = {0x809: size, 0x85: 4}.get(kind, 0)
        for at in range(start + 4 + plain, start + 4 + size):
            made[at] = encrypt(made[at], at, size)
        start += 4 + size
    return bytes(made)


def with_xor(workbook: bytes, password: str) -> bytes:
    def rotate(byte: int, bits: int) -> int:
        return (byte << bits | byte >> 8 - bits) & 0xFF

    key, verifier = (0xB359, 0x9A0A) if password == DEFAULT_PASSWORD else (1, 2)
    mask = [rotate(byte ^ key >> at % 2 * 8 & 0xFF, 2) for at, byte in enumerate(password.encode().ljust(16, b"\xbb"))]
    return encrypt_records(workbook, struct.pack("<3H", 0, key, verifier), lambda byte, at, size: rotate(byte ^ mask[(at + size) % 16], 5))


def with_rc4(workbook: bytes, key_of_block: Callable[[bytes], bytes], description: bytes) -> bytes:
    stream = b"".join(rc4(key_of_block(numbers([block])), bytes(1024)) for block in range(len(workbook) // 1024 + 2))
    return encrypt_records(workbook, description, lambda byte, at, _: byte ^ stream[at])


def with_rc4_and_md5(workbook: bytes, password: str) -> bytes:
    secret = digest("md5", (digest("md5", password.encode("utf-16le"))[:5] + SALT) * 16)[:5]
    proof = rc4(digest("md5", secret, bytes(4)), VERIFIER + digest("md5", VERIFIER))
    return with_rc4(workbook, lambda block: digest("md5", secret, block), struct.pack("<3H", 1, 1, 1) + SALT + proof)


def key_description(bits: int, proof: bytes) -> bytes:
    return numbers([4]) + counted(numbers([4, 0, 0, 0x8004, bits, 0, 0, 0])) + counted(SALT) + proof[:16] + numbers([20]) + proof[16:]


def with_rc4_and_sha1(workbook: bytes, password: str, bits: int) -> bytes:
    def key_of_block(block: bytes) -> bytes:
        return digest("sha1", digest("sha1", SALT, password.encode("utf-16le")), block)[:bits // 8].ljust(16, b"\0")

    proof = rc4(key_of_block(bytes(4)), VERIFIER + digest("sha1", VERIFIER))
    return with_rc4(workbook, key_of_block, struct.pack("<3H", 1, 4, 2) + key_description(bits, proof))


def stretched(name: str, password: str, rounds: int) -> bytes:
    secret = digest(name, SALT, password.encode("utf-16le"))
    for number in range(rounds):
        secret = digest(name, struct.pack("<I", number), secret)
    return secret


def standard_package(package: bytes, password: str) -> Streams:
    secret = digest("sha1", stretched("sha1", password, 50000), bytes(4))
    key = digest("sha1", bytes(byte ^ 0x36 for byte in secret.ljust(64, b"\0")))[:16]
    return {"EncryptionInfo": b"\3\0\2\0" + key_description(128, aes(key, VERIFIER + digest("sha1", VERIFIER))),
            "EncryptedPackage": struct.pack("<Q", len(package)) + aes(key, package)}


def agile_package(package: bytes, password: str, rounds: int = 1000) -> Streams:
    secret, key = stretched("sha512", password, min(rounds, 1000)), bytes(range(100, 132))
    fields = {"encryptedVerifierHashInput": ("fea7d2763b4b9e79", VERIFIER), "encryptedKeyValue": ("146e0be7abacd0d6", key),
              "encryptedVerifierHashValue": ("d7aa0f6d3061344e", digest("sha512", VERIFIER))}
    guarded = " ".join(f'{name}="{base64.b64encode(aes(digest("sha512", secret, bytes.fromhex(constant))[:32], value, SALT)).decode()}"'
                       for name, (constant, value) in fields.items())
    method = f'keyBits="256" cipherAlgorithm="AES" cipherChaining="ChainingModeCBC" hashAlgorithm="SHA512" saltValue="{base64.b64encode(SALT).decode()}"'
    xml = f'<encryption><keyData {method}/><p:encryptedKey spinCount="{rounds}" {method} {guarded}/></encryption>'
    segments = [aes(key, piece, digest("sha512", SALT, numbers([number]))) for number, piece in enumerate(pieces(package, 4096))]
    return {"EncryptionInfo": b"\4\0\4\0\x40\0\0\0" + xml.encode(), "EncryptedPackage": struct.pack("<Q", len(package)) + b"".join(segments)}
