"""The whole daemon beside clamd, with the same feed, two threads each, and no verdict cache."""
import contextlib
import json
import os
import re
import shutil
import subprocess
import threading
import time
from pathlib import Path
from typing import Any, Callable, Iterator

from bench import Inputs, Row, best_in_turns, made_up, timed
from bench.planting import copied
from harness import BUILD, MARKER, SIGSIFT, Daemon, accepts_connections, exchange, instream, memory_of, signature_file, wait_for

OFFICIAL_ENTRIES, OFFICIAL_LOGICAL = 6_900_000, 290_000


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


def scan_tree(socket: Path, tree: Path, may_refuse: bool = False) -> set[bytes]:
    """Returns the files that a signature has hit."""
    replies = exchange(socket, b"zMULTISCAN %s\0" % bytes(tree), seconds=None)
    assert may_refuse or b" ERROR\0" not in replies, replies[:1000]
    return set(re.findall(rb"([^\0]*): (?!Heuristics\.)\S+ FOUND\0", replies))


def whole_feed(inputs: Inputs) -> Iterator[Row]:
    with Daemon(inputs.scratch / "feed-daemon", signatures=[inputs.feed]) as daemon, Clamd(inputs.scratch, inputs.feed) as clamd:
        for tree in [inputs.corpus, *sorted(path for path in inputs.corpus.iterdir() if path.is_dir())]:
            (ours, our_hits), (theirs, their_hits) = best_in_turns(2, lambda: scan_tree(daemon.socket, tree), lambda: scan_tree(clamd.socket, tree))
            inputs.check_hits(tree, our_hits, their_hits)
            yield Row(f"Whole feed, {'all files' if tree == inputs.corpus else tree.name + '/'}", f"{ours:.2f} s", f"clamd {theirs:.1f} s", theirs / ours)
        with Daemon(inputs.scratch / "lone-daemon", signatures=[inputs.feed], threads=1) as lone:
            (one, _), (two, _) = best_in_turns(5, lambda: scan_tree(lone.socket, inputs.corpus), lambda: scan_tree(daemon.socket, inputs.corpus))
    yield Row("Two threads against one", f"{two:.2f} s", f"one thread {one:.2f} s", one / two, is_charted=False)


def documents(inputs: Inputs) -> Iterator[Row]:
    tree = inputs.documents
    with Daemon(inputs.scratch / "feed-daemon", signatures=[inputs.feed]) as daemon, Clamd(inputs.scratch, inputs.feed) as clamd:
        # Encrypted files are errors to our clamd clients.
        (ours, our_hits), (theirs, their_hits) = best_in_turns(2, lambda: scan_tree(daemon.socket, tree, True), lambda: scan_tree(clamd.socket, tree))
        scanned = daemon.status()["files_scanned"] // 2
    inputs.check_hits(tree, our_hits, their_hits)
    assert scanned == sum(path.is_file() for path in tree.rglob("*"))
    yield Row(f"Whole feed, {scanned} documents, mails and archives", f"{ours:.2f} s", f"clamd {theirs:.1f} s", theirs / ours)


def one_archive(inputs: Inputs) -> Iterator[Row]:
    """Its only marker is packed once more, so that the tar's own bytes are clean, as nearly all are."""
    tree, archive = inputs.scratch / "loose", inputs.scratch / "loose.tar.gz"
    folders = [name for name in ("pe", "text") if (inputs.corpus / name).exists()] or ["."]
    for name in folders:
        shutil.copytree(inputs.corpus / name, tree / name, ignore=lambda top, names: [one for one in names if bytes(Path(top, one)) in inputs.planted])
    marked = shutil.copy(inputs.documents / "planted.docx", tree)
    subprocess.run(["tar", "-czf", archive, "-C", tree, "."], check=True)
    os.sync()
    with Daemon(inputs.scratch / "feed-daemon", signatures=[inputs.feed]) as daemon:
        (loose, loose_hits), (packed, hits) = best_in_turns(5, lambda: scan_tree(daemon.socket, tree), lambda: scan_tree(daemon.socket, archive))
    assert (loose_hits, hits) == ({marked.encode()}, {bytes(archive)})
    shutil.rmtree(tree)
    yield Row(f"One .tar.gz of {' and '.join(name + '/' for name in folders)}", f"{packed:.2f} s", f"the loose files {loose:.2f} s", loose / packed, is_charted=False)


def one_small_file(inputs: Inputs) -> Iterator[Row]:
    """Both clients ask our daemon."""
    file, conf = inputs.scratch / "small-file", inputs.scratch / "clamdscan.conf"
    file.write_bytes(MARKER)
    with Daemon(inputs.scratch / "feed-daemon", signatures=[inputs.feed]) as daemon:
        conf.write_text(f"LocalSocket {daemon.socket}\n")
        commands = [[SIGSIFT, "--socket", daemon.socket, "scan", file], ["clamdscan", "--config-file", conf, "--fdpass", file]]
        (ours, our_exit), (theirs, their_exit) = best_in_turns(200, *(lambda command=command: subprocess.run(command, capture_output=True).returncode for command in commands))
    assert our_exit == their_exit == 1
    yield Row("`sigsift scan` of one small file", f"{ours * 1000:.1f} ms", f"clamdscan {theirs * 1000:.1f} ms", theirs / ours)


