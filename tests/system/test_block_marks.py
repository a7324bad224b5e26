"""What the guard has the kernel ignore, and when that must end."""
import mmap
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from harness import IS_SANITIZED, MARKER, freeze, signature_file, wait_for
from harness.blocking import HARMLESS, costs_nothing, counters, open_often, opens, provoke_flush, write
from harness.private_mounts import mount, mount_memory

RACES = 400 if IS_SANITIZED else 3000


def test_a_known_file_costs_nothing_until_it_or_the_signatures_change(guard, share, signatures):
    daemon, path = guard(), write(share / "file", HARMLESS)
    assert opens(path)
    before = daemon.settle()
    open_often(path)
    assert counters(daemon) == before["access"]
    with path.open("ab") as file:
        file.write(b" with a new pattern")
    assert opens(path)
    (signatures / "new.yaml").write_text(signature_file(New=b"a new pattern"))
    assert daemon.run("reload").returncode == 0 and not opens(path)
    other = write(share / "other", HARMLESS)
    assert opens(other) and not opens(write(other))


def spin(number):
    """Takes up to some tens of microseconds, so that a race is met at each of its moments."""
    for _ in range(number % 400 * 3):
        pass


def test_no_open_slips_through_just_after_a_known_file_is_overwritten(guard, share):
    guard()
    for number in range(RACES):
        path = write(share / str(number), HARMLESS)
        assert opens(path)
        write(path)
        spin(number)
        assert not opens(path)


def test_no_open_slips_through_while_the_guard_forgets_its_marks(guard, share, disk):
    daemon = guard()
    bad, folder = write(share / "bad"), write(disk / "outside/0/file").parent
    for number in range(1, RACES):
        assert all(opens(folder / "file") for _ in range(33)) and not opens(bad)
        folder = folder.rename(folder.with_name(str(number)))
        spin(number)
        assert not opens(bad)
    wait_for(lambda: costs_nothing(daemon, folder / "file"))


def test_what_the_watcher_has_read_is_not_read_again_even_after_a_restart(guard, share):
    clean, bad = write(share / "clean", HARMLESS), write(share / "bad")
    time.sleep(0.3)  # Or its timestamps could not vouch for it yet.
    daemon = guard()
    for _ in range(2):
        daemon.settle()
        assert opens(clean) and counters(daemon)["scans"] == 0 and not opens(bad)
        daemon.stop()
        daemon.start()


def test_stores_through_a_mapping_are_noticed(guard, share):
    guard()
    path = write(share / "file", HARMLESS)
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
        assert mapping[:] == HARMLESS and opens(path)
        mapping[:] = MARKER
        assert not opens(path)
    known = write(share / "known", HARMLESS)
    assert opens(known)
    with known.open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
        assert mapping[:] == HARMLESS
        mapping[:] = MARKER
    wait_for(lambda: not opens(known))


def test_files_outside_and_excluded_are_let_through_and_soon_not_asked_about(guard, share, disk):
    daemon = guard(root={"exclude": ["cache", "*.part"]})
    paths = [write(path) for path in (disk / "outside/file", share / "cache/deep/file", share / "file.part", disk / "share-not/file")]
    for path in paths:
        open_often(path)
    before = counters(daemon)
    for path in [*paths, write(disk / "outside/new")]:
        open_often(path)
    assert counters(daemon) == before and before["scans"] == 0


def test_a_file_is_guarded_as_soon_as_it_has_a_name_inside(guard, share, disk):
    guard(root={"exclude": ["*.part"]})
    for number, arrive in enumerate([os.rename, os.link]):
        path = write(disk / f"outside/{number}")
        open_often(path)
        arrive(path, share / str(number))
        assert not opens(share / str(number))
    assert opens(write(disk / "staging/file")) and opens(write(share / "upload.part"))
    (disk / "staging").rename(share / "staged")
    (share / "upload.part").rename(share / "upload")
    assert not opens(share / "staged/file") and not opens(share / "upload")


@pytest.mark.parametrize("old, moved, new, opened", [("a/b/file", "a/b", "share/b", "share/b/file"), ("a/b/file", "a", "share/a", "share/a/b/file"),
                                                     ("share/file.part", "share/file.part", "share/file", "share/file")])
