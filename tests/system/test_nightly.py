"""`sigsift scan` in cron jobs, in pipelines and on a terminal."""
import os
import pty
import signal
import subprocess

import pytest

from harness import MARKER, SIGSIFT, json_lines, wait_for
from harness.containers import made_by

PATHS = ["a.log", "keep", "cache/x", "up/cache/y", "up/z.log", "up/tmp/w", "tmp/v"]


@pytest.fixture
def tree(files):
    for path in PATHS:
        (files / path).parent.mkdir(parents=True, exist_ok=True)
        (files / path).write_bytes(MARKER)
    return files


def scanned(daemon, *arguments, **options):
    result = daemon.run("scan", "--json", *arguments, **options)
    return sorted(line["path"].split("files/")[-1] for line in json_lines(result.stdout))


@pytest.mark.parametrize("option, pattern, left_out", [
    ("--exclude", "*.log", ["a.log", "up/z.log"]), ("--exclude", "cache/", ["cache/x", "up/cache/y"]), ("--exclude", "./tmp", ["tmp/v"]),
    ("--exclude", "up/cache", ["up/cache/y"]), ("--exclude", "files/up/t*", ["up/tmp/w"]), ("--exclude", "{}/tmp", ["tmp/v"]),
    ("--exclude", "files", PATHS), ("--exclude-dir", "^{}/(cache|up)$", PATHS[2:6]), ("--exclude-dir", "log|keep", [])])
def test_excludes(daemon, tree, option, pattern, left_out):
    assert scanned(daemon, option, pattern.format(tree), "files", cwd=tree.parent) == sorted(set(PATHS) - set(left_out))


def test_a_glob_for_hidden_files_does_not_exclude_the_working_folder(daemon, tree):
    assert len(scanned(daemon, "--exclude", ".*", ".", "..", cwd=tree / "up")) == 3 + len(PATHS)


def test_one_file_system(daemon, tree, mount_tmpfs):
    (mount_tmpfs(tree / "mounted") / "far").write_bytes(MARKER)
    assert scanned(daemon, "--one-file-system", tree) == sorted(PATHS)
    assert scanned(daemon, "--one-file-system", tree, tree / "mounted") == scanned(daemon, tree) == sorted([*PATHS, "mounted/far"])


def test_lists_of_files(daemon, tree, folder):
    (tree / "two\nlines").write_bytes(MARKER)
    for tests in [["-type", "f"], []]:
        listed = subprocess.run(["find", tree, *tests, "-print0"], capture_output=True).stdout
        assert scanned(daemon, "--files-from", "-", "--null", "--exclude", "up", input=listed) == ["a.log", "cache/x", "keep", "tmp/v", "two\nlines"]
    result = daemon.run("scan", "--files-from", "-", input=listed)
    assert result.returncode == 2 and b"add --null" in result.stderr
    assert b"use --files-from" in daemon.run("scan", "-", input=listed).stderr
    (folder / "list").write_text(f"{tree}/keep\n\n{tree}/tmp")
    assert scanned(daemon, "--files-from", folder / "list", tree / "a.log") == ["a.log", "keep", "tmp/v"]
    assert daemon.run("scan", "--files-from", "-", input=b"").returncode == 0
    assert daemon.run("scan", "--files-from", "-", input=b"/no/such/file\n").returncode == 2
    assert daemon.run("scan", "--files-from", folder).returncode == 2


