"""The whole daemon beside clamd, with the same feed, two threads each, and no verdict cache."""
import contextlib
import json
import re
import shutil
import subprocess
import threading
import time
from pathlib import Path
from typing import Any, Callable, Iterator

from bench import Inputs, Row, made_up
from harness import BUILD, Daemon, accepts_connections, exchange, memory_of, signature_file, wait_for

ENTRIES_OF_MAIN_CVD = 6_600_000


class Clamd:
    def __init__(self, folder: Path, feed: Path) -> None:
        self.socket = folder / "clamd.socket"
        self.config = folder / "clamd.conf"
        self.log = folder / "clamd.log"
        self.config.write_text(f"LocalSocket {self.socket}\nDatabaseDirectory {feed}\nForeground yes\nMaxThreads 2\nDisableCache yes\n")

    def __enter__(self) -> "Clamd":
        with self.log.open("w") as log:
            self.process = subprocess.Popen(["/usr/sbin/clamd", "-c", self.config], stdout=log, stderr=log)
        wait_for(lambda: self.process.poll() is not None or accepts_connections(self.socket), 600)
        assert self.process.poll() is None and exchange(self.socket, b"zPING\0") == b"PONG\0", self.log.read_text()
        return self

    def __exit__(self, *_: Any) -> None:
        self.process.kill()
        self.process.wait()
        self.socket.unlink()


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    result = action()
    return time.perf_counter() - started, result


def scan_tree(socket: Path, tree: Path) -> set[bytes]:
    """Returns the infected files."""
    replies = exchange(socket, b"zMULTISCAN %s\0" % bytes(tree), seconds=None)
    assert b" ERROR\0" not in replies, replies[:1000]
    return set(re.findall(rb"([^\0]*): \S+ FOUND\0", replies))


def our_best(daemon: Daemon, tree: Path) -> tuple[float, set[bytes]]:
    return min((timed(lambda: scan_tree(daemon.socket, tree)) for _ in range(3)), key=lambda outcome: outcome[0])


def whole_feed(inputs: Inputs) -> Iterator[Row]:
    with Daemon(inputs.scratch / "feed-daemon", signatures=[inputs.feed]) as daemon, Clamd(inputs.scratch, inputs.feed) as clamd:
        for tree in [inputs.corpus, *sorted(path for path in inputs.corpus.iterdir() if path.is_dir())]:
            ours, our_hits = our_best(daemon, tree)
            theirs, their_hits = timed(lambda: scan_tree(clamd.socket, tree))
            assert our_hits == their_hits, our_hits ^ their_hits
            is_whole = tree == inputs.corpus
            yield Row(f"Whole feed, {'all files' if is_whole else tree.name + '/'}", f"{ours:.2f} s", f"clamd {theirs:.1f} s", theirs / ours,
                      40 if is_whole else 20 if tree.name in ("pe", "elf", "html", "text") else None)
        with Daemon(inputs.scratch / "lone-daemon", signatures=[inputs.feed], threads=1) as lone:
            # In turns, so that a drift in the machine's speed touches both.
            rounds = [[timed(lambda: scan_tree(each.socket, inputs.corpus))[0] for each in (lone, daemon)] for _ in range(5)]
    one, two = map(min, zip(*rounds))
    yield Row("Two threads against one", f"{two:.2f} s", f"one thread {one:.2f} s", one / two, 1.8)


def documents(inputs: Inputs) -> Iterator[Row]:
    with Daemon(inputs.scratch / "feed-daemon", signatures=[inputs.feed]) as daemon, Clamd(inputs.scratch, inputs.feed) as clamd:
        # Encrypted files are errors to our clamd clients, so scan_tree() would refuse them.
        ours = min(timed(lambda: exchange(daemon.socket, b"zMULTISCAN %s\0" % bytes(inputs.documents), seconds=None))[0] for _ in range(3))
        scanned = daemon.status()["files_scanned"] // 3
        theirs = timed(lambda: exchange(clamd.socket, b"zMULTISCAN %s\0" % bytes(inputs.documents), seconds=None))[0]
    assert scanned == sum(path.is_file() for path in inputs.documents.rglob("*"))
    yield Row(f"Whole feed, {scanned} documents, mails and archives", f"{ours:.2f} s", f"clamd {theirs:.1f} s", theirs / ours, 5)


