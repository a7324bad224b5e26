"""sigsift scan, through the daemon and without it."""
import contextlib
import json
import os
import pty
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from harness import EICAR, MARKER, ROOT, SIGSIFT, exact_path, exchange, freeze, json_lines, sigsift, wait_for


@pytest.fixture(params=["daemon", "alone"])
def scan(request, make_daemon, signatures):
    if request.param == "alone":
        return lambda *arguments, **options: sigsift("scan", "--signatures", signatures, *arguments, **options)
    daemon = make_daemon().start()
    return lambda *arguments, **options: daemon.run("scan", *arguments, **options)


def test_json_has_a_line_for_each_file_of_a_tree(scan, files):
    (files / "deep/er").mkdir(parents=True)
    (files / "clean").write_bytes(b"nothing")
    (files / "empty").touch()
    (files / "deep/er/bad").write_bytes(b"12345" + MARKER + MARKER)
    os.mkfifo(files / "fifo")
    (files / "loop").symlink_to(files)
    result = scan("--json", "files", cwd=files.parent)
    assert result.returncode == 1
    assert sorted(json_lines(result.stdout), key=exact_path) == [
        {"path": "files/clean", "verdict": "clean", "hits": []},
        {"path": "files/deep/er/bad", "verdict": "infected", "hits": [{"signature": "Marker", "offset": 5}]},
        {"path": "files/empty", "verdict": "clean", "hits": []},
    ]
    hits = json_lines(scan("--json", "--all", files / "deep").stdout)[0]["hits"]
    assert [hit["offset"] for hit in hits] == [5, 5 + len(MARKER)]
    assert "passed over 2 links" in scan(files).stdout


def test_exit_codes_and_summary(scan, files):
    (files / "clean").write_bytes(b"nothing")
    (files / "bad").write_bytes(MARKER)
    os.mkfifo(files / "fifo")
    assert scan(files / "clean").returncode == 0
    assert scan(files / "clean", files / "missing").returncode == 2
    assert scan(files / "fifo").returncode == 2
    result = scan(files / "missing", files / "bad", files / "clean")
    assert result.returncode == 1
    missing, bad, summary = result.stdout.splitlines()
    assert missing == f"{files}/missing: error: cannot open: No such file or directory"
    assert bad == f"{files}/bad: infected: Marker at 0"
    assert summary.startswith("Scanned 3 files") and summary.endswith("1 clean, 1 infected, 0 incomplete, 1 error")


def test_standard_input(scan, files):
    assert json_lines(scan("--json", "-", input=b"x" * 100_000 + MARKER).stdout) == [
        {"path": "-", "verdict": "infected", "hits": [{"signature": "Marker", "offset": 100_000}]}]
    assert scan("-", input=b"").returncode == 0
    with (files / "out").open("w") as unreadable:
        assert scan("-", stdin=unreadable).returncode == 2


def test_a_file_that_misstates_its_size_is_read_to_its_end(scan):
    with subprocess.Popen(["sleep", "60"], env={"NOTE": MARKER}) as process:
        wait_for(lambda: MARKER in open(f"/proc/{process.pid}/environ", "rb").read())
        assert scan(f"/proc/{process.pid}/environ").returncode == 1
        process.kill()


def test_odd_names_stay_text(scan, files):
    name = files / os.fsdecode(b"a\n\x1b[2J\xff\"\xe2\x80\xae\xc3\xa9")
    name.write_bytes(MARKER)
    assert scan(files).stdout.splitlines()[0] == f"{files}/a\\x0a\\x1b[2J\\xff\"\\xe2\\x80\\xaeé: infected: Marker at 0"
    assert exact_path(json_lines(scan("--json", files).stdout)[0]) == str(name)


def test_thousands_of_files_keep_their_own_verdicts(scan, files):
    for number in range(6000):
        (files / str(number)).write_bytes(b"." * number + MARKER * (number % 7 == 0))
    lines = json_lines(scan("--json", ".", cwd=files).stdout)
    assert len(lines) == 6000
    for line in lines:
        number = int(line["path"][2:])
        assert line["hits"] == [{"signature": "Marker", "offset": number}] * (number % 7 == 0)


def test_explain_shows_the_source_and_the_bytes(scan, files, signatures):
    (files / "bad").write_bytes(b"\x1b" * 20 + MARKER + b"!")
    output = scan("--explain", files / "bad").stdout
    assert f"Marker, from {signatures}/marker.yaml:1" in output
    assert "00000010  1b 1b 1b 1b[61 20 68 61" in output and "|....a harmless m|" in output and "74 73]21" in output


def test_the_default_signatures_find_eicar():
    assert b"Eicar-Test-Signature" in sigsift("scan", "--signatures", ROOT / "signatures", "-", input=EICAR).stdout


