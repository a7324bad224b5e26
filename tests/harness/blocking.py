"""What the tests of blocking on access share."""
import os
from pathlib import Path

from harness import MARKER, Daemon

HARMLESS = MARKER.upper()


def write(path: Path, data: bytes = MARKER) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def opens(path: Path, flags: int = os.O_RDONLY) -> bool:
    try:
        os.close(os.open(path, flags))
    except PermissionError:
        return False
    return True


def counters(daemon: Daemon) -> dict:
    return daemon.status()["access"]


def denials(daemon: Daemon) -> list[dict]:
    return [event for event in daemon.events() if event["origin"] == "access"]


def open_often(path: Path) -> None:
    assert all(opens(path) for _ in range(100))


def costs_nothing(daemon: Daemon, path: Path) -> bool:
    before = counters(daemon)
    open_often(path)
    return counters(daemon) == before


def provoke_flush(disk: Path) -> None:
    folder = write(disk / "flush/file").parent
    open_often(folder / "file")
    folder.rename(disk / "flushed")
