"""The engine on one thread, beside Hyperscan's literal matcher."""
import random
import subprocess
from typing import Iterator

from bench import Inputs, Row, made_up
from harness import BUILD, json_lines


def compare(inputs: Inputs, work: str, literals: list[bytes], targets: dict[str, float]) -> Iterator[Row]:
    patterns = inputs.scratch / "patterns"
    patterns.write_text("".join(literal.hex() + "\n" for literal in literals))
    result = subprocess.run([BUILD / "bin/bench_literals", patterns, inputs.corpus, *targets], stdout=subprocess.PIPE, check=True)
    for line, target in zip(json_lines(result.stdout), targets.values()):
        yield Row(f"{len(literals):,} {work} ({line['kernel']})", f"{line['sigsift']:,} MB/s", f"Hyperscan {line['hyperscan']:,} MB/s",
                  line["sigsift"] / line["hyperscan"], target)


def whole_set(inputs: Inputs) -> Iterator[Row]:
    yield from compare(inputs, "body literals", made_up.literals_in(inputs.feed, ".ndb"), {"auto": 5, "avx2": 2.5})


def other_sets(inputs: Inputs) -> Iterator[Row]:
    bodies = made_up.literals_in(inputs.feed, ".ndb")
    for size in (10, 100, 1000):
        yield from compare(inputs, "of the body literals", random.Random(size).sample(bodies, min(size, len(bodies))), {"auto": 1})
    yield from compare(inputs, "made-up literals", made_up.random_literals(100_000 if inputs.is_quick else 1_000_000, 4), {"auto": 1})
    yield from compare(inputs, "literal parts of logical signatures", made_up.literals_in(inputs.feed, ".ldb"), {"auto": 2})
