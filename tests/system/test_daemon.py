"""Starting, finding and stopping the daemon, and reloading its signatures."""
import os
import signal
import subprocess
import threading
import time

import pytest

from harness import EICAR, MARKER, SIGSIFT, SIGSIFTD, exchange, instream, signature_file, sigsift, wait_for


def refusal(*arguments):
    result = subprocess.run([SIGSIFTD, *arguments], capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    return result.stderr


def test_with_no_config_it_prints_eicar_and_the_client_finds_it(folder, files):
    environment = {**os.environ, "XDG_RUNTIME_DIR": folder, "XDG_STATE_HOME": folder / "state"}
    with subprocess.Popen([SIGSIFTD, "--watch", files], env=environment, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            next(line for line in process.stderr if "ready" in line)
            (files / "eicar.com").write_bytes(EICAR)
            assert process.stderr.readline() == f"sigsiftd: {files}/eicar.com: infected: Eicar-Test-Signature at 0\n"
            assert "eicar.com" in sigsift("events", env=environment).stdout
            assert " 0 collisions, 1 verified hits" in sigsift("status", env=environment).stdout
        finally:
            os.killpg(process.pid, signal.SIGTERM)
        assert "died" not in process.stderr.read()
    assert process.returncode == 0
    assert not (folder / "sigsift/sigsift.sock").exists()


def test_a_stale_socket_is_replaced_and_a_live_one_is_not(daemon, folder):
    assert "already listening" in refusal("--socket", daemon.socket, "--state-dir", folder / "other")
    assert "another daemon is using the state folder" in refusal("--socket", folder / "other", "--state-dir", daemon.state)
    assert "is not a socket" in refusal("--socket", daemon.config, "--state-dir", folder / "other")
    assert daemon.status()["signatures"] == 1
    daemon.kill()
    assert daemon.socket.exists()
    assert "no daemon is running" in daemon.run("status").stderr
    assert daemon.start().status()["from_cache"]


@pytest.mark.parametrize("text, message", [
    ("sokcet: /a", ':1:1: error: unknown key "sokcet"; did you mean "socket"?'),
    ("threads: many", ":1:10: error: threads must be a whole number from 1 to 256"),
    ("watch:\n  - exclude: [a]", ":2:5: error: this watch entry has no path"),
    ("on_hit: delete", "expected one of: report, quarantine"),
    ("limits: {dept: 3}", 'did you mean "depth"?'),
    ("hit_command: rm -f", "runs without a shell"),
    ("watch: [~/in]", "~ is not expanded"),
    ("version: 2", "this sigsift reads version 1"),
    ("feeds: [{name: a, url: 'https://localhost/a.yaml'}]", 'needs either a minisign key or "unsigned: true"'),
    ("feeds: [{name: a, url: 'http://localhost/a.yaml', unsigned: true}]", "may not use plain http"),
    ("feeds: [{name: ../a, url: 'file:///a', unsigned: true}]", "a feed's name must start"),
])
def test_config_mistakes(folder, text, message):
    (folder / "config.yaml").write_text(text)
    assert message in refusal("--config", folder / "config.yaml")


@pytest.mark.parametrize("command", [[SIGSIFT, "help"], [SIGSIFT, "--help"], [SIGSIFT, "scan", "--help"],
                                     [SIGSIFTD, "--help"], [SIGSIFTD, "--version"]])
def test_help_that_cannot_be_written_is_an_error(command):
    with open("/dev/full", "w") as full:
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, timeout=60)
    assert result.returncode == 2 and "cannot write the output" in result.stderr


def test_a_flag_takes_no_value():
    assert "--pua takes no value" in refusal("--pua=yes")
    for arguments, message in [(["--json=1"], "--json takes no value"), (["--jso="], "--json takes no value"),
                               (["--jsno=1"], "did you mean --json?"), (["--threads=2", "-xy"], "unknown option -x;")]:
        result = sigsift("scan", *arguments)
        assert result.returncode == 2 and message in result.stderr


def test_command_line_mistakes():
    assert "did you mean --watch?" in refusal("--wacth", "x")
    assert "use --watch DIR" in refusal("x")
    for arguments, message in [(["scna"], 'did you mean "scan"'), (["scan"], "nothing to scan"), (["scan", "--jsno", "x"], "--json?"),
                               (["scan", "--threads", "2", "x"], "needs --signatures"), (["events", "--since", "x"], "needs a number"),
                               (["quarantine", "restore"], "takes either IDs"), (["--socket"], "needs a value")]:
        result = sigsift(*arguments)
        assert result.returncode == 2 and message in result.stderr
    for command in ["scan", "events", "status", "reload", "check", "quarantine", "update", "rollback", "derive"]:
        assert sigsift(command, "--help").stdout.replace("[--config FILE] ", "").startswith(f"Usage: sigsift {command}")


@pytest.mark.parametrize("how", ["command", "signal", "by itself"])
def test_reload(daemon, signatures, how):
    first = daemon.status()["scanner_pid"]
    (signatures / "more.yaml").write_text(signature_file(More=b"one more pattern"))
    if how == "command":
        assert daemon.run("reload").stdout == "Reloaded: 2 signatures\n"
    elif how == "signal":
        daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: daemon.status()["signatures"] == 2)
    assert exchange(daemon.socket, instream(b"one more pattern")) == b"stream: More FOUND\0"
    wait_for(lambda: first not in daemon.pids())