def test_a_slow_list_gets_its_answers_at_once(daemon, tree):
    with subprocess.Popen([SIGSIFT, "--socket", daemon.socket, "scan", "--files-from", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as client:
        client.stdin.write(bytes(tree / "keep") + b"\n")
        client.stdin.flush()
        assert b"keep: infected" in client.stdout.readline()
        client.communicate()


@pytest.mark.parametrize("options", [["--quiet"], ["-ri", "--no-summary"]])
def test_cron_hears_only_of_trouble(daemon, files, options):
    (files / "clean").write_text("nothing")
    (files / "locked").write_bytes(made_by("zip -P secret ../out.zip a", {"a": MARKER}))
    result = daemon.run("scan", *options, "--accept", "encrypted", files)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    (files / "bad").write_bytes(MARKER)
    result = daemon.run("scan", *options, files, files / "missing")
    assert result.returncode == 1 and sorted(line.split(": ")[1] for line in result.stdout.splitlines()) == ["error", "incomplete", "infected"]


def test_quarantine_takes_hits_until_the_brake_stops_it(make_daemon, tree):
    daemon = make_daemon(brake_files=5, journal_requests=False).start()
    lines = json_lines(daemon.run("scan", "--json", "--quarantine", ".", cwd=tree).stdout)
    assert sorted(("quarantine_id" in line, (tree / line["path"]).exists()) for line in lines) == [(False, True)] * 2 + [(True, False)] * 5
    assert {event.get("quarantine_id") for event in daemon.events()} == {line.get("quarantine_id") for line in lines}
    assert daemon.run("quarantine", "restore", "--signature", "Marker").returncode == 0
    assert all((tree / path).read_bytes() == MARKER for path in PATHS)


def test_quarantine_leaves_what_it_must(make_daemon, files, signatures):
    (signatures / "rule.yar").write_text('rule Self { strings: $a = "its own text" condition: $a }')
    daemon = make_daemon().start()
    (files / "bad").write_bytes(MARKER)
    with (files / "bad").open("ab"):
        assert "open for writing" in daemon.scan("--quarantine", files)[0]["quarantine_error"]
    with (files / "bad").open("rb") as stream:
        assert daemon.run("scan", "--quarantine", "-", stdin=stream).returncode == 1
    assert "signature files" in daemon.scan("--quarantine", signatures / "rule.yar")[0]["quarantine_error"]
    assert (files / "bad").exists() and (signatures / "rule.yar").exists()


def test_only_administrators_may_quarantine(daemon, tree, public_programs, as_root):
    result = subprocess.run([public_programs / "sigsift", "--socket", daemon.socket, "scan", "--quarantine", tree], user=65534, capture_output=True, text=True)
    assert result.returncode == 2 and "permission denied" in result.stderr
    assert all((tree / path).exists() for path in PATHS)


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_restart_of_the_daemon_costs_no_verdict(daemon, files, huge_file, ending):
    for number in range(400):
        (files / str(number)).write_bytes(MARKER * (number % 2))
    with subprocess.Popen([SIGSIFT, "--socket", daemon.socket, "scan", "--json", huge_file(), files], stdout=subprocess.PIPE) as client:
        wait_for(lambda: daemon.status()["queue_depth"])
        getattr(daemon, ending)()
        daemon.start()
        lines = json_lines(client.communicate()[0])
    assert lines[0]["verdict"] == "infected" and daemon.status()["files_scanned"] > 0
    assert sorted((int(line["path"].split("/")[-1]), line["verdict"]) for line in lines[1:]) == [
        (number, ["clean", "infected"][number % 2]) for number in range(400)]


def on_terminal(daemon, *paths, interrupts=False, **environment):
    ours, theirs = pty.openpty()
    command = ["/usr/bin/env", "--default-signal=INT", SIGSIFT, "--socket", daemon.socket, "scan", *paths]  # A shell's background job ignores it.
    with subprocess.Popen(command, stdout=theirs, env={"TERM": "xterm", **environment}) as client:
        shown = os.read(ours, 4096)
        if interrupts:
            client.send_signal(signal.SIGINT)
        while b" clean, " not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
    return client.returncode, shown


def test_colour_is_only_for_a_terminal_that_wants_it(daemon, tree):
    assert on_terminal(daemon, tree / "keep")[1].startswith(b"\033[1;31m")
    assert b"\033" not in on_terminal(daemon, tree / "keep", NO_COLOR="1")[1]
    assert "\033" not in daemon.run("scan", tree).stdout


def test_ctrl_c_gives_a_summary(daemon, tree, huge_file):
    exit_code, shown = on_terminal(daemon, tree / "keep", huge_file(size=500 << 30), interrupts=True)
    assert exit_code == -signal.SIGINT and b"Broke off after 1 file" in shown and b"1 infected, 0 incomplete, 0 errors" in shown


def test_a_missing_temporary_folder_is_named(daemon):
    result = daemon.run("scan", "-", input=b"bytes", env={"TMPDIR": "/no/such/folder"})
    assert result.returncode == 2 and b"/no/such/folder" in result.stderr and b"TMPDIR" in result.stderr