def test_broken_signatures_are_no_clean_bill(folder, files):
    (folder / "bad.yaml").write_text("signatures:\n  - name: A\n    hex: 123\n")
    for path, message in [("bad.yaml", "bad.yaml:3:10: error: bad hex"), ("files", "no signatures"), ("gone", "gone: error")]:
        result = sigsift("scan", "--signatures", path, files, cwd=folder)
        assert (result.returncode, result.stdout) == (2, "")
        assert message in result.stderr


def test_a_terminal_gets_a_progress_line(signatures, huge_file):
    ours, theirs = pty.openpty()
    with subprocess.Popen([SIGSIFT, "scan", "--signatures", signatures, huge_file(size=500 << 30)], stdout=theirs, stderr=theirs) as process:
        assert b"Scanning: 0 files" in os.read(ours, 1000)
        process.kill()


def is_reading(pid, path):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return any(os.path.realpath(fd) == str(path) for fd in Path(f"/proc/{pid}/fd").iterdir())
    return False


def test_a_scanner_killed_in_mid_scan_costs_no_verdict(daemon, files, huge_file):
    huge = huge_file()
    for number in range(300):
        (files / str(number)).write_bytes(MARKER * (number % 2))
    scanner = daemon.status()["scanner_pid"]
    with subprocess.Popen([SIGSIFT, "--socket", daemon.socket, "scan", "--json", huge, files], stdout=subprocess.PIPE) as client:
        wait_for(lambda: is_reading(scanner, huge))
        os.kill(scanner, signal.SIGKILL)
        lines = json_lines(client.communicate()[0])
    assert lines[0]["hits"] == [{"signature": "Marker", "offset": 2 << 30}]
    assert sorted((int(line["path"].split("/")[-1]), line["verdict"]) for line in lines[1:]) == [
        (number, ["clean", "infected"][number % 2]) for number in range(300)]
    assert daemon.status()["scanner_restarts"] == 1


def test_only_the_file_that_keeps_crashing_the_scanner_gets_an_error(daemon, files, huge_file):
    poison = huge_file(size=500 << 30)
    for number in range(50):
        (files / str(number)).write_bytes(MARKER)
    with subprocess.Popen([SIGSIFT, "--socket", daemon.socket, "scan", "--json", poison, files], stdout=subprocess.PIPE) as client:
        while client.poll() is None:
            # Not just any child: between fork and exec, one holds all of the daemon's descriptors.
            scanner = daemon.status().get("scanner_pid")
            if scanner and is_reading(scanner, poison):
                os.kill(scanner, signal.SIGKILL)
                wait_for(lambda: scanner not in daemon.pids())
        lines = json_lines(client.stdout.read())
    assert (lines[0]["verdict"], lines[0]["reason"]) == ("error", "the scanner crashed or hung on this file")
    assert [line["verdict"] for line in lines[1:]] == ["infected"] * 50


def test_a_scanner_that_has_frozen_is_replaced(make_daemon, files):
    daemon = make_daemon(limits={"scan_seconds": 1}).start()
    (files / "bad").write_bytes(MARKER)
    freeze(daemon.status()["scanner_pid"])
    assert daemon.scan(files)[0]["verdict"] == "infected"


def test_a_daemon_that_dies_leaves_nothing_clean(daemon, huge_file):
    huge = huge_file(size=500 << 30)
    scanner = daemon.status()["scanner_pid"]
    with subprocess.Popen([SIGSIFT, "--socket", daemon.socket, "scan", "--json", huge], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as client:
        wait_for(lambda: is_reading(scanner, huge))
        daemon.kill()
        assert json_lines(client.communicate()[0])[0]["verdict"] == "error"
    assert client.returncode == 2
    wait_for(lambda: not is_reading(scanner, huge))


def test_the_daemons_own_files_are_not_reported(make_daemon, signatures, folder, files):
    (folder / "team.yaml").write_text(json.dumps({"signatures": [{"name": "Team", "text": "a pattern in plain text"}]}))
    (folder / "state").mkdir()
    (folder / "linked").symlink_to("state")
    daemon = make_daemon(state_dir=folder / "linked", feeds=[{"name": "team", "url": f"file://{folder}/team.yaml", "unsigned": True}]).start()
    assert daemon.run("update").returncode == 0
    (cache,) = daemon.state.glob("*.cache")
    assert daemon.run("scan", folder / "state").returncode == 0
    assert exchange(daemon.socket, f"zCONTSCAN {folder}/state\0".encode()).endswith(b"state: OK\0")
    assert sigsift("scan", "--signatures", signatures, "--state-dir", folder / "private", folder / "private").returncode == 0
    assert daemon.run("scan", "--signatures", signatures, folder / "state").returncode == 0
    assert daemon.events() == []

    # Neither its content nor its name excuses any other file.
    copies = [shutil.copy(cache, files), shutil.copy(cache, daemon.state / "dropped")]
    assert [line["verdict"] for line in daemon.scan(*copies)] == ["infected"] * 2
    with open(copies[0], "rb") as copy:
        request = json.dumps({"command": "scan", "path": str(cache.resolve())}).encode() + b"\n"
        assert b"infected" in exchange(daemon.socket, request, [copy.fileno()])
