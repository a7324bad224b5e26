"""Taking files, and giving them back."""
import contextlib
import os
import shutil
import signal
import struct
from pathlib import Path

import pytest

from harness import MARKER, exact_path, freeze, json_lines, signature_file, wait_for


@pytest.fixture
def guarded(make_daemon, files):
    daemon = make_daemon(watch=[files], on_hit="quarantine").start()
    daemon.settle()
    return daemon


def items(daemon):
    return json_lines(daemon.run("quarantine", "list", "--json").stdout)


def take(daemon, path):
    path.write_bytes(MARKER)
    return wait_for(lambda: not path.exists() and daemon.settle() and items(daemon))[-1]["id"]


@pytest.mark.parametrize("across_file_systems", [False, True])
def test_a_restore_gives_everything_back(make_daemon, files, folder, mount_tmpfs, across_file_systems):
    if across_file_systems:
        mount_tmpfs(files)
    path = files / os.fsdecode(b"odd\n\x1b[31m\xff")
    content = b"#!/bin/sh\n" + MARKER + os.urandom(600_000)
    path.write_bytes(content)
    owner = (1234, 5678) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(path, *owner)
    path.chmod(0o4751)
    os.utime(path, ns=(1_000_000_000_123, 2_000_000_000_456))
    daemon = make_daemon(watch=[files], on_hit="quarantine").start()
    daemon.await_report(path)
    daemon.settle()
    assert os.listdir(files) == []

    [item] = items(daemon)
    assert (exact_path(item), item["signature"], item["id"]) == (str(path), "Marker", daemon.events()[0]["quarantine_id"])
    for text in (daemon.run("quarantine", "list").stdout, daemon.run("events").stdout, daemon.log()):
        assert "odd\\x0a\\x1b[31m\\xff" in text
    [stored] = (daemon.state / "quarantine").iterdir()
    assert stored.stat().st_mode & 0o7177 == 0 and b"#!/bin/sh" not in stored.read_bytes()

    assert daemon.run("quarantine", "restore", item["id"]).returncode == 0
    status = path.stat()
    assert (status.st_uid, status.st_gid, status.st_mode & 0o7777) == (*owner, 0o4751)
    assert (status.st_atime_ns, status.st_mtime_ns) == (1_000_000_000_123, 2_000_000_000_456)
    daemon.settle()
    daemon.stop()
    daemon.start().settle()
    assert path.read_bytes() == content and items(daemon) == []
    path.write_bytes(MARKER + b" changed")
    wait_for(lambda: not path.exists())


def test_a_restore_overwrites_nothing_and_follows_no_link(guarded, files, folder):
    (files / "sub").mkdir()
    (folder / "target").mkdir()
    item = take(guarded, files / "sub/bad")
    (files / "sub/bad").symlink_to(folder / "target/planted")
    assert "something else is at its path" in guarded.run("quarantine", "restore", item).stderr
    (files / "sub/bad").unlink()
    (files / "sub").rmdir()
    (files / "sub").symlink_to(folder / "target")
    result = guarded.run("quarantine", "restore", item)
    assert result.returncode == 2 and "a link or a file is in the way" in result.stderr
    assert os.listdir(folder / "target") == []
    (files / "sub").unlink()
    assert guarded.run("quarantine", "restore", item).returncode == 0
    assert (files / "sub/bad").read_bytes() == MARKER


def test_it_takes_the_scanned_file_and_not_what_took_its_place(guarded, files, folder):
    scanner = guarded.status()["scanner_pid"]
    freeze(scanner)
    (files / "name").write_bytes(MARKER)
    wait_for(lambda: guarded.status()["queue_depth"])
    (files / "name").rename(folder / "hidden")
    (files / "name").write_bytes(b"innocent")
    os.kill(scanner, signal.SIGCONT)
    wait_for(lambda: not (folder / "hidden").exists())
    guarded.settle()
    assert (files / "name").read_bytes() == b"innocent"
    assert [item["size"] for item in items(guarded)] == [len(MARKER)]


def test_delete(guarded, files):
    item = take(guarded, files / "bad")
    assert guarded.run("quarantine", "delete", item).returncode == 0
    for unknown in (item, "../journal"):
        assert "no such item" in guarded.run("quarantine", "delete", unknown).stderr
    assert os.listdir(guarded.state / "quarantine") == []


def test_a_damaged_copy_is_not_restored(guarded, files):
    item = take(guarded, files / "bad")
    [stored] = (guarded.state / "quarantine").iterdir()
    stored.write_bytes(stored.read_bytes()[:-1] + b"!")
    assert "damaged" in guarded.run("quarantine", "restore", item).stderr
    assert os.listdir(files) == []


def test_it_is_off_by_default_and_never_for_requests(watching, make_daemon, files, folder):
    (files / "bad").write_bytes(MARKER)
    watching.await_report(files / "bad")
    assert make_daemon(on_hit="quarantine").start().run("scan", files).returncode == 1
    assert (files / "bad").exists()


