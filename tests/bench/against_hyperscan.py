"""The engine on one thread, beside Hyperscan's literal matcher."""
import random
import subprocess
from typing import Iterator

from bench import Inputs, Row, made_up
from harness import BUILD, json_lines


def compare(inputs: Inputs, work: str, literals: list[bytes], *kernels: str) -> Iterator[Row]:
    patterns = inputs.scratch / "patterns"
    patterns.write_text("".join(literal.hex() + "\n" for literal in literals))
    result = subprocess.run([BUILD / "bin/bench_literals", patterns, inputs.corpus, *kernels], stdout=subprocess.PIPE, check=True)
    for line in json_lines(result.stdout):
        yield Row(f"{len(literals):,} {work} ({line['kernel']})", f"{line['search']:,} MB/s; a whole scan {line['scan']:,}", f"Hyperscan {line['hyperscan']:,} MB/s",
                  line["search"] / line["hyperscan"])


def whole_set(inputs: Inputs) -> Iterator[Row]:
    yield from compare(inputs, "body literals", made_up.literals_in(inputs.feed, ".ndb"), "auto", "avx2")


def other_sets(inputs: Inputs) -> Iterator[Row]:
    bodies = made_up.literals_in(inputs.feed, ".ndb")
    for size in (10, 100, 1000):
        yield from compare(inputs, "of the body literals", random.Random(size).sample(bodies, min(size, len(bodies))))
    yield from compare(inputs, "literal parts of logical signatures", made_up.literals_in(inputs.feed, ".ldb"))
    yield from compare(inputs, "texts of the YARA rules", made_up.yara_literals_in(inputs.yara))
    for size in (10, 100, 1000, 10_000, 45_000, 100_000 if inputs.is_quick else 1_000_000):
        yield from compare(inputs, "random literals of 4 to 64 bytes", made_up.random_literals(size, 4, shortest=4), *["auto", "avx2"][:1 + (size == 45_000)])
