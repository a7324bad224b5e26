"""Large ClamAV files are compiled and cached each on its own."""
import hashlib
import random
from pathlib import Path

import pytest

from harness import HARMLESS, MARKER, PAYLOAD, signature_file

LINES = 16_000
BODY, PARTS = b"a body in the second file", [b"one part of two", b"and the other part"]


def padding(seed):
    chance = random.Random(seed)
    return "".join(f"Pad{seed}-{number}:0:*:{chance.randbytes(30).hex()}\n" for number in range(LINES))


@pytest.fixture
def large(signatures):
    (signatures / "a.ndb").write_text(padding(1) + "Broken:0:*:zz\n")
    (signatures / "b.ndb").write_text(f"Broken:0:*:zz\nBody:0:*:{BODY.hex()}\n" + padding(2))
    digests = [random.Random(number).randbytes(16).hex() for number in range(2 * LINES)]
    (signatures / "c.hdb").write_text("".join(f"{digest}:77:Pad3\n" for digest in digests) + f"{hashlib.md5(HARMLESS).hexdigest()}:{len(HARMLESS)}:Digest\n")
    (signatures / "d.ldb").write_text("".join(f"Pad4;Engine:51-255,Target:0;0&1;{digest};{digest[::-1]}\n" for digest in digests[:LINES]) +
                                      f"Logic;Engine:51-255,Target:0;0&1;{PARTS[0].hex()};{PARTS[1].hex()}\n")
    return signatures


@pytest.fixture
def found(files):
    (files / "all").write_bytes(b" ".join([BODY, *PARTS, MARKER]))
    (files / "digest").write_bytes(HARMLESS)
    return lambda daemon: sorted(hit["signature"] for line in daemon.scan(files) for hit in line.get("hits", []))


def shards_of(daemon):
    return {path.name: path.stat().st_mtime_ns for path in daemon.state.glob("*.shard")}


def reload(daemon):
    result = daemon.run("reload")
    assert result.returncode == 0, result.stderr


def test_only_the_file_that_changed_is_compiled_again(large, make_daemon, found, files):
    daemon = make_daemon().start()
    before, count = shards_of(daemon), daemon.status()["signatures"]
    assert len(before) == 4 and count == 5 * LINES + 4 and found(daemon) == ["Body", "Digest", "Logic", "Marker"]
    assert daemon.log().index("a.ndb:16001") < daemon.log().index("b.ndb:1")

    (large / "small.yaml").write_text(signature_file(Small=PARTS[0]))
    reload(daemon)
    assert shards_of(daemon) == before and found(daemon) == ["Body", "Digest", "Logic", "Marker", "Small"]
    assert (daemon.status()["signatures"], daemon.status()["skipped"]) == (count + 1, 2)

    (large / "b.ndb").write_text(padding(2) + f"Renamed:0:*:{BODY.hex()}\n")
    reload(daemon)
    assert len(shards_of(daemon)) == 4 and len(shards_of(daemon).items() & before.items()) == 3
    hits = {hit["signature"]: hit for hit in daemon.scan("--explain", files / "all")[0]["hits"]}
    assert "Body" not in hits and (hits["Renamed"]["source"], hits["Renamed"]["line"]) == (str(large / "b.ndb"), LINES + 1)


def test_lists_of_what_to_ignore_reach_into_other_files(large, make_daemon, found):
    daemon = make_daemon().start()
    before = shards_of(daemon)
    (large / "local.ign2").write_text("Body\nDigest\n")
    reload(daemon)
    assert found(daemon) == ["Logic", "Marker"] and shards_of(daemon) == before
    (large / "local.ign2").write_text("Logic\n")
    (large / "local.fp").write_text(f"{hashlib.md5(HARMLESS).hexdigest()}:{len(HARMLESS)}:Fine\n")
    reload(daemon)
    assert found(daemon) == ["Body", "Marker"]
    for name in ("local.ign2", "local.fp"):
        (large / name).unlink()
    daemon.run("reload", "--accept-losses")
    assert found(daemon) == ["Body", "Digest", "Logic", "Marker"]


def overwrite_middle(path):
    with path.open("r+b") as file:
        file.seek(path.stat().st_size // 2)
        file.write(PAYLOAD)


@pytest.mark.parametrize("spoil", [overwrite_middle, lambda path: path.write_bytes(path.read_bytes()[:5000]), lambda path: path.unlink()])
def test_a_spoilt_shard_is_made_anew(large, make_daemon, found, spoil):
    daemon = make_daemon().start()
    daemon.stop()
    for name in shards_of(daemon):
        spoil(daemon.state / name)
    spoilt = shards_of(daemon)
    assert found(daemon.start()) == ["Body", "Digest", "Logic", "Marker"]
    assert len(shards_of(daemon)) == 4 and not shards_of(daemon).items() & spoilt.items()


def test_the_last_good_set_keeps_its_shards(large, make_daemon, found):
    daemon = make_daemon().start()
    (large / "b.ndb").write_text(padding(2))
    (large / "broken.yaml").write_text("signatures: [")
    assert daemon.run("reload").returncode != 0
    daemon.stop()
    assert found(daemon.start()) == ["Body", "Digest", "Logic", "Marker"] and daemon.status()["from_cache"]


def test_loads_that_fail_leave_no_pile_and_keep_the_last_good_set(large, make_daemon, found):
    daemon = make_daemon().start()
    good = shards_of(daemon)
    (large / "broken.yaml").write_text("signatures: [")
    for seed in range(10, 14):
        (large / "a.ndb").write_text(padding(seed))
        assert daemon.run("reload").returncode == 2
    daemon.stop()
    assert len(shards_of(daemon)) == 5 and good.items() <= shards_of(daemon).items()
    assert found(daemon.start()) == ["Body", "Digest", "Logic", "Marker"]


def test_the_scanner_cannot_write_through_to_the_cache_that_it_built(large, make_daemon, as_root):
    daemon = make_daemon().start()
    mappings = [line.split() for line in Path(f"/proc/{daemon.status()['scanner_pid']}/maps").read_text().splitlines() if str(daemon.state) in line]
    assert len(mappings) >= 5 and {fields[1] for fields in mappings} == {"r--p"}