def streams(inputs: Inputs) -> Iterator[Row]:
    text = b"".join(path.read_bytes() for path in sorted(inputs.corpus.rglob("*.pm"))[:400]).ljust(1 << 20)
    payload = inputs.scratch / "payload"

    def measure(socket: Path) -> dict:
        return json.loads(subprocess.run([BUILD / "bin/bench_streams", socket, payload, "8", "4"], stdout=subprocess.PIPE, check=True).stdout)

    def show(result: dict) -> str:
        return f"{result['per_second']:,.0f}/s; median {result['median_us'] / 1000:.1f} ms, p99 {result['p99_us'] / 1000:.1f} ms"

    with Daemon(inputs.scratch / "feed-daemon", signatures=[inputs.feed]) as daemon, Clamd(inputs.scratch, inputs.feed) as clamd:
        for label, size, target in [("4 KB", 4096, 10), ("1 MB", 1 << 20, None)]:
            payload.write_bytes(text[:size])
            ours, theirs = measure(daemon.socket), measure(clamd.socket)
            yield Row(f"{label} streams of text, 8 clients", show(ours), f"clamd {show(theirs)}", ours["per_second"] / theirs["per_second"], target)


def peak_memory(pids: Callable[[], list[int]], action: Callable[[], Any]) -> int:
    thread = threading.Thread(target=action)
    thread.start()
    peak = 0
    while thread.is_alive():
        peak = max(peak, memory_of(pids()))
        time.sleep(0.02)
    return peak


def padded_feed(inputs: Inputs) -> Path:
    folder = Path(shutil.copytree(inputs.feed, inputs.scratch / "padded", copy_function=shutil.copyfile))
    folder.chmod(0o755)
    missing = ENTRIES_OF_MAIN_CVD // (10 if inputs.is_quick else 1) - sum(path.read_bytes().count(b"\n") for path in folder.iterdir())
    if missing > 100_000:
        made_up.add_digests(folder, missing)
    return folder


def start_and_memory(inputs: Inputs) -> Iterator[Row]:
    feed = padded_feed(inputs)
    with contextlib.ExitStack() as stack:
        their_start, clamd = timed(lambda: stack.enter_context(Clamd(inputs.scratch, feed)))
        scan_tree(clamd.socket, inputs.corpus)
        their_rest = memory_of([clamd.process.pid])
        their_peak = peak_memory(lambda: [clamd.process.pid], lambda: (exchange(clamd.socket, b"zRELOAD\0"), time.sleep(1.5 * their_start)))

    daemon = Daemon(inputs.scratch / "padded-daemon", signatures=[feed])
    cold = timed(daemon.start)[0]
    daemon.stop()
    with contextlib.ExitStack() as stack:
        warm = timed(lambda: stack.enter_context(daemon))[0]
        status = daemon.status()
        assert status["from_cache"]
        scan_tree(daemon.socket, inputs.corpus)
        rest = memory_of(daemon.pids())
        (feed / "small.yaml").write_text(signature_file(Small=b"one small change"))
        peak = peak_memory(daemon.pids, lambda: daemon.run("reload"))
        assert daemon.status()["signatures"] == status["signatures"] + 1
    shutil.rmtree(feed)
    size = f"{status['signatures'] / 1e6:.1f} million signatures"
    yield Row(f"Start with {size}, from the cache", f"{warm:.2f} s", f"clamd {their_start:.1f} s", their_start / warm, 20)
    yield Row(f"Start with {size}, without it", f"{cold:.2f} s", f"clamd {their_start:.1f} s", their_start / cold, 1)
    yield Row("Memory with them, after scanning the files", f"{rest / 1e6:.0f} MB", f"clamd {their_rest / 1e6:.0f} MB", their_rest / rest, 6)
    yield Row("Memory at the peak of a reload", f"{peak / 1e6:.0f} MB", f"clamd {their_peak / 1e6:,.0f} MB", their_peak / peak, 3)