def test_a_broken_file_changes_nothing_even_across_a_restart(daemon, signatures):
    (signatures / "marker.yaml").write_text("signatures:\n  - nmae: A\n")
    result = daemon.run("reload")
    assert result.returncode == 2
    assert f'{signatures}/marker.yaml:2:5: error: unknown key "nmae"' in result.stderr
    assert not daemon.status()["last_reload"]["ok"]
    assert daemon.run("scan", "-", input=MARKER).returncode == 1
    os.kill(daemon.status()["scanner_pid"], signal.SIGKILL)
    assert daemon.run("scan", "-", input=MARKER).returncode == 1
    daemon.stop()
    assert daemon.start().status()["stale"]
    assert "STALE" in daemon.run("status").stdout
    assert daemon.run("scan", "-", input=MARKER).returncode == 1
    (signatures / "marker.yaml").write_text(signature_file(Mended=MARKER))
    wait_for(lambda: not daemon.status()["stale"])


def test_scans_go_on_during_reloads(daemon):
    replies = []
    done = threading.Event()

    def keep_scanning():
        while not done.is_set():
            replies.append(exchange(daemon.socket, instream(MARKER)))

    thread = threading.Thread(target=keep_scanning)
    thread.start()
    outcomes = [daemon.ask("reload")[0]["ok"] for _ in range(10)]
    done.set()
    thread.join()
    assert all(outcomes) and set(replies) == {b"stream: Marker FOUND\0"}


def test_check_counts_what_is_skipped_and_runs_tests(signatures, files):
    (signatures / "feed.ldb").write_text("A;Target:0;0;616263646566\nB;Target:1,IconGroup1:X;0;6162\nbad line\n")
    result = sigsift("check", signatures)
    assert result.returncode == 0
    assert "feed.ldb: 1 loaded, 2 skipped" in result.stdout and "1 skipped: needs icon matching" in result.stdout
    assert "feed.ldb:3: warning: line skipped" in result.stderr
    (files / "harmless").write_text("abcdef")
    result = sigsift("check", "--clean", files, signatures)
    assert result.returncode == 1 and f"feed.ldb:1: false hit: A in {files}/harmless" in result.stdout
    (signatures / "t.yaml").write_text("signatures:\n- {name: T, text: something, tests: {match: [other]}}")
    assert sigsift("check", signatures).returncode == 2


@pytest.mark.parametrize("name, reloads", [("HUP", 1), ("USR2", 1), ("USR1", 0), ("QUIT", 0), ("ALRM", 0), ("PIPE", 0)])
def test_signals_that_clamd_survives(make_daemon, name, reloads):
    daemon = make_daemon().start(start_new_session=True)
    os.killpg(daemon.process.pid, signal.Signals[f"SIG{name}"])
    wait_for(lambda: daemon.status()["loads"] == 1 + reloads)
    assert b"FOUND" in exchange(daemon.socket, instream(MARKER))
    status = daemon.status()
    assert (status["loads"], status["failed_loads"], status["scanner_restarts"]) == (1 + reloads, 0, 0)


def test_a_signal_that_meets_a_starting_scanner_does_not_fail_the_reload(make_daemon):
    daemon = make_daemon().start(start_new_session=True)
    daemon.process.send_signal(signal.SIGUSR2)
    for _ in range(4):
        time.sleep(0.002)
        os.killpg(daemon.process.pid, signal.SIGUSR1)
    wait_for(lambda: daemon.status()["loads"] == 2)
    assert daemon.status()["failed_loads"] == 0
