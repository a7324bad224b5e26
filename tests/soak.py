"""./run soak [SECONDS]

Everything at once: churn in a watched folder, clients of both protocols, reloads, updates and
killed scanners. Every marker must be reported, no clean file may be, and nothing may grow.
"""
import contextlib
import itertools
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Callable

from harness import MARKER, Daemon, exchange, instream, signature_file, wait_for
from harness.containers import zipped


class Soak:
    def __init__(self, folder: Path) -> None:
        self.folder, self.tree = folder, folder / "tree"
        self.tree.mkdir()
        (folder / "marker.yaml").write_text(signature_file(Marker=MARKER))
        self.daemon = Daemon(folder / "daemon", signatures=[folder / "marker.yaml"], watch=[self.tree], journal_size="4M",
                             feeds=[{"name": "feed", "url": f"file://{folder}/feed.yaml", "unsigned": True}])
        self.seq = 0
        self.done: Counter = Counter()
        self.samples: list[tuple[int, int]] = []

    @staticmethod
    def content(chance: random.Random, is_bad: bool) -> bytes:
        data = chance.randbytes(chance.choice([10, 5000, 300_000])) + MARKER * is_bad
        return zipped({"member": data}) if chance.random() < 0.2 else data

    def churn(self, number: int, chance: random.Random) -> None:
        top = self.tree / f"round{number}"
        for index in range(40):
            path = top / f"d{index % 4}" / f"{'bad' if index % 5 == 0 else 'clean'}-{number}-{index}"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(self.content(chance, index % 5 == 0))
        top = top.rename(self.tree / f"renamed{number}") if number % 2 else top
        missing = {str(path) for path in top.rglob("bad-*")}

        def all_reported() -> bool:
            for event in self.daemon.events(self.seq):
                self.seq = event["seq"]
                assert event["origin"] == "request" or "/bad-" in event["path"], event
                missing.discard(event["path"] if event["verdict"] == "infected" else "")
            return not missing

        wait_for(all_reported, 120)
        shutil.rmtree(top)

    def stream(self, number: int, chance: random.Random) -> None:
        reply = exchange(self.daemon.socket, instream(self.content(chance, number % 10 == 0)))
        assert reply == (b"stream: Marker FOUND\0" if number % 10 == 0 else b"stream: OK\0"), reply

    def scan(self, number: int, chance: random.Random) -> None:
        assert self.daemon.run("scan", "-", input=self.content(chance, number % 2 == 1)).returncode == number % 2

    def reload(self, *_: object) -> None:
        self.daemon.ask("reload")  # It fails if the new scanner is killed while it loads.

    def update(self, number: int, _: random.Random) -> None:
        (self.folder / "feed.yaml").write_text(signature_file(Feed=b"release %d of the feed" % number))
        assert "new version" in self.daemon.run("update").stdout

    def kill(self, _: int, chance: random.Random) -> None:
        with contextlib.suppress(ProcessLookupError, IndexError):
            os.kill(chance.choice(self.daemon.pids()[1:]), signal.SIGKILL)

    def sample(self, *_: object) -> None:
        """Only anonymous memory counts, since its share of the libraries depends on what else runs."""
        status = Path(f"/proc/{self.daemon.process.pid}/status").read_text()
        self.samples.append((int(status.split("RssAnon:")[1].split()[0]) << 10, self.daemon.descriptors()))

    def repeat(self, action: Callable, pause: float, deadline: float) -> None:
        chance = random.Random(action.__name__)
        for number in itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count()):
            action(number, chance)
            self.done[action.__name__] += 1
            time.sleep(pause)

    def run(self, seconds: float) -> None:
        pauses = {self.churn: 0.2, self.stream: 0.02, self.scan: 0.3, self.reload: 3, self.update: 5, self.kill: 4, self.sample: 0.5}
        with self.daemon, ThreadPoolExecutor(len(pauses)) as pool:
            deadline = time.monotonic() + seconds
            for running in [pool.submit(self.repeat, action, pause, deadline) for action, pause in pauses.items()]:
                running.result()
            print(dict(self.done), f"files scanned: {self.daemon.settle()['files_scanned']}")
        quarter = len(self.samples) // 4
        early, late = [[min(column) for column in zip(*self.samples[start:start + quarter])] for start in (quarter, 3 * quarter)]
        print(f"from the second quarter to the last: memory {early[0] / 1e6:.1f} to {late[0] / 1e6:.1f} MB, descriptors {early[1]} to {late[1]}")
        assert late[0] < early[0] + 4e6 and late[1] <= early[1] + 3


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="sigsift-soak-", dir="/tmp") as scratch:
        Soak(Path(scratch)).run(float(sys.argv[1]) if sys.argv[1:] else 1200)
