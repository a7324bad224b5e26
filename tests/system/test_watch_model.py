"""Random system calls in and around a watched folder. Afterwards, the daemon must know all of it.

To try more seeds: SIGSIFT_SEEDS=1000 python3 -m pytest tests/system/test_watch_model.py
"""
import contextlib
import ctypes
import mmap
import os
import random
import re
import shutil
import signal
import stat
import time
from pathlib import Path

import pytest

from harness import exact_path, freeze, signature_file, wait_for

LIBC = ctypes.CDLL(None, use_errno=True)
AT_FDCWD, RENAME_NOREPLACE, RENAME_EXCHANGE = -100, 1, 2
MARKERS = [b"harmless marker number %04d." % number for number in range(600)]


def rename2(source, target, flags):
    if LIBC.renameat2(AT_FDCWD, bytes(source), AT_FDCWD, bytes(target), flags):
        raise OSError(ctypes.get_errno(), "renameat2")


class Scrambler:
    """Each method named do_* makes one change. Few names are used, so that changes collide."""

    def __init__(self, seed, watched, outside):
        self.chance = random.Random(seed)
        self.watched, self.outside = watched, outside
        self.markers = iter(MARKERS)
        self.held = []
        self.history = []

    def everything(self):
        return sorted(path for top in (self.watched, self.outside) for path in top.rglob("*"))

    def existing(self, is_wanted=lambda mode: True):
        return self.chance.choice([path for path in self.everything() if is_wanted(path.lstat().st_mode)])

    def somewhere(self):
        folders = [path for path in self.everything() if stat.S_ISDIR(path.lstat().st_mode)]
        path = self.chance.choice([self.watched, self.watched, self.outside, *folders]) / self.chance.choice("abcd")
        if path.is_symlink() or path.is_fifo():
            path.unlink()
        return path

    def content(self):
        return next(self.markers) if self.chance.random() < 0.7 else b"plain".ljust(len(MARKERS[0]))

    def write(self, fd, how=os.write):
        """A write through a name outside raises no event. Only the periodic walk would find it."""
        name = os.readlink(f"/proc/self/fd/{fd}")
        is_seen = name.startswith(f"{self.watched}/") and not name.endswith(" (deleted)")
        if is_seen or os.fstat(fd).st_nlink <= (not name.endswith(" (deleted)")):
            how(fd, self.content())

    @contextlib.contextmanager
    def opened(self, path, flags):
        fd = os.open(path, flags | os.O_RDWR)
        try:
            yield fd
        finally:
            os.close(fd)

    def do_create(self):
        with self.opened(self.somewhere(), os.O_CREAT) as fd:
            self.write(fd)

    def do_rewrite(self):
        with self.opened(self.existing(stat.S_ISREG), self.chance.choice([0, os.O_APPEND, os.O_TRUNC])) as fd:
            self.write(fd)

    def do_write_through_mapping(self):
        def store(fd, content):
            os.posix_fallocate(fd, 0, len(content))
            with mmap.mmap(fd, len(content)) as mapping:
                mapping[:] = content

        with self.opened(self.existing(stat.S_ISREG), 0) as fd:
            self.write(fd, store)

    def do_copy_in_the_kernel(self):
        def copy(fd, content):
            with open(os.memfd_create("source"), "w+b", buffering=0) as source:
                source.write(content)
                os.sendfile(fd, source.fileno(), 0, len(content))

        with self.opened(self.somewhere(), os.O_CREAT) as fd:
            self.write(fd, copy)

    def do_open_and_hold(self):
        self.held.append(os.open(self.somewhere(), os.O_RDWR | os.O_CREAT))

    def do_write_to_held(self):
        self.write(self.chance.choice(self.held))

    def do_close_held(self):
        os.close(self.held.pop())

    def do_link_nameless(self):
        with self.opened(self.watched, os.O_TMPFILE) as fd:
            os.write(fd, self.content())
            os.link(f"/proc/self/fd/{fd}", self.somewhere(), src_dir_fd=fd)  # Only linkat() follows links.

    def do_truncate(self):
        os.truncate(self.existing(stat.S_ISREG), self.chance.choice([0, 5, 100]))

    def do_mknod(self):
        os.mknod(self.somewhere(), 0o600 | self.chance.choice([stat.S_IFREG, stat.S_IFIFO]))

    def do_mkdir(self):
        self.somewhere().mkdir()

    def do_make_tree(self):
        deepest = self.somewhere() / "a/b"
        deepest.mkdir(parents=True)
        (deepest / "c").write_bytes(self.content())

    def do_link(self):
        os.link(self.existing(stat.S_ISREG), self.somewhere())

    def do_symlink(self):
        self.somewhere().symlink_to(self.outside.parent / "nowhere")

    def do_rename(self):
        rename2(self.existing(), self.somewhere(), self.chance.choice([0, 0, RENAME_NOREPLACE]))

    def do_exchange(self):
        rename2(self.existing(), self.existing(), RENAME_EXCHANGE)

    def do_exchange_folders(self):
        rename2(self.existing(stat.S_ISDIR), self.existing(stat.S_ISDIR), RENAME_EXCHANGE)

    def do_unlink(self):
        self.existing().unlink()

    def do_remove_tree(self):
        folder = self.existing(stat.S_ISDIR)
        (shutil.rmtree if self.chance.random() < 0.3 else os.rmdir)(folder)

    def do_touch(self):
        os.utime(self.existing(), (0, self.chance.randrange(2)), follow_symlinks=False)

    def scramble(self, steps):
        changes = [name for name in dir(self) if name.startswith("do_")] + ["do_rename", "do_exchange"] * 2
        for change in self.chance.choices(changes, k=steps):
            with contextlib.suppress(OSError, IndexError):  # It makes no sense in this tree.
                getattr(self, change)()
                self.history.append(change)
            time.sleep(self.chance.choice([0, 0, 0, 0, 0.001, 0.007, 0.02]))

    def exchange_root(self):
        rename2(self.watched, self.outside, RENAME_EXCHANGE)


