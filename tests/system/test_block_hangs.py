"""No program is left waiting, whatever stops or dies."""
import concurrent.futures
import contextlib
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from harness import SIGSIFTD, freeze, wait_for
from harness.blocking import HARMLESS, counters, open_often, opens, write
from harness.private_mounts import mount_memory


def test_the_daemon_never_waits_for_itself(guard, share, disk):
    """Its program, signatures, state and hit command all lie in the guarded folder."""
    program = Path(shutil.copy(SIGSIFTD, share))
    write(share / "own.yaml", b'signatures: [{name: Self, text: "its own text"}]')
    write(share / "hook", b'#!/bin/sh\n# its own text\ncat %s/own.yaml | wc -c > %s/outside/copied\n' % (bytes(share), bytes(disk))).chmod(0o755)
    daemon = guard(starts=False, signatures=[share / "own.yaml"], state_dir=share / "state", hit_command=[share / "hook"],
                   block_seconds=600, block_unscanned="deny").start(program=program)
    wait_for(lambda: (disk / "outside/copied").exists() and (disk / "outside/copied").read_text() == "48\n")
    os.kill(daemon.status()["scanner_pid"], signal.SIGKILL)
    assert daemon.run("reload").returncode == 0
    assert not opens(share / "own.yaml") and counters(daemon)["denied"] == 1


def churn(share, name, has_ended):
    """Returns how many files it could open."""
    count = 0
    while not has_ended():
        count += opens(write(share / f"{name}-{count}", HARMLESS))
    return count


@pytest.mark.parametrize("victim, number", [("daemon", signal.SIGKILL), ("daemon", signal.SIGSTOP), ("scanner", signal.SIGKILL), ("scanner", signal.SIGSTOP),
                                            ("guard", signal.SIGKILL), ("guard", signal.SIGSTOP)])
def test_no_opener_is_left_hanging(guard, share, victim, number):
    daemon = guard(block_seconds=1, hit_command=["sleep", "100"], hit_command_seconds=5)
    daemon.await_report(write(share / "bad"))
    status = daemon.status()
    pids = {"daemon": status["pid"], "scanner": status["scanner_pid"], "guard": status["access"]["guard_pid"]}
    ended = []
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        openers = [pool.submit(churn, share, name, lambda: ended) for name in range(8)]
        try:
            wait_for(lambda: counters(daemon)["scans"] > 50)
            os.kill(pids[victim], number)
            subprocess.run(["sh", "-c", "echo late > late && cat late"], cwd=share, capture_output=True, timeout=30, check=True)
        finally:
            ended.append(True)
        assert all(opener.result(30) for opener in openers)
    if victim == "guard" or (victim, number) == ("daemon", signal.SIGKILL):
        assert daemon.process.wait(30) == (2 if victim == "guard" else -9)
        daemon.process = None
        wait_for(lambda: opens(share / "bad"))
    else:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pids[victim], signal.SIGCONT)
        daemon.settle()
        assert not opens(share / "bad")


@pytest.mark.parametrize("number", [signal.SIGCONT, signal.SIGKILL])
def test_the_guard_never_waits_for_an_open_of_a_file_whose_moves_it_follows(guard, share, number):
    daemon, path = guard(root={"exclude": ["*.part"]}, block_seconds=20), share / "file.part"
    assert not opens(write(share / "file"))
    (share / "file").rename(path)
    open_often(path)
    write(path)  # It is asked about again, but still followed.
    guard_pid = daemon.settle()["access"]["guard_pid"]
    freeze(guard_pid)
    opener = subprocess.Popen(["cat", path], stdout=subprocess.DEVNULL)
    try:
        wait_for(lambda: "State:\tD" in Path(f"/proc/{opener.pid}/status").read_text())
        path.chmod(0o600)
        os.kill(guard_pid, number)
        assert opener.wait(10) == 0
    finally:
        opener.kill()
    if number == signal.SIGKILL:
        assert daemon.process.wait(30) == 2
        daemon.process = None


def test_a_full_disk_holds_nobody_up(guard, share, folder):
    daemon = guard(state_dir=mount_memory(folder / "small", "1m") / "state", block_seconds=600)
    with contextlib.suppress(OSError):
        (folder / "small/filler").write_bytes(bytes(2 << 20))
    assert not any(opens(write(share / str(number))) for number in range(100)) and opens(write(share / "clean", HARMLESS))
    wait_for(lambda: daemon.status()["journal"].get("error"))


@pytest.mark.parametrize("attempt", range(4))  # Whether it would wait depends on addresses in the kernel.
def test_a_killed_daemon_does_not_wait_for_an_open_in_a_folder_that_it_watches(guard, share, disk, attempt):
    daemon = guard(block_seconds=20, block_unscanned="deny")
    open_often(write(disk / "outside/file", HARMLESS))
    scanner = daemon.settle()["scanner_pid"]
    freeze(scanner)
    (disk / "outside").rename(share / "moved")
    time.sleep(0.02)  # The watcher has the folder by now, and the guard's mark is still on it.
    with subprocess.Popen(["cat", share / "moved/file"], stdout=subprocess.DEVNULL) as opener:
        time.sleep(0.3)
        assert opener.poll() is None
        daemon.kill()
        assert opener.wait(10) == 0
    with contextlib.suppress(ProcessLookupError):
        os.kill(scanner, signal.SIGKILL)
