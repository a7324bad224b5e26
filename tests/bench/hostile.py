"""Files made by someone who knows the signatures, beside ordinary files under the same ones."""
import itertools
import random
from typing import Callable, Iterator

from bench import Inputs, Row, made_up
from bench.against_clamd import peak_memory, timed
from harness import Daemon

PREFIX = b"q7#Zk9!vX2$mW4&pL8@nB5^c"


def shuffled(pieces: list[bytes]) -> Callable[[int], bytes]:
    """Without a period, which the engine would skip."""
    def make(size: int) -> bytes:
        return b"".join(random.Random(1).choices(pieces, k=size * len(pieces) // sum(map(len, pieces)) + 1))
    return make


def repeated(unit: bytes) -> Callable[[int], bytes]:
    return lambda size: unit * (size // len(unit))


def cases(literals: list[bytes]) -> dict[str, tuple[list[str], Callable[[int], bytes]]]:
    """For each: the signatures that it adds to the feed's literals, and its file."""
    long_ones = [literal for literal in literals if len(literal) > 40]
    first = [PREFIX[:8] + filler for filler in (b".", b"..", b"-")]
    return {
        "a run of one byte": ([(b"a" * 24).hex() + "??62"], repeated(b"a")),
        "a short period": ([(b"xyz" * 8).hex() + "{-20}62"], repeated(b"xyz")),
        "aaaa…ab against aaaa…": ([(b"a" * 2000 + b"b").hex()], repeated(b"a")),
        "runs one byte too short": ([(b"a" * 200).hex()], repeated(b"a" * 199 + b"b")),
        "every pattern, one end wrong": ([], shuffled([literal[:-1] + bytes([literal[-1] ^ 1]) for literal in long_ones])),
        "5,000 signatures that share a prefix": ([(PREFIX + b"%04d" % number).hex() for number in range(5000)],
                                                 shuffled([PREFIX + bytes(end) for end in itertools.product(b"012x", b"012x", b"x")])),
        "the first part of a gapped pattern": ([PREFIX[:8].hex() + gap + "6c617374" for gap in ("*", "{-100}", "{2000-9000}")], shuffled(first)),
    }


def hostile_files(inputs: Inputs) -> Iterator[Row]:
    literals = made_up.literals_in(inputs.feed, ".ndb")
    signatures, file = inputs.scratch / "hostile.ndb", inputs.scratch / "hostile"
    corpus_size = sum(path.stat().st_size for path in inputs.corpus.rglob("*") if path.is_file())
    small = 1_000_000 if inputs.is_quick else 10_000_000
    for name, (added, make) in cases(literals).items():
        signatures.write_text("".join(f"S{number}:0:*:{body}\n" for number, body in enumerate([*map(bytes.hex, literals), *added])))
        with Daemon(inputs.scratch / "hostile-daemon", signatures=[signatures], threads=1) as daemon:
            ordinary = corpus_size / min(timed(lambda: daemon.run("scan", inputs.corpus))[0] for _ in range(2))
            times = []
            for size in (small, 10 * small):
                file.write_bytes(b"\1" + make(size))
                # With --all, a short literal inside a long one does not end the scan.
                seconds, (line,) = min((timed(lambda: daemon.scan("--all", file)) for _ in range(3)), key=lambda outcome: outcome[0])
                times.append(seconds)
            memory = peak_memory(daemon.pids, lambda: daemon.scan("--all", file))
        speed = 10 * small / times[1]
        yield Row(f"Hostile: {name}", f"{speed / 1e6:,.0f} MB/s, {line['verdict']}; 10x the size takes {times[1] / times[0]:.1f}x; {memory / 1e6:.0f} MB",
                  f"ordinary files {ordinary / 1e6:,.0f} MB/s", speed / ordinary, 0.05)
