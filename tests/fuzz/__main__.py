"""./run fuzz [--seconds N] [--seeds DIR] [TARGET]...

Fuzzes each target from its corpus, and prints its runs and coverage. A finding is printed as a
line for tests/fuzz/corpus/TARGET.txt, where the tests will replay it.

Each row of the table of formats is a target too, named format-NAME. It starts from content.txt and
from those files under --seeds that are of its format, and its findings belong in content.txt.
"""
import argparse
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote_from_bytes, unquote_to_bytes

from harness import BUILD

CORPORA = Path(__file__).parent / "corpus"
PRINTABLE = bytes(range(32, 127)).replace(b"%", b"")
# A huge allocation fails, as under the scanner's limit on memory. libarchive asks for what a header claims.
SANITIZER = {"ASAN_OPTIONS": "allocator_may_return_null=1:max_allocation_size_mb=1024"}


def format_targets() -> list[str]:
    return [f"format-{name}" for name in subprocess.check_output([BUILD / "tools/list_formats", "--names"], text=True).split()]


def fuzz(target: str, seconds: int, seeds: list[Path]) -> bool:
    is_format = target.startswith("format-")
    folder = BUILD / "corpus" / target
    folder.mkdir(parents=True, exist_ok=True)
    for number, line in enumerate((CORPORA / ("content.txt" if is_format else f"{target}.txt")).read_bytes().splitlines()):
        (folder / f"seed-{number}").write_bytes(unquote_to_bytes(line))
    finding = folder.with_suffix(".finding")
    finding.unlink(missing_ok=True)
    inputs = seeds if is_format else ["-max_len=4096"]
    result = subprocess.run([BUILD / "fuzz/fuzz", folder, *inputs, f"-max_total_time={seconds}", "-timeout=60", f"-exact_artifact_path={finding}"],
                            env={**os.environ, **SANITIZER, "FUZZ_TARGET": target, "CMOCKA_TEST_ABORT": "1"}, capture_output=True, text=True, errors="replace")
    folder.with_suffix(".log").write_text(result.stderr)
    runs, edges = ["0", "0"] if not (progress := re.findall(r"^#(\d+).* cov: (\d+)", result.stderr, re.MULTILINE)) else progress[-1]
    print(f"{target}: {int(runs):,} runs, {int(edges):,} edges{', FAILED; see ' + str(folder.with_suffix('.log')) if result.returncode else ''}", flush=True)
    if result.returncode and finding.exists():
        print(quote_from_bytes(finding.read_bytes(), PRINTABLE), flush=True)
    return result.returncode == 0


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("targets", nargs="*", default=sorted(path.stem for path in CORPORA.iterdir()) + format_targets())
    parser.add_argument("--seeds", type=Path, action="append", default=[], metavar="DIR")
    parser.add_argument("--seconds", type=int, default=300)
    options = parser.parse_args()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return 0 if all(list(pool.map(lambda target: fuzz(target, options.seconds, options.seeds), options.targets))) else 1


if __name__ == "__main__":
    sys.exit(main())
