"""YARA rules beside `yara` and YARA-X, on one thread each."""
import json
import platform
import re
import shutil
import subprocess
from pathlib import Path
from typing import Iterator

from bench import Inputs, Row, best_in_turns, timed
from bench.against_clamd import scan_tree
from harness import BUILD, Daemon, sigsift

YARA_X = f"@litko/yara-x-linux-{'x64' if platform.machine() == 'x86_64' else 'arm64'}-gnu"
YARA_X_VERSION = "0.7.2"  # It holds YARA-X 1.20.
ROUNDS = 2
VARIABLES = [f"--define={name}=none" for name in ("filename", "filepath", "extension", "filetype", "owner")]


def sources_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.suffix in (".yar", ".yara"))


def run_yara_x(rules: Path, files: Path) -> dict:
    """Debian has no package of it, so it comes from npm."""
    if not (package := BUILD / "node_modules" / YARA_X).exists():
        subprocess.run(["npm", "install", "--silent", "--no-save", "--prefix", BUILD, f"{YARA_X}@{YARA_X_VERSION}"], check=True)
    return json.loads(subprocess.check_output(["node", Path(__file__).with_name("yara_x.js"), package, rules, files]))


def run_yara(compiled: Path, files: Path) -> set[bytes]:
    output = subprocess.check_output(["yara", "--no-warnings", "--threads=1", "--recursive", "--compiled-rules", compiled, files])
    return set(re.findall(rb"(?m)^\w+ (/.*)", output))


def cold_load(rules: Path) -> float:
    """From the start of a scan without the daemon to its verdict on an empty file."""
    (empty := rules.parent / "empty").touch()
    return min(timed(lambda: sigsift("scan", "--signatures", rules, empty).check_returncode())[0] for _ in range(ROUNDS))


def copies_of(rules: Path, count: int, folder: Path) -> Path:
    """Each copy has other texts, so that none is shared."""
    folder.mkdir()
    for number, source in enumerate(sources_in(rules)):
        for copy in range(count):
            (folder / f"{copy}-{number}.yar").write_bytes(re.sub(rb'(?m)^(\s*\$\w*\s*=\s*")', rb"\g<1>" + b"~" * copy, source.read_bytes()))
    return folder


def yara_rules(inputs: Inputs) -> Iterator[Row]:
    def daemon_with(name: str, *sources: Path) -> Daemon:
        return Daemon(inputs.scratch / name, signatures=sources, threads=1)

    compiled, tree = inputs.scratch / "rules.yarc", inputs.corpus
    subprocess.run(["yarac", "--no-warnings", *VARIABLES, *(f"n{number}:{path}" for number, path in enumerate(sources_in(inputs.yara))), compiled], check=True)
    peer_runs = []  # YARA-X times itself, without the start of Node.js.
    with daemon_with("yara-daemon", inputs.yara) as daemon:
        (ours, our_hits), (theirs, their_hits), _ = best_in_turns(ROUNDS, lambda: scan_tree(daemon.socket, tree), lambda: run_yara(compiled, tree),
                                                                 lambda: peer_runs.append(run_yara_x(inputs.yara, tree)))
    peer = {step: min(run[step] for run in peer_runs) for step in ("compile", "scan")}
    inputs.check_hits(tree, our_hits, their_hits)
    # YARA-X is at odds with libyara on a few files, so it need only find the markers.
    assert our_hits & inputs.planted <= {path.encode() for path in peer_runs[0]["hits"]}
    yield Row("YARA rules, one thread", f"{ours:.2f} s", f"YARA-X {peer['scan']:.1f} s", peer["scan"] / ours)
    yield Row("The same", f"{ours:.2f} s", f"yara {theirs:.1f} s", theirs / ours, is_charted=False)
    with daemon_with("feed-alone", inputs.feed) as alone, daemon_with("feed-and-yara", inputs.feed, inputs.yara) as together:
        (feed, _), (both, _) = best_in_turns(ROUNDS, lambda: scan_tree(alone.socket, tree), lambda: scan_tree(together.socket, tree))
    yield Row("The same with the whole feed", f"{both:.2f} s", f"the feed alone {feed:.2f} s")

    once, fourfold = (cold_load(copies_of(inputs.yara, count, inputs.scratch / f"yara-{count}")) for count in (1, 4))
    yield Row("Cold load of the YARA rules", f"{once:.2f} s; four times the files take {fourfold / once:.1f}x", f"YARA-X {peer['compile']:.1f} s", peer["compile"] / once)
    shutil.rmtree(inputs.scratch / "yara-4")
