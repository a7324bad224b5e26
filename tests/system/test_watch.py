"""Every way in which content can arrive in a watched folder."""
import ctypes
import mmap
import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

from harness import MARKER, freeze, signature_file, wait_for


def written(path, outside):
    path.write_bytes(MARKER)


def appended_slowly(path, outside):
    for at in range(0, len(MARKER), 10):
        with path.open("ab") as file:
            file.write(MARKER[at:at + 10])
        time.sleep(0.1)


def held_open(path, outside):
    file = path.open("wb", buffering=0)
    file.write(MARKER)
    return file


def renamed_in(path, outside):
    outside.write_bytes(MARKER)
    outside.rename(path)


def hard_linked(path, outside):
    outside.write_bytes(MARKER)
    os.link(outside, path)


def linked_from_tmpfile(path, outside):
    fd = os.open(path.parent, os.O_TMPFILE | os.O_WRONLY)
    os.write(fd, MARKER)
    assert ctypes.CDLL(None).linkat(-100, b"/proc/self/fd/%d" % fd, -100, bytes(path), 0x400) == 0
    os.close(fd)


def mapped(path, outside):
    path.write_bytes(bytes(100))
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 100) as memory:
        memory[0] = 1
        time.sleep(0.5)
        memory[:len(MARKER)] = MARKER


@pytest.mark.parametrize("arrive", [written, appended_slowly, held_open, renamed_in, hard_linked, linked_from_tmpfile, mapped])
def test_arrival(watching, files, folder, arrive):
    still_open = arrive(files / "new", folder / "outside")
    watching.await_report(files / "new")
    if still_open:
        still_open.close()
    watching.settle()
    assert watching.reported() == [str(files / "new")]


def test_a_file_that_never_rests_is_scanned_all_the_same(watching, files):
    with (files / "log").open("wb", buffering=0) as file:
        file.write(MARKER)
        wait_for(lambda: file.write(b".") and watching.reported())


def test_a_burst_of_writes_gives_one_scan(watching, files):
    freeze(watching.process.pid)  # So that it is a burst on a busy machine too.
    for _ in range(200):
        with (files / "burst").open("ab") as file:
            file.write(b"x" * 100)
    watching.process.send_signal(signal.SIGCONT)
    assert watching.settle()["files_scanned"] == 1


def test_a_file_that_changes_during_its_scan_is_scanned_again(watching, files, huge_file):
    huge = huge_file(size=1 << 30)
    os.truncate(huge, 1 << 30)
    scanner = watching.status()["scanner_pid"]

    def bytes_read():
        return int(Path(f"/proc/{scanner}/io").read_text().split()[1])

    before = bytes_read()
    huge.rename(files / "huge")
    wait_for(lambda: bytes_read() > before + (4 << 20))
    with (files / "huge").open("r+b") as file:
        file.write(MARKER)
    watching.await_report(files / "huge")


def make_tree(top, depth=6):
    leaves = [top.joinpath(*[branch] * level, "bad") for branch in "abc" for level in range(1, depth)]
    for leaf in leaves:
        leaf.parent.mkdir(parents=True, exist_ok=True)
        leaf.write_bytes(MARKER)
        leaf.with_name("clean").write_bytes(b"clean")
    return [leaf.relative_to(top) for leaf in leaves]


def watches(daemon):
    return sum(info.read_text().count("inotify wd") for info in Path(f"/proc/{daemon.process.pid}/fdinfo").iterdir()
               if "inotify" in os.path.realpath(info.parent.parent / "fd" / info.name))


def test_trees_unpacked_moved_in_renamed_and_moved_out(watching, files, folder):
    leaves = make_tree(folder / "tree")
    subprocess.run(["cp", "-r", folder / "tree", files / "unpacked"], check=True)
    (folder / "tree").rename(files / "moved")
    watching.await_report(*[files / top / leaf for top in ("unpacked", "moved") for leaf in leaves])
    before = watching.settle()
    assert watches(watching) == before["watch"]["folders"] == 33

    (files / "moved").rename(files / "renamed")
    (files / "renamed/a/later").write_bytes(MARKER)
    watching.await_report(files / "renamed/a/later", *[files / "renamed" / leaf for leaf in leaves])
    assert watching.settle()["verdicts"]["clean"] == before["verdicts"]["clean"]
    assert watches(watching) == 33

    (files / "renamed").rename(folder / "out")
    (folder / "out/a/outside").write_bytes(MARKER)
    shutil.rmtree(files / "unpacked")
    watching.settle()
    assert watches(watching) == 1
    assert not any("outside" in path for path in watching.reported())