def test_the_brake_and_undoing_one_signature(make_daemon, files, signatures):
    (signatures / "wild.yaml").write_text(signature_file(Wild=b"ordinary"))
    daemon = make_daemon(watch=[files], on_hit="quarantine", brake_files=5).start()
    for number in range(20):
        (files / str(number)).write_bytes(b"ordinary")
    daemon.await_report(*[files / str(number) for number in range(20)])
    assert len(os.listdir(files)) == 15
    assert "the brake is on for Wild" in daemon.run("status").stdout
    take(daemon, files / "bad")
    assert daemon.run("quarantine", "restore", "--signature", "Wild").returncode == 0
    daemon.settle()
    assert len(os.listdir(files)) == 20 and [item["signature"] for item in items(daemon)] == ["Marker"]


def acl_for(user):
    owner, named_user, group, mask, others, nobody = 1, 2, 4, 16, 32, 0xFFFFFFFF
    entries = [(owner, 4, nobody), (named_user, 6, user), (group, 0, nobody), (mask, 6, nobody), (others, 0, nobody)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)


def attributes_of(path):
    return path.stat().st_mode, {name: os.getxattr(path, name) for name in os.listxattr(path)}


def test_a_restore_gives_back_the_acl_and_attributes_and_no_others(guarded, files, folder):
    try:
        os.setxattr(files, "system.posix_acl_default", acl_for(1111))
        for name in ["plain", "marked"]:
            (folder / name).write_bytes(MARKER)
        for name, value in [(b"user.odd\xff", b"\0\1"), (b"user.empty", b""), (b"system.posix_acl_access", acl_for(2222))]:
            os.setxattr(folder / "marked", name, value)
    except OSError as error:
        pytest.skip(f"no extended attributes here: {error}")
    before = {name: attributes_of(folder / name) for name in ["plain", "marked"]}
    for name in before:
        (folder / name).rename(files / name)
    guarded.await_report(*[files / name for name in before])
    assert guarded.run("quarantine", "restore", "--signature", "Marker").returncode == 0
    assert {name: attributes_of(files / name) for name in before} == before


def test_a_file_that_is_still_being_written_is_reported_at_once_and_taken_whole(guarded, files):
    for name, more in [("grows", b" and more"), ("rests", b"")]:
        with (files / name).open("wb", buffering=0) as file:
            file.write(MARKER)
            guarded.await_report(files / name)
            assert "still open for writing" in guarded.events()[-1]["quarantine_error"]
            file.write(more)
        wait_for(lambda: not (files / name).exists())
        guarded.settle()
        assert items(guarded)[-1]["size"] == len(MARKER + more)


def test_what_could_not_be_taken_is_tried_again_without_a_word_until_it_works(guarded, files):
    (guarded.state / "quarantine").touch()
    (files / "bad").write_bytes(MARKER)
    guarded.await_report(files / "bad")
    guarded.settle()
    guarded.stop()
    assert guarded.start().settle()["files_scanned"] == 1
    assert ["quarantine_error" in event for event in guarded.events()] == [True]
    guarded.stop()
    (guarded.state / "quarantine").unlink()
    guarded.start().settle()
    assert ["quarantine_id" in event for event in guarded.events()] == [False, True] and os.listdir(files) == []


def test_undoing_one_signature_leaves_what_another_matched(make_daemon, files, signatures):
    (signatures / "wild.yaml").write_text(signature_file(Wild=b"harmless"))
    daemon = make_daemon(watch=[files], on_hit="quarantine").start()
    item = take(daemon, files / "both")
    result = daemon.run("quarantine", "restore", "--signature", "Wild")
    assert result.returncode == 2 and "also matched Marker" in result.stderr and os.listdir(files) == []
    assert daemon.run("quarantine", "restore", item).returncode == 0


def test_the_brake_counts_only_files_that_were_taken(make_daemon, files):
    daemon = make_daemon(watch=[files], on_hit="quarantine", brake_files=3).start()
    for name in "ab":
        daemon.run("quarantine", "restore", take(daemon, files / name))
    daemon.settle()
    take(daemon, files / "c")
    assert daemon.status()["braked_signatures"] == []


@pytest.mark.parametrize("mode", [0o700, 0o750, 0o755])
def test_folders_that_a_restore_makes_are_no_more_open_than_they_were(guarded, files, mode):
    (files / "outer/inner").mkdir(parents=True)
    (files / "outer/inner").chmod(0o755)
    (files / "outer").chmod(mode)
    item = take(guarded, files / "outer/inner/bad")
    shutil.rmtree(files / "outer")
    assert guarded.run("quarantine", "restore", item).returncode == 0
    assert (files / "outer").stat().st_mode & 0o777 == mode


def test_a_writer_that_opens_the_file_during_the_copy_loses_nothing(guarded, files, folder):
    def is_copying():
        with contextlib.suppress(OSError):
            return any("/quarantine/#" in os.readlink(link) for link in Path(f"/proc/{guarded.process.pid}/fd").iterdir())

    content = MARKER + b"filler" * 10_000_000
    (folder / "box").write_bytes(content)
    (folder / "box").rename(files / "box")
    wait_for(is_copying)
    with (files / "box").open("ab") as box:
        guarded.await_report(files / "box")
        box.write(b"a later message")
    wait_for(lambda: not (files / "box").exists() and guarded.settle())
    assert [item["size"] for item in items(guarded)] == [len(content + b"a later message")]
