"""Blocking on access. Each test guards only a file system of its own, in a private mount namespace."""
import concurrent.futures
import contextlib
import mmap
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from harness import IS_SANITIZED, MARKER, ROOT, SIGSIFTD, Daemon, exchange, freeze, signature_file, wait_for
from harness.containers import made_by
from harness.private_mounts import mount, mount_memory, private_mounts

HARMLESS = MARKER.upper()
RACES = 400 if IS_SANITIZED else 3000
ENCRYPTED = made_by("zip -P secret ../out.zip a", {"a": MARKER})


@pytest.fixture
def disk(folder, as_root):
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(private_mounts())
        except OSError:
            pytest.skip("cannot make a mount namespace")
        top = mount_memory(folder / "disk")
        for name in ("share", "outside"):
            (top / name).mkdir()
        yield top


@pytest.fixture
def share(disk):
    return disk / "share"


@pytest.fixture
def guard(disk, share, folder, signatures):
    daemons = []

    def start(block="open", root=None, starts=True, **settings):
        watch = [{"path": share, "block": block, **(root or {})}]
        daemons.append(Daemon(folder / f"daemon{len(daemons)}", **{"signatures": [signatures], "watch": watch, **settings}))
        return daemons[-1].start() if starts else daemons[-1]

    yield start
    for daemon in daemons:
        daemon.stop()


def write(path, data=MARKER):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def opens(path, flags=os.O_RDONLY):
    try:
        os.close(os.open(path, flags))
    except PermissionError:
        return False
    return True


def counters(daemon):
    return daemon.status()["access"]


def denials(daemon):
    return [event for event in daemon.events() if event["origin"] == "access"]


def open_often(path):
    assert all(opens(path) for _ in range(100))


def costs_nothing(daemon, path):
    before = counters(daemon)
    open_often(path)
    return counters(daemon) == before


def provoke_flush(disk):
    folder = write(disk / "flush/file").parent
    open_often(folder / "file")
    folder.rename(disk / "flushed")


def test_no_infected_file_gets_through_in_a_folder_just_made(guard, share):
    daemon = guard()
    opened = [number for number in range(1000) if opens(write(share / str(number) / "deeper/file"))]
    assert opened == [] and sum(counters(daemon)["unscanned"].values()) == 0
    assert all(opens(write(share / f"clean{number}/file", HARMLESS)) for number in range(100))
    wait_for(lambda: len(denials(daemon)) == 1000)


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


def test_other_views_of_the_folder_are_guarded_too(guard, share, disk, folder):
    guard()
    write(share / "sub/bad")
    write(share / "sub/good", HARMLESS)
    os.link(write(disk / "outside/linked"), share / "sub/linked")
    (folder / "alias").mkdir()
    script = f"mount --bind {share}/sub {folder}/alias; for n in $(seq 50); do for name in bad good linked; do true < {folder}/alias/$name && echo $name; done; done"
    assert subprocess.run(["unshare", "--mount", "bash", "-c", script], capture_output=True, text=True).stdout == "good\n" * 50
    mount("--bind", share / "sub", folder / "alias")
    assert not any(opens(folder / "alias/bad") for _ in range(100)) and not opens(share / "sub/bad")


def test_mounts_globs_and_missing_roots_are_covered(guard, share, disk):
    daemon = guard(watch=[{"path": disk / "home/*/site", "block": "open"}, {"path": share, "block": "open"}, share / "free"])
    assert not opens(write(disk / "home/new/site/file")) and opens(write(disk / "home/new/other/file")) and opens(write(share / "free/file"))
    path = write(mount_memory(share / "mounted") / "file")
    wait_for(lambda: not opens(path))
    daemon.settle()
    subprocess.run(["umount", share / "mounted"], check=True)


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


def test_a_child_that_the_daemon_did_not_start_is_denied(guard, share, folder):
    os.mkfifo(folder / "go")
    app = f"(read _ < {folder}/go; command exec 3< {write(share / 'file')}; echo $? > {folder}/status) & exec \"$@\""
    guard(starts=False).start(["sh", "-c", app, "sh"])
    (folder / "go").write_text("\n")
    assert wait_for(lambda: (folder / "status").exists() and (folder / "status").read_text()) != "0\n"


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


def test_a_mount_that_comes_with_a_renamed_folder_is_guarded(guard, share, disk):
    write(mount_memory(disk / "outside/site/uploads") / "bad")
    guard()
    (disk / "outside/site").rename(share / "site")
    wait_for(lambda: not opens(share / "site/uploads/bad"))


def mount_overlay(layers, path):
    write(layers / "lower/clean", HARMLESS)
    write(layers / "lower/bad")
    for made in (layers / "upper", layers / "work", path):
        made.mkdir(exist_ok=True)
    try:
        mount("-t", "overlay", "-o", f"lowerdir={layers}/lower,upperdir={layers}/upper,workdir={layers}/work", "overlay", path)
    except subprocess.CalledProcessError:
        pytest.skip("cannot mount an overlay")
    return path


def test_an_overlay_is_left_out_where_its_layers_may_be_guarded(guard, share, disk):
    merged = mount_overlay(disk / "outside", share / "merged")
    daemon = guard(block_unscanned="deny")
    assert opens(merged / "clean") and not opens(write(share / "bad"))
    daemon.await_report(merged / "bad")
    assert f"{merged} are watched, but not blocked" in str(daemon.status()["warnings"])


def test_an_overlay_alone_is_guarded_and_stays_so(guard, disk):
    merged = mount_overlay(disk / "outside", disk / "merged")
    (merged / "volume").mkdir()
    daemon = guard(root={"path": merged}, block_unscanned="deny")
    assert opens(merged / "clean") and not opens(merged / "bad")
    mount("--bind", disk / "share", merged / "volume")
    wait_for(lambda: "volume are watched, but not blocked" in str(daemon.status()["warnings"]))
    assert opens(write(merged / "new", HARMLESS)) and not opens(merged / "bad")


def test_a_file_that_is_mounted_inside_stays_guarded_however_busy_its_folder(guard, share, disk):
    mount("--bind", write(disk / "outside/bad"), write(share / "file", b""))
    guard()
    open_often(disk / "outside/bad")
    open_often(write(disk / "outside/other"))
    assert not opens(share / "file")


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


def test_a_folder_stays_guarded_as_an_overlay_on_it_goes_and_comes(guard, disk):
    merged = mount_overlay(disk / "outside", disk / "merged")
    guard(root={"path": merged})
    subprocess.run(["umount", "--lazy", merged], check=True)
    beneath = write(merged / "beneath")
    wait_for(lambda: not opens(beneath))
    mount_memory(disk / "takes the old device number")
    mount_overlay(disk / "other", merged)
    wait_for(lambda: not opens(merged / "bad"))
    assert opens(merged / "clean")