def test_a_root_that_is_missing_deleted_or_replaced(make_daemon, folder):
    root = folder / "root"
    daemon = make_daemon(watch=[root]).start()
    assert "NOT WATCHED" in daemon.run("status").stdout
    for number, remove in enumerate([shutil.rmtree, lambda path: path.rename(folder / "old"), shutil.rmtree]):
        root.mkdir()
        (root / str(number)).write_bytes(MARKER)
        daemon.await_report(root / str(number))
        remove(root)


def test_special_files_and_links_neither_block_nor_mislead(watching, files, folder):
    (folder / "outside").write_bytes(MARKER)
    os.mkfifo(files / "fifo")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(files / "socket"))
    if os.geteuid() == 0:
        os.mknod(files / "zero", 0o20666, os.makedev(1, 5))
    for name, target in [("loop", "loop"), ("up", ".."), ("link", folder / "outside")]:
        (files / name).symlink_to(target)
    renamed_in(files / "bad", folder / "bad")
    watching.await_report(files / "bad")
    assert watching.settle()["files_scanned"] == 1
    assert len(watching.events()) == 1


def test_paths_longer_than_path_max(make_daemon, files):
    daemon = make_daemon(watch=[files], on_hit="quarantine").start()
    fd = os.open(files, os.O_RDONLY)
    for _ in range(45):
        os.mkdir("d" * 200, dir_fd=fd)
        fd, parent = os.open("d" * 200, os.O_RDONLY, dir_fd=fd), fd
        os.close(parent)
    with open(os.open("bad", os.O_WRONLY | os.O_CREAT, dir_fd=fd), "wb") as file:
        file.write(MARKER)
    daemon.await_report(files.joinpath(*["d" * 200] * 45, "bad"))
    assert os.listdir(fd) == []
    assert daemon.run("quarantine", "restore", "--signature", "Marker").returncode == 0
    assert daemon.run("scan", files).returncode == 1
    os.close(fd)


