"""Blocking on access: what is denied, to whom, and with which privileges."""
import concurrent.futures
import contextlib
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from harness import IS_SANITIZED, MARKER, ROOT, SIGSIFTD, exchange, freeze, signature_file, wait_for
from harness.blocking import HARMLESS, counters, denials, open_often, opens, write
from harness.containers import made_by
from harness.private_mounts import mount

ENCRYPTED = made_by("zip -P secret ../out.zip a", {"a": MARKER})


def test_no_infected_file_gets_through_in_a_folder_just_made(guard, share):
    daemon = guard()
    opened = [number for number in range(1000) if opens(write(share / str(number) / "deeper/file"))]
    assert opened == [] and sum(counters(daemon)["unscanned"].values()) == 0
    assert all(opens(write(share / f"clean{number}/file", HARMLESS)) for number in range(100))
    wait_for(lambda: len(denials(daemon)) == 1000)


def test_many_opens_share_one_scan_which_goes_first(guard, share, huge_file):
    daemon = guard(block_seconds=60, block_unscanned="deny")
    scanner = daemon.status()["scanner_pid"]
    with contextlib.ExitStack() as stack, concurrent.futures.ThreadPoolExecutor(50) as pool:
        endless = huge_file(size=500 << 30)
        busy = stack.enter_context(subprocess.Popen([SIGSIFTD.with_name("sigsift"), "--socket", daemon.socket, "scan", *[endless] * 20], stdout=subprocess.DEVNULL))
        stack.callback(busy.kill)
        wait_for(lambda: daemon.status()["queue_depth"] == 20)
        freeze(scanner)
        path = write(share / "file", HARMLESS)
        results = [pool.submit(opens, path) for _ in range(50)]
        wait_for(lambda: counters(daemon)["opens"] > 51)
        os.kill(scanner, signal.SIGCONT)
        assert all(result.result() for result in results)
        assert counters(daemon)["scans"] == 1 and daemon.status()["queue_depth"] >= 20


def test_a_path_too_long_to_read_is_guarded(guard, share):
    guard()
    folder = os.open(share, os.O_RDONLY)
    for _ in range(20):
        os.mkdir("d" * 250, dir_fd=folder)
        folder, above = os.open("d" * 250, os.O_RDONLY, dir_fd=folder), folder
        os.close(above)
    assert not opens(write(Path(f"/proc/self/fd/{folder}/file")))
    os.close(folder)


def test_exec_blocks_only_running(guard, share):
    guard(block="exec")
    for name, comment in [("good", HARMLESS), ("bad", MARKER)]:
        write(share / name, b"#!/bin/sh\n# %s\n" % comment).chmod(0o755)
    open_often(share / "bad")
    assert subprocess.run([share / "good"]).returncode == 0
    with pytest.raises(PermissionError):
        subprocess.run([share / "bad"])


def test_a_denial_is_one_event_however_often_it_is_repeated(guard, share):
    daemon, path = guard(), write(share / "bad")
    with subprocess.Popen(["cat", *[path] * 50], user=65534, stderr=subprocess.PIPE, text=True) as cat:
        assert cat.stderr.read().count("Operation not permitted") == 50
    assert not opens(path)
    wait_for(lambda: len(denials(daemon)) == 2)
    first, second = denials(daemon)
    assert {key: first[key] for key in ("path", "verdict", "denied", "pid", "uid", "program")} == {
        "path": str(path), "verdict": "infected", "denied": True, "pid": cat.pid, "uid": 65534, "program": os.path.realpath(shutil.which("cat"))}
    assert first["hits"][0]["signature"] == "Marker" and second["program"] == os.readlink("/proc/self/exe")
    assert daemon.metrics()["access_denied_total"] == 51 and counters(daemon)["scans"] == 1
    assert f"denied to {first['program']} (pid {cat.pid}, user 65534)" in daemon.run("events").stdout


def test_an_administrator_gets_the_true_verdict_and_can_allow(guard, share, public_programs):
    daemon, path = guard(), write(share / "bad")
    assert daemon.scan(path)[0]["verdict"] == "infected" and denials(daemon) == []
    assert exchange(daemon.socket, b"zSCAN %s\0" % bytes(path)).endswith(b"Marker FOUND\0")
    other = subprocess.run([public_programs / "sigsift", "--socket", daemon.socket, "scan", path], user=65534, capture_output=True, text=True)
    assert "Operation not permitted" in other.stdout
    daemon.ask("ping", unblock=True)
    wait_for(lambda: not opens(path))
    for entry in (["--file", path], ["Marker"]):
        assert daemon.run("allow", *entry).returncode == 0 and opens(path)
        assert daemon.run("allow", "--remove", entry[-1]).returncode == 0 and not opens(path)


