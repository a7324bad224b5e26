"""File systems that only this thread and its children see, for work that must not touch the machine's."""
import contextlib
import ctypes
import os
import subprocess
from pathlib import Path
from typing import Iterator

CLONE_FS, CLONE_NEWNS = 0x200, 0x20000
libc = ctypes.CDLL(None, use_errno=True)


def mount(*arguments: object) -> None:
    subprocess.run(["mount", *map(str, arguments)], check=True)


@contextlib.contextmanager
def private_mounts() -> Iterator[None]:
    """Raises OSError without the privilege. What was mounted goes when its last user does."""
    here = os.getcwd()
    with open("/proc/thread-self/ns/mnt") as before, contextlib.ExitStack() as stack:
        root = os.open("/", os.O_RDONLY)
        stack.callback(os.close, root)
        if libc.unshare(CLONE_NEWNS) != 0:
            raise OSError(ctypes.get_errno(), "cannot make a mount namespace")
        try:
            mount("--make-rprivate", "/")
            yield
        finally:
            # A thread that is still ending shares our root folder, and that forbids the way back.
            assert libc.unshare(CLONE_FS) == 0 and libc.setns(before.fileno(), CLONE_NEWNS) == 0
            os.fchdir(root)  # Joining a namespace leaves any chroot.
            os.chroot(".")
            os.chdir(here)


def mount_memory(path: Path, size: str = "1g") -> Path:
    path.mkdir(parents=True, exist_ok=True)
    mount("-t", "tmpfs", "-o", f"size={size},mode=755", "private", path)
    return path


def mount_ext4(path: Path, size: int = 1 << 30) -> Path:
    image = path.with_suffix(".image")
    path.mkdir()
    with image.open("wb") as file:
        file.truncate(size)
    subprocess.run(["/sbin/mkfs.ext4", "-q", image], check=True)
    mount("-o", "loop", image, path)
    return path