def test_a_restart_scans_only_what_changed_meanwhile(make_daemon, files):
    for number in range(20):
        (files / str(number)).write_bytes(b"." * len(MARKER))
    (files / "old").write_bytes(MARKER)
    daemon = make_daemon(watch=[files]).start()
    assert daemon.settle()["files_scanned"] == 21
    daemon.stop()
    before = (files / "3").stat()
    (files / "3").write_bytes(MARKER)
    os.utime(files / "3", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert daemon.start().settle()["files_scanned"] == 1
    assert daemon.reported() == [str(files / "old"), str(files / "3")]
    assert len(daemon.scan(files)) == 21 and daemon.status()["files_scanned"] == 22


@pytest.mark.parametrize("rescan", [True, False])
def test_new_signatures_cause_a_rescan_unless_it_is_off(make_daemon, files, signatures, rescan):
    (files / "known").write_bytes(MARKER)
    (files / "novel").write_bytes(b"a novel pattern")
    daemon = make_daemon(watch=[files], rescan=rescan).start()
    daemon.settle()
    daemon.run("reload")
    assert daemon.settle()["files_scanned"] == 2
    (signatures / "novel.yaml").write_text(signature_file(Novel=b"a novel pattern"))
    daemon.run("reload")
    daemon.settle()
    assert daemon.reported() == [str(files / "known")] + [str(files / "novel")] * rescan


def test_fifty_thousand_files_while_the_daemon_is_stopped(watching, files):
    freeze(watching.process.pid)
    expected = set()
    for number in range(50_000):
        if number % 500 == 0:
            current = files if number < 25_000 else files / f"d{number}"
            current.mkdir(exist_ok=True)
        (current / str(number)).write_bytes(MARKER if number % 50 == 0 else b"clean")
        if number % 50 == 0:
            expected.add(str(current / str(number)))
    watching.process.send_signal(signal.SIGCONT)
    status = watching.settle(300)
    assert sorted(watching.reported()) == sorted(expected)
    assert status["files_scanned"] >= 50_000
    assert status["watch"]["overflows"] or int(Path("/proc/sys/fs/inotify/max_queued_events").read_text()) > 75_000


def test_at_the_watch_limit_it_polls_and_says_so(make_daemon, files):
    lower_limit = ["unshare", "--user", "--map-root-user", "sh", "-c", 'echo 2 >/proc/sys/user/max_inotify_watches && exec "$@"', "sh"]
    if subprocess.run([*lower_limit, "true"]).returncode:
        pytest.skip("needs user namespaces")
    for name in "abcde":
        (files / name).mkdir()
    daemon = make_daemon(watch=[files], poll_seconds=1).start(lower_limit)
    assert daemon.settle()["watch"]["polled_folders"] == 4
    assert "fs.inotify.max_user_watches" in daemon.run("status").stdout
    for name in "abcde":
        (files / name / "new").mkdir()
        (files / name / "new/bad").write_bytes(MARKER)
    daemon.await_report(*[files / name / "new/bad" for name in "abcde"])


@pytest.mark.parametrize("settings", [{"poll_seconds": 1}, {"walk_seconds": 1}])
def test_a_write_that_gives_no_event_is_found_by_polling_or_walking(make_daemon, files, folder, settings):
    (files / "inside").write_bytes(b"clean")
    os.link(files / "inside", folder / "outside")
    daemon = make_daemon(watch=[{"path": files, "poll": "poll_seconds" in settings}], **settings).start()
    wait_for(lambda: daemon.status()["files_scanned"])
    (folder / "outside").write_bytes(MARKER)
    daemon.await_report(files / "inside")


def test_a_mount_over_a_watched_folder_and_its_removal(watching, files, mount_tmpfs):
    (files / "mount").mkdir()
    watching.settle()
    (mount_tmpfs(files / "mount") / "above").write_bytes(MARKER)
    watching.await_report(files / "mount/above")
    watching.settle()
    subprocess.run(["umount", files / "mount"], check=True)
    (files / "mount/below").write_bytes(MARKER)
    watching.await_report(files / "mount/below")


def test_the_removal_of_a_mount_that_came_with_a_renamed_folder(watching, files, folder):
    for name in ("site/mount", "source"):
        (folder / name).mkdir(parents=True)
    (folder / "source/above").write_bytes(MARKER)
    if subprocess.run(["mount", "--bind", folder / "source", folder / "site/mount"]).returncode:
        pytest.skip("cannot mount a file system")
    (folder / "site").rename(files / "site")
    try:
        watching.await_report(files / "site/mount/above")
        time.sleep(1.2)  # The table of mounts is read once a second.
        watching.settle()
    finally:
        subprocess.run(["umount", "--lazy", files / "site/mount"], check=True)
    (files / "site/mount/below").write_bytes(MARKER)
    watching.await_report(files / "site/mount/below")


def test_excludes_nested_roots_and_own_state(make_daemon, files):
    for name in ["cache", "a/cache", "a/b", "inner", "state"]:
        (files / name).mkdir(parents=True)
    watch = [{"path": files, "exclude": ["*.tmp", "cache/", "a/b/*"]}, {"path": files / "inner", "on_hit": "quarantine"}]
    daemon = make_daemon(watch=watch, state_dir=files / "state").start()
    daemon.settle()
    for name in ["x.tmp", "cache/x", "a/cache/x", "a/b/x", "state/x", "a/x", "inner/x"]:
        (files / name).write_bytes(MARKER)
    daemon.await_report(files / "a/x", files / "inner/x")
    assert daemon.settle()["files_scanned"] == 2
    assert (files / "a/x").exists() and not (files / "inner/x").exists()


def test_what_cannot_be_read_is_an_error_until_it_can(make_daemon, files):
    without_privilege = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []
    (files / "locked").mkdir()
    for path in [files / "locked/bad", files / "secret"]:
        path.write_bytes(MARKER)
    for path in [files / "locked", files / "secret"]:
        path.chmod(0)
    daemon = make_daemon(watch=[files]).start(without_privilege)
    daemon.settle()
    assert sorted((event["path"], event["verdict"]) for event in daemon.events()) == [(f"{files}/locked", "error"), (f"{files}/secret", "error")]
    for path in [files / "locked", files / "secret"]:
        path.chmod(0o700)
    daemon.await_report(files / "locked/bad", files / "secret")


@pytest.mark.parametrize("first_name", ["none", "removed", "removed after the write"])
def test_a_write_through_a_name_that_is_gone(watching, files, first_name):
    (files / "sub").mkdir()
    fd = os.open(files, os.O_TMPFILE | os.O_RDWR) if first_name == "none" else os.open(files / "first", os.O_CREAT | os.O_RDWR)
    os.link(f"/proc/self/fd/{fd}", files / "sub/kept", src_dir_fd=fd)
    if first_name == "removed":
        (files / "first").unlink()
    watching.settle()
    freeze(watching.process.pid)
    os.write(fd, MARKER)
    os.close(fd)
    (files / "first").unlink(missing_ok=True)
    watching.process.send_signal(signal.SIGCONT)
    watching.await_report(files / "sub/kept")


def test_a_root_that_moves_on_gives_its_folder_back_to_the_outer_one(make_daemon, files, folder):
    for release in ("one", "two"):
        (files / release).mkdir()
    (folder / "current").symlink_to(files / "one")
    daemon = make_daemon(watch=[files, folder / "current"]).start()
    daemon.settle()
    (folder / "next").symlink_to(files / "two")
    (folder / "next").rename(folder / "current")
    for release in ("one", "two"):
        (files / release / "bad").write_bytes(MARKER)
    daemon.await_report(files / "one/bad", folder / "current/bad")


def test_a_glob_follows_the_folders_that_match(make_daemon, files):
    def make(path):
        (files / path).parent.mkdir(parents=True, exist_ok=True)
        (files / path).write_bytes(MARKER)
        return str(files / path)

    def roots():
        return [(root["path"].removeprefix(f"{files}/"), "error" in root) for root in daemon.status()["watch"]["roots"]]

    daemon = make_daemon(watch=[{"path": files / "*/site", "exclude": ["./tmp"]}]).start()
    assert roots() == [("*/site", True)]
    for path in ["b/private", "b/site/tmp/left-out", "not-a-folder/site"]:
        make(path)
    expected = [make(path) for path in ["b/site/one", "b/site/sub/tmp/two", "a/site/three"]]
    daemon.await_report(*expected)
    assert roots() == [("a/site", False), ("b/site", False)]
    (files / "a").rename(files / "c")
    expected += [str(files / "c/site/three"), make("c/site/four")]
    daemon.await_report(*expected)
    daemon.settle()
    assert set(daemon.reported()) == set(expected) and roots() == [("b/site", False), ("c/site", False)]


def test_a_user_cannot_aim_a_glob_elsewhere_with_a_link(make_daemon, files, folder):
    for path in [folder / "private", files / "user"]:
        path.mkdir()
    (folder / "private/secret").write_bytes(MARKER)
    (files / "user/site").symlink_to(folder / "private")
    (folder / "home").symlink_to(files)
    daemon = make_daemon(watch=[folder / "home/*/site"], on_hit="quarantine").start()
    assert "link is not followed" in daemon.settle()["watch"]["roots"][0]["error"]
    (files / "user/site").unlink()
    (files / "user/site").mkdir()
    (files / "user/site/bad").write_bytes(MARKER)
    daemon.await_report(folder / "home/user/site/bad")
    assert (folder / "private/secret").exists() and not (files / "user/site/bad").exists()


def test_a_name_that_looks_like_a_glob_is_still_watched(make_daemon, files):
    (files / "share [old]").mkdir()
    (files / "share [old]/bad").write_bytes(MARKER)
    make_daemon(watch=[files / "share [old]"]).start().await_report(files / "share [old]/bad")