def test_what_was_ignored_is_guarded_a_moment_after_it_moves_in(guard, disk, old, moved, new, opened):
    guard(root={"exclude": ["*.part"]})
    open_often(write(disk / old))
    (disk / moved).rename(disk / new)
    wait_for(lambda: not opens(disk / opened))


def test_only_what_may_show_other_files_ends_what_is_known(guard, share, disk, folder):
    daemon, known, outside = guard(), write(share / "known", HARMLESS), write(disk / "outside/file")
    (share / "inside").mkdir()
    open_often(outside)
    open_often(known)
    open_often(write(disk / "build/file"))
    before = daemon.settle()["access"]
    shutil.rmtree(disk / "build")
    mount_memory(folder / "elsewhere")
    daemon.settle()
    assert opens(known) and opens(outside) and counters(daemon) == before
    mount("--bind", outside.parent, share / "inside")
    wait_for(lambda: not opens(share / "inside/file"))


@pytest.mark.parametrize("rule, old, new", [('filename == "a.php"', "staging/a.tmp", "staging/a.php"), ('filepath contains "/public/"', "staging", "public")])
def test_a_known_file_that_a_rename_makes_a_hit_is_denied(guard, share, signatures, rule, old, new):
    (signatures / "place.yar").write_text(f"rule Place {{ condition: {rule} }}")
    daemon = guard()
    open_often(write(share / "staging/a.tmp", HARMLESS))
    daemon.settle()
    open_often(share / "staging/a.tmp")
    (share / old).rename(share / new)
    (path,) = share.glob("*/*")
    daemon.await_report(path)
    wait_for(lambda: not opens(path))


def test_opens_during_a_flush_give_an_outside_file_no_mark_of_its_own(guard, share, disk):
    guard_pid = counters(guard())["guard_pid"]
    provoke_flush(disk)
    paths, end = [write(disk / f"outside/{number}") for number in range(20)], time.monotonic() + 0.4
    while time.monotonic() < end:
        assert all(map(opens, paths))
    marks = "".join(path.read_text() for path in Path(f"/proc/{guard_pid}/fdinfo").iterdir())
    assert [path for path in paths if f"fanotify ino:{path.stat().st_ino:x} " in marks] == [] and "fanotify sdev" in marks


def test_a_late_verdict_outlives_a_flush(guard, share, disk):
    daemon = guard(block_seconds=1)
    scanner = daemon.settle()["scanner_pid"]
    freeze(scanner)
    assert opens(write(share / "bad"))
    provoke_flush(disk)
    time.sleep(0.3)
    os.kill(scanner, signal.SIGCONT)
    scans = daemon.settle()["access"]["scans"]
    assert not opens(share / "bad") and counters(daemon)["scans"] == scans


def test_a_hit_by_its_path_ends_when_its_folder_is_renamed(guard, share, signatures):
    (signatures / "place.yar").write_text('rule Place { condition: filepath contains "/public/" }')
    guard()
    assert not opens(write(share / "public/file", HARMLESS))
    (share / "public").rename(share / "staging")
    assert opens(share / "staging/file")


def test_swapping_an_excluded_file_with_a_folder_does_not_deafen_the_guard(guard, share, disk):
    path = write(share / "file.log", HARMLESS)
    write(share / "folder.log/child", HARMLESS)
    daemon = guard(root={"exclude": ["*.log"]})
    here, swap_both = -100, 2
    swap = f"""while True:
        libc.renameat2({here}, b"file.log", {here}, b"folder.log", {swap_both})
        libc.utimes(b"file.log/child", None), libc.utimes(b"folder.log/child", None)"""
    with subprocess.Popen([sys.executable, "-c", f"import ctypes; libc = ctypes.CDLL(None)\n{swap}"], cwd=share) as swapper:
        for _ in range(10 * RACES):
            opens(path)
        swapper.kill()
    wait_for(lambda: costs_nothing(daemon, write(disk / "outside/file")))
    (disk / "outside").rename(share / "moved")
    wait_for(lambda: not opens(share / "moved/file"))


def test_deleted_folders_make_room_for_others_to_cost_nothing(guard, disk):
    daemon = guard()
    for number in range(4096):
        path = write(disk / f"outside/{number}/file")
        assert all(opens(path) for _ in range(32))
        if number < 4000:
            shutil.rmtree(path.parent)
    wait_for(lambda: costs_nothing(daemon, write(disk / "last/file")))