def test_quarantine_and_restore(guard, share, signatures):
    daemon, path = guard(on_hit="quarantine", rescan=False), write(share / "file", HARMLESS)
    daemon.settle()
    (signatures / "new.yaml").write_text(signature_file(New=HARMLESS))
    daemon.run("reload")
    assert not opens(path)
    wait_for(lambda: any("quarantine_id" in event for event in daemon.events()))
    assert not path.exists() and daemon.run("quarantine", "restore", "--signature", "New").returncode == 0
    assert not opens(path)
    daemon.run("allow", "--file", path)
    assert path.read_bytes() == HARMLESS


@pytest.mark.parametrize("policy", ["allow", "deny"])
def test_the_policy_decides_without_a_full_verdict(guard, share, policy):
    daemon = guard(block_seconds=1, block_unscanned=policy)
    locked = write(share / "locked", ENCRYPTED)
    assert [opens(locked), opens(locked)] == [policy == "allow"] * 2
    daemon.settle()
    scanner = daemon.status()["scanner_pid"]
    freeze(scanner)
    clean, bad = write(share / "clean", HARMLESS), write(share / "bad")
    assert opens(clean) == opens(bad) == (policy == "allow")
    assert counters(daemon)["unscanned"] == {"timeout": 2, "incomplete": 2, "error": 0, "overload": 0}
    os.kill(scanner, signal.SIGCONT)
    daemon.settle()
    assert opens(clean) and not opens(bad)
    if policy == "allow":
        wait_for(lambda: "without a full verdict" in daemon.log())
    else:
        assert [(event["verdict"], event.get("causes")) for event in denials(daemon)[:2]] == [("incomplete", ["encrypted"]), ("error", None)]


def capabilities(pid):
    statuses = "".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/status"))
    return [int(mask, 16) for mask in re.findall(r"Cap(?:Prm|Eff|Inh|Amb):\t(\w+)", statuses)]


def test_only_the_guard_has_the_capability_and_the_listener(guard, share, folder):
    daemon = guard(hit_command=["sh", "-c", f"grep CapPrm /proc/self/status > {folder}/caps"])
    write(share / "bad")
    guard_pid, sys_admin = counters(daemon)["guard_pid"], 1 << 21
    for pid in daemon.pids()[:3]:
        has_listener = any("fanotify" in os.path.realpath(path) for path in Path(f"/proc/{pid}/fd").iterdir())
        assert any(mask & sys_admin for mask in capabilities(pid)) == has_listener == (pid == guard_pid)
    assert "Seccomp:\t2" in Path(f"/proc/{guard_pid}/status").read_text()
    assert not int(wait_for(lambda: (folder / "caps").exists() and (folder / "caps").read_text()).split()[1], 16) & sys_admin


def test_without_the_capability_the_config_is_refused(guard):
    daemon = guard(starts=False)
    for option in ([], ["--check"]):
        result = subprocess.run(["setpriv", "--bounding-set=-sys_admin", SIGSIFTD, "--config", daemon.config, *option], capture_output=True, text=True, timeout=60)
        assert result.returncode == 2 and "CAP_SYS_ADMIN" in result.stderr and "block.conf" in result.stderr


@pytest.mark.skipif(IS_SANITIZED, reason="the leak checker needs more rights")
def test_the_drop_in_grants_enough(guard, share, disk, public_programs):
    units = (ROOT / "systemd/sigsift.service.in").read_text() + (ROOT / "systemd/drop-ins/block.conf").read_text()
    granted = ",".join("+" + name.lower() for line in re.findall("^AmbientCapabilities=(.*)", units, re.MULTILINE) for name in re.findall(r"CAP_(\w+)", line))
    daemon = guard(starts=False)
    os.chown(daemon.config.parent, 54321, -1)
    daemon.start(["setpriv", "--reuid=54321", "--regid=54321", "--clear-groups", f"--inh-caps={granted}", f"--ambient-caps={granted}"], program=public_programs / "sigsiftd")
    share.chmod(0o700)
    mount("--bind", share, disk / "outside")
    assert not opens(write(disk / "outside/bad")) and opens(write(share / "clean", HARMLESS))
    assert wait_for(lambda: denials(daemon))[0]["program"] == os.readlink("/proc/self/exe")


def test_a_child_that_the_daemon_did_not_start_is_denied(guard, share, folder):
    os.mkfifo(folder / "go")
    app = f"(read _ < {folder}/go; command exec 3< {write(share / 'file')}; echo $? > {folder}/status) & exec \"$@\""
    guard(starts=False).start(["sh", "-c", app, "sh"])
    (folder / "go").write_text("\n")
    assert wait_for(lambda: (folder / "status").exists() and (folder / "status").read_text()) != "0\n"
