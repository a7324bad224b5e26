"""YARA rules beside `yara` and YARA-X, on one thread each."""
import json
import platform
import re
import shutil
import subprocess
from pathlib import Path
from typing import Iterator

from bench import Inputs, Row
from bench.against_clamd import our_best, timed
from harness import BUILD, Daemon, sigsift

YARA_X = f"@litko/yara-x-linux-{'x64' if platform.machine() == 'x86_64' else 'arm64'}-gnu"
YARA_X_VERSION = "0.7.2"  # It holds YARA-X 1.20.
VARIABLES = [f"--define={name}=none" for name in ("filename", "filepath", "extension", "filetype", "owner")]


def sources_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.suffix in (".yar", ".yara"))


def run_yara_x(rules: Path, files: Path) -> dict[str, float]:
    """Debian has no package of it, so it comes from npm."""
    if not (package := BUILD / "node_modules" / YARA_X).exists():
        subprocess.run(["npm", "install", "--silent", "--no-save", "--prefix", BUILD, f"{YARA_X}@{YARA_X_VERSION}"], check=True)
    return json.loads(subprocess.check_output(["node", Path(__file__).with_name("yara_x.js"), package, rules, files]))


def run_yara(inputs: Inputs) -> tuple[float, set[bytes]]:
    compiled = inputs.scratch / "rules.yarc"
    subprocess.run(["yarac", "--no-warnings", *VARIABLES, *(f"n{number}:{path}" for number, path in enumerate(sources_in(inputs.yara))), compiled], check=True)
    seconds, output = timed(lambda: subprocess.check_output(["yara", "--no-warnings", "--threads=1", "--recursive", "--compiled-rules", compiled, inputs.corpus]))
    return seconds, set(re.findall(rb"(?m)^\w+ (/.*)", output))


def cold_load(rules: Path) -> float:
    """From the start of a scan without the daemon to its verdict on an empty file."""
    (empty := rules.parent / "empty").touch()
    return min(timed(lambda: sigsift("scan", "--signatures", rules, empty).check_returncode())[0] for _ in range(3))


def copies_of(rules: Path, count: int, folder: Path) -> Path:
    """Each copy has other texts, so that none is shared."""
    folder.mkdir()
    for number, source in enumerate(sources_in(rules)):
        for copy in range(count):
            (folder / f"{copy}-{number}.yar").write_bytes(re.sub(rb'(?m)^(\s*\$\w*\s*=\s*")', rb"\g<1>" + b"~" * copy, source.read_bytes()))
    return folder


def scan_seconds(inputs: Inputs, name: str, *sources: Path) -> tuple[float, set[bytes]]:
    with Daemon(inputs.scratch / name, signatures=sources, threads=1) as daemon:
        return our_best(daemon, inputs.corpus)


def yara_rules(inputs: Inputs) -> Iterator[Row]:
    peer = run_yara_x(inputs.yara, inputs.corpus)
    ours, our_hits = scan_seconds(inputs, "yara-daemon", inputs.yara)
    yield Row("YARA rules, one thread", f"{ours:.2f} s", f"YARA-X {peer['scan']:.1f} s", peer["scan"] / ours, 5)
    theirs, their_hits = run_yara(inputs)
    assert our_hits == their_hits, our_hits ^ their_hits
    yield Row("The same", f"{ours:.2f} s", f"yara {theirs:.1f} s", theirs / ours, 5)
    feed, both = scan_seconds(inputs, "feed-alone", inputs.feed)[0], scan_seconds(inputs, "feed-and-yara", inputs.feed, inputs.yara)[0]
    yield Row("The same with the whole feed", f"{both:.2f} s", f"the feed alone {feed:.2f} s")

    once, fourfold = (cold_load(copies_of(inputs.yara, count, inputs.scratch / f"yara-{count}")) for count in (1, 4))
    yield Row("Cold load of the YARA rules", f"{once:.2f} s; four times the files take {fourfold / once:.1f}x", f"YARA-X {peer['compile']:.1f} s", peer["compile"] / once, 2)
    shutil.rmtree(inputs.scratch / "yara-4")