def streams(inputs: Inputs) -> Iterator[Row]:
    text = b"".join(path.read_bytes() for path in sorted(inputs.corpus.rglob("*.pm"))[:400]).replace(MARKER, b"").ljust(1 << 20)
    payload = inputs.scratch / "payload"

    def measure(socket: Path) -> dict:
        return json.loads(subprocess.run([BUILD / "bin/bench_streams", socket, payload, "8", "4"], stdout=subprocess.PIPE, check=True).stdout)

    def show(result: dict) -> str:
        return f"{result['per_second']:,.0f}/s; median {result['median_us'] / 1000:.1f} ms, p99 {result['p99_us'] / 1000:.1f} ms"

    with Daemon(inputs.scratch / "feed-daemon", signatures=[inputs.feed]) as daemon, Clamd(inputs.scratch, inputs.feed) as clamd:
        for label, size in [("4 KB", 4096), ("1 MB", 1 << 20)]:
            assert all(exchange(each.socket, instream(text[:size] + MARKER), seconds=None).endswith(b"FOUND\0") for each in (daemon, clamd))
            payload.write_bytes(text[:size])
            ours, theirs = measure(daemon.socket), measure(clamd.socket)
            yield Row(f"{label} streams of text, 8 clients", show(ours), f"clamd {show(theirs)}", ours["per_second"] / theirs["per_second"])


def peak_memory(pids: Callable[[], list[int]], action: Callable[[], Any]) -> int:
    thread = threading.Thread(target=action)
    thread.start()
    peak = 0
    while thread.is_alive():
        peak = max(peak, memory_of(pids()))
        time.sleep(0.02)
    return peak


def padded_feed(inputs: Inputs) -> Path:
    def missing(wanted: int, pattern: str) -> int:
        return max(0, wanted // (10 if inputs.is_quick else 1) - sum(path.read_bytes().count(b"\n") for path in folder.glob(pattern)))

    folder = copied(inputs.feed, inputs.scratch / "padded")
    made_up.add_logical(folder, missing(OFFICIAL_LOGICAL, "*.ldb"))
    made_up.add_digests(folder, missing(OFFICIAL_ENTRIES, "*"))
    subprocess.run(["find", folder, "-empty", "-delete"], check=True)
    os.sync()
    return folder


def start_and_memory(inputs: Inputs) -> Iterator[Row]:
    feed = padded_feed(inputs)
    with contextlib.ExitStack() as stack:
        their_start, clamd = timed(lambda: stack.enter_context(Clamd(inputs.scratch, feed)))
        their_scan, their_hits = timed(lambda: scan_tree(clamd.socket, inputs.corpus))
        their_rest = memory_of([clamd.process.pid])
        their_peak = peak_memory(lambda: [clamd.process.pid], lambda: (exchange(clamd.socket, b"zRELOAD\0"), time.sleep(1.5 * their_start)))

    def add_signature(name: str) -> None:
        (feed / f"{name}.yaml").write_text(signature_file(**{name: b"one small change"}))
        daemon.run("reload").check_returncode()

    daemon = Daemon(inputs.scratch / "padded-daemon", signatures=[feed])
    cold = timed(daemon.start)[0]
    daemon.stop()
    os.sync()
    with contextlib.ExitStack() as stack:
        warm = timed(lambda: stack.enter_context(daemon))[0]
        status = daemon.status()
        assert status["from_cache"]
        scan, our_hits = timed(lambda: scan_tree(daemon.socket, inputs.corpus))
        busy = peak_memory(daemon.pids, lambda: scan_tree(daemon.socket, inputs.corpus))
        time.sleep(0.5)
        rest = memory_of(daemon.pids())
        peak = peak_memory(daemon.pids, lambda: add_signature("First"))
        reload = timed(lambda: add_signature("Second"))[0]
        assert daemon.status()["signatures"] == status["signatures"] + 2
    inputs.check_hits(inputs.corpus, our_hits, their_hits)
    shutil.rmtree(feed)
    yield Row(f"Padded to {status['signatures'] / 1e6:.1f} million signatures: all files", f"{scan:.2f} s", f"clamd {their_scan:.1f} s", their_scan / scan)
    yield Row("Padded: start without the cache", f"{cold:.2f} s", f"clamd {their_start:.1f} s", their_start / cold)
    yield Row("Padded: start from the cache", f"{warm:.2f} s", f"clamd {their_start:.1f} s", their_start / warm)
    yield Row("Padded: reload after adding one signature", f"{reload:.2f} s", f"a start without the cache {cold:.2f} s", cold / reload, is_charted=False)
    yield Row("Padded: memory while scanning the files", f"{busy / 1e6:.0f} MB", f"clamd {their_rest / 1e6:,.0f} MB", their_rest / busy)
    yield Row("Padded: memory after scanning the files", f"{rest / 1e6:.0f} MB", f"clamd {their_rest / 1e6:,.0f} MB", their_rest / rest)
    yield Row("Padded: memory at the peak of that reload", f"{peak / 1e6:.0f} MB", f"clamd {their_peak / 1e6:,.0f} MB", their_peak / peak)