def watched_inodes(daemon):
    found = set()
    for info in Path(f"/proc/{daemon.process.pid}/fdinfo").iterdir():
        with contextlib.suppress(OSError):
            found |= {int(inode, 16) for inode in re.findall(r"^inotify wd:\w+ ino:(\w+)", info.read_text(), re.MULTILINE)}
    return found


def what_is_missed(daemon, watched):
    reported = {(exact_path(event), hit["signature"]) for event in daemon.events() for hit in event["hits"]}
    inodes, missed = watched_inodes(daemon), []
    for path in [watched, *watched.rglob("*")]:
        if path.is_dir() and path.stat().st_ino not in inodes:
            missed.append((str(path), "is not watched"))
        elif path.is_file():
            present = {(str(path), f"M{int(number)}") for number in re.findall(rb"harmless marker number (\d+)\.", path.read_bytes())}
            missed += present - reported
    return missed


@pytest.mark.parametrize("seed", range(int(os.environ.get("SIGSIFT_SEEDS", 12))))
def test_nothing_is_missed(make_daemon, signatures, files, folder, seed):
    (signatures / "marker.yaml").write_text(signature_file(**{f"M{number}": marker for number, marker in enumerate(MARKERS)}))
    (folder / "outside").mkdir()
    tree = Scrambler(seed, files, folder / "outside")
    (files / "first").touch()
    os.link(files / "first", files / "second")  # A written link that is renamed away is followed up only in a tree that has some.
    daemon = make_daemon(watch=[files]).start()
    for situation in tree.chance.choices(["running"] * 3 + ["held up", "stopped", "starting", "swapped"], k=6):
        if situation in ("stopped", "starting"):
            daemon.kill() if tree.chance.random() < 0.5 else daemon.stop()
        if situation == "starting":
            daemon.launch()
        if situation == "held up":
            freeze(daemon.process.pid)
        if situation == "swapped":
            tree.exchange_root()
        tree.scramble(40)
        if situation == "stopped":
            daemon.launch()
        daemon.process.send_signal(signal.SIGCONT)
        daemon.await_start()
        with contextlib.suppress(TimeoutError):
            wait_for(lambda: not what_is_missed(daemon, files), 20)
        assert what_is_missed(daemon, files) == [], (situation, tree.history[-40:])
    for fd in tree.held:
        os.close(fd)
    assert daemon.status()["scanner_restarts"] == 0
