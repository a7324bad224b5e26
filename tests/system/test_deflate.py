"""Long deflate streams, sound and spoilt, against Python's zlib."""
import hashlib
import random
import zlib

from harness import NOISE

HEADER = b"\x1f\x8b\x08" + bytes(7)


def content(chance):
    words = [NOISE[at:at + chance.randint(1, 300)].hex().encode()[:chance.choice([4, 600])] for at in range(0, 90_000, 90)]
    return b"".join(chance.choices(words, k=chance.choice([300, 3000])))


def deflated(chance, data):
    packer = zlib.compressobj(chance.choice([0, 1, 6, 9]), wbits=-15, strategy=chance.choice([zlib.Z_DEFAULT_STRATEGY, zlib.Z_FIXED, zlib.Z_HUFFMAN_ONLY]))
    cut = chance.randrange(len(data))
    return packer.compress(data[:cut]) + packer.flush(chance.choice([zlib.Z_SYNC_FLUSH, zlib.Z_BLOCK])) + packer.compress(data[cut:]) + packer.flush()


def found_by_digest(scan_each, signatures, streams, contents):
    (signatures / "all.hdb").write_text("".join(f"{hashlib.md5(data).hexdigest()}:{len(data)}:D{seed}\n" for seed, data in contents.items()))
    return {seed: ([hit["signature"] for hit in line["hits"]], "reason" in line) for seed, line in scan_each(streams).items()}


def test_a_stream_ends_exactly_where_the_next_begins(scan_each, signatures):
    streams, contents = {}, {}
    for seed in range(60):
        chance = random.Random(seed)
        pieces = [content(chance) for _ in range(3)]
        streams[seed], contents[seed] = b"".join(HEADER + deflated(chance, piece) + bytes(8) for piece in pieces), b"".join(pieces)
    assert found_by_digest(scan_each, signatures, streams, contents) == {seed: ([f"D{seed}"], False) for seed in streams}


def test_every_byte_before_the_damage_is_scanned_once(scan_each, signatures):
    streams, contents = {}, {}
    for seed in range(60):
        chance = random.Random(seed)
        data, packer = content(chance), zlib.compressobj(6, wbits=-15)
        if seed % 2:
            whole = deflated(chance, data)
            packed = whole[:chance.randrange(len(whole) // 2, len(whole) - 2)]
            data = zlib.decompressobj(-15).decompress(packed)
        else:
            packed = packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH) + b"\x07" + NOISE  # No block is of type 3.
        streams[seed], contents[seed] = HEADER + packed, data
    assert found_by_digest(scan_each, signatures, streams, contents) == {seed: ([f"D{seed}"], True) for seed in streams}
