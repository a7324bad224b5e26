"""Many small files, and the watcher's latency, memory and rest."""
import os
import shutil
import subprocess
import time
from pathlib import Path
from typing import Callable, Iterator

from bench import Inputs, Row, best_in_turns, timed
from harness import EICAR, Daemon, connect, memory_of


def fill(top: Path, folders: int, each: int, content_of: Callable[[int], bytes]) -> None:
    for number in range(folders):
        folder = top / str(number // 300) / str(number)
        folder.mkdir(parents=True)
        for index in range(each):
            (folder / f"file-{index}").write_bytes(content_of(number * each + index))


def small_files(inputs: Inputs) -> Iterator[Row]:
    count = 10_000 if inputs.is_quick else 100_000
    sample = b"".join(path.read_bytes()[:40_960] for path in sorted(inputs.corpus.rglob("*")) if path.is_file())
    tree = inputs.scratch / "small"
    fill(tree, count // 100, 100, lambda number: memoryview(sample)[number * 4099 % (len(sample) - 4096):][:4096])
    os.sync()
    reading = ["find", tree, "-type", "f", "-exec", "cat", "{}", "+"]
    with Daemon(inputs.scratch / "small-daemon") as daemon:
        (ours, _), (theirs, _) = best_in_turns(3, lambda: daemon.run("scan", tree), lambda: subprocess.run(reading, stdout=subprocess.DEVNULL))
        assert daemon.status()["files_scanned"] == 3 * count
    shutil.rmtree(tree)
    yield Row(f"{count:,} files of 4 KB, default signatures", f"{ours:.2f} s", f"find and cat {theirs:.2f} s", theirs / ours)


def close_to_event(daemon: Daemon, folder: Path) -> list[float]:
    delays = []
    with connect(daemon.socket) as connection:
        connection.sendall(b'{"command":"events","follow":true}\n')
        events = connection.makefile()
        for number in range(500):
            time.sleep(0.01)
            (folder / f"eicar-{number}").write_bytes(EICAR)
            delay, line = timed(events.readline)
            assert f'/eicar-{number}"' in line
            delays.append(delay * 1000)
    return sorted(delays)


def processor_ms(pids: list[int]) -> float:
    return sum(int(path.read_text().split()[0]) for pid in pids for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e6


def latency_and_memory(inputs: Inputs) -> Iterator[Row]:
    tree = inputs.scratch / "watched"
    tree.mkdir()
    os.sync()
    with Daemon(inputs.scratch / "latency-daemon", watch=[tree]) as daemon:
        delays = close_to_event(daemon, tree)
    yield Row("From close to a durable event", f"median {delays[250]:.1f} ms, p99 {delays[495]:.1f} ms")

    folders = 10_000 if inputs.is_quick else 100_000
    fill(tree, folders, 10, lambda _: b"")
    with Daemon(inputs.scratch / "large-daemon", watch=[tree]) as daemon:
        seconds, status = timed(lambda: daemon.settle(1800))
        assert status["files_scanned"] >= 10 * folders
        time.sleep(2)
        before = processor_ms(daemon.pids())
        time.sleep(10)
        busy = (processor_ms(daemon.pids()) - before) / 100
        yield Row(f"Watching {folders:,} folders and {10 * folders:,} files ({status['watch']['polled_folders']:,} folders polled)",
                  f"{memory_of(daemon.pids()) / 1e6:.0f} MB; first walk {seconds:.0f} s; {busy:.2f}% of a core at rest")
    shutil.rmtree(tree)
