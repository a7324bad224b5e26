"""What blocking adds to opens and to a build, beside no listener and beside clamonacc with clamd."""
import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Callable, Iterator

from bench import Inputs, Row, timed
from bench.against_clamd import Clamd
from harness import EICAR, ROOT, Daemon, wait_for
from harness.private_mounts import mount_ext4, private_mounts

SMALL_FILES = 300
ROUNDS = 3


def is_denied(path: Path) -> bool:
    try:
        os.close(os.open(path, os.O_RDONLY))
    except PermissionError:
        return True
    return False


def await_guarding(folder: Path) -> None:
    """Also proves that the listener does block there."""
    (folder.parent / "eicar").write_bytes(EICAR)
    (folder.parent / "eicar").rename(folder / "eicar")
    wait_for(lambda: is_denied(folder / "eicar"), 120)
    (folder / "eicar").unlink()


@contextlib.contextmanager
def no_listener(inputs: Inputs, folder: Path) -> Iterator[None]:
    yield


@contextlib.contextmanager
def sigsift_blocking(inputs: Inputs, folder: Path) -> Iterator[None]:
    with Daemon(inputs.scratch / "blocking-daemon", signatures=[inputs.feed, ROOT / "signatures"], watch=[{"path": folder, "block": "open"}]) as daemon:
        await_guarding(folder)
        yield
        assert sum(daemon.status()["access"]["unscanned"].values()) == 0


@contextlib.contextmanager
def clamonacc_blocking(inputs: Inputs, folder: Path) -> Iterator[None]:
    """clamd has its verdict cache here, since clamonacc asks it at every open."""
    feed = inputs.scratch / "feed-with-eicar"
    shutil.copytree(inputs.feed, feed, dirs_exist_ok=True)
    (feed / "eicar.ndb").write_text(f"Eicar:0:0:{EICAR.hex()}\n")
    clamd = Clamd(inputs.scratch, feed)
    clamd.config.write_text(clamd.config.read_text().replace("DisableCache yes\n", "")
                            + f"OnAccessIncludePath {folder}\nOnAccessPrevention yes\nOnAccessExcludeUname nobody\n")
    with clamd, subprocess.Popen(["/usr/sbin/clamonacc", "--foreground", "--fdpass", "-c", clamd.config],
                                 stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as listener:
        try:
            await_guarding(folder)
            yield
        finally:
            listener.kill()


def microseconds_to_open(path: Path) -> float:
    name = os.fsencode(path)
    started = time.perf_counter_ns()
    os.close(os.open(name, os.O_RDONLY))
    return (time.perf_counter_ns() - started) / 1000


def known_file(folder: Path) -> float:
    (folder / "known").write_bytes((ROOT / "README.md").read_bytes())
    time.sleep(0.5)
    return statistics.median(microseconds_to_open(folder / "known") for _ in range(5000))


def first_open(folder: Path) -> float:
    """Each is opened at once after it was written, so that no scan in the background has seen it."""
    text = (ROOT / "docs/scanning.md").read_bytes()[:4080]
    times = []
    for number in range(SMALL_FILES):
        (folder / str(number)).write_bytes(text + os.urandom(8).hex().encode())
        times.append(microseconds_to_open(folder / str(number)))
    return statistics.median(times)


def unpack_and_compile(folder: Path) -> float:
    """All of sigsift's source is unpacked, and a tenth of it compiled. clamonacc misses files in folders that it has not marked yet, which favours it."""
    script = "tar -xf ../source.tar && cmake -S . -B made -G Ninja -DCMAKE_BUILD_TYPE=Debug && ninja -C made -j2 common"
    return timed(lambda: subprocess.run(script, shell=True, cwd=folder, check=True, capture_output=True))[0]


def blocking(inputs: Inputs) -> Iterator[Row]:
    if os.geteuid() != 0:
        print("The group block needs root, and is left out.", file=sys.stderr)
        return
    works: list[Callable[[Path], float]] = [known_file, first_open, unpack_and_compile]
    listeners = [no_listener, sigsift_blocking, clamonacc_blocking]
    results: dict[tuple, list[float]] = {}
    with private_mounts():
        disk = mount_ext4(inputs.scratch / "guarded")
        subprocess.run(f"git ls-files -z | tar --null -T - -cf {disk}/source.tar", shell=True, cwd=ROOT, check=True)
        for listener in listeners * (1 if inputs.is_quick else ROUNDS):
            (disk / "folder").mkdir()
            with listener(inputs, disk / "folder"):
                for work in works:
                    results.setdefault((work, listener), []).append(work(disk / "folder"))
            shutil.rmtree(disk / "folder")
        subprocess.run(["umount", disk], check=True)
    (bare, ours, theirs), first, build = ([min(results[work, listener]) for listener in listeners] for work in works)
    yield Row("Blocking: opening a known file", f"{ours:.1f} µs", f"no listener {bare:.1f} µs", bare / ours, is_charted=False)
    yield Row("Blocking: the same", f"{ours:.1f} µs", f"clamonacc {theirs:,.0f} µs", theirs / ours)
    yield Row("Blocking: the first open of 4 KB", f"{first[1]:.0f} µs", f"clamonacc {first[2]:,.0f} µs; no listener {first[0]:.1f} µs", first[2] / first[1])
    added = [seconds - build[0] for seconds in build]
    yield Row(f"Blocking: time added to unpacking and compiling, which takes {build[0]:.1f} s", f"{added[1]:.2f} s", f"clamonacc {added[2]:.1f} s",
              added[2] / added[1] if added[1] > 0.05 else None, is_charted=False)
