"""Where `sigsift events` starts, and the units that send its hits on."""
import contextlib
import http.server
import json
import os
import re
import shlex
import subprocess
import threading
import time

import pytest

from harness import BUILD, MARKER, ROOT, SIGSIFT, exchange, free_port, instream, json_lines, wait_for
from harness.containers import made_by


def hit(address):
    assert exchange(address, instream(MARKER)).endswith(b"FOUND\0")


def numbers(daemon, *arguments, **options):
    result = daemon.run("events", "--json", *arguments, **options)
    assert result.returncode == 0, result.stderr
    return [event["seq"] for event in json_lines(result.stdout)]


def test_starting_points(daemon):
    hit(daemon.socket)
    time.sleep(1.01 - time.time() % 1)
    between = time.time()
    hit(daemon.socket)
    for start, expected in [("now", []), ("1", [2]), ("1h", [1, 2]), ("2001-02-03", [1, 2]), ("2099-01-01 08:00", []), (daemon.events()[1]["time"], [2]),
                            (time.strftime("%FT%T+02:00", time.gmtime(between + 7200)), [2]), (time.strftime("%F %T", time.gmtime(between - 3600)), [2])]:
        assert numbers(daemon, "--since", start, env={"TZ": "WEST+1"}) == expected, start
    for mistake in ["yesterday", "5x", "2030-01-31 noon", "-1"]:
        assert "--since needs" in daemon.run("events", "--since", mistake).stderr


def test_the_position_moves_only_past_what_was_delivered(daemon, folder):
    options = ["--since", "now", "--position", folder / "position"]
    hit(daemon.socket)
    assert numbers(daemon, *options) == []
    hit(daemon.socket)
    hit(daemon.socket)
    assert daemon.run("events", *options, "--", "false").returncode == 2
    assert daemon.run("events", *options, "--", "sh", "-c", "read number rest; echo $number; [ $number = 2 ]").stdout == "2\n3\n"
    assert numbers(daemon, *options) == [3]
    assert numbers(daemon, *options) == []
    (folder / "position").write_text("something else")
    assert daemon.run("events", *options).returncode == 2


@contextlib.contextmanager
def running_unit(name, daemon, folder, **environment):
    """Runs the unit's command as systemd would, but with this test's folders and daemon."""
    unit = (ROOT / f"systemd/sigsift-alert-{name}.service.in").read_text()
    variables = dict(pair.split("=") for line in re.findall("^Environment=(.*)", unit, re.MULTILINE) for pair in line.split()) | environment
    command = re.sub(r"\$\{?(\w+)}?", lambda found: variables[found[1]], re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1])
    for old, new in [("@CMAKE_INSTALL_FULL_BINDIR@", BUILD / "bin"), ("@CMAKE_INSTALL_FULL_SYSCONFDIR@/sigsift", folder), ("%S/sigsift-alert", folder), ("%H", "here")]:
        command = command.replace(old, str(new))
    assert shlex.split(command)[0] == str(SIGSIFT)
    with subprocess.Popen(shlex.split(command), env={"PATH": os.environ["PATH"], "SIGSIFT_SOCKET": daemon.socket, **variables}) as process:
        try:
            wait_for((folder / name).exists)
            yield process
        finally:
            process.terminate()


def test_hits_of_a_mail_filter_are_mailed_together(make_daemon, folder):
    port = free_port()
    daemon = make_daemon(tcp=port).start()
    (folder / "sendmail").write_text(f'#!/bin/sh\n{{ echo "$@"; cat; echo END; }} >> {folder}/sent\n')
    (folder / "sendmail").chmod(0o755)
    (folder / "mailrc").write_text(f"set sendmail={folder}/sendmail\n")
    hit(port)
    with running_unit("mail", daemon, folder, MAILRC=str(folder / "mailrc"), GATHER_SECONDS="3"):
        hit(port)
        exchange(port, instream(made_by("zip -P secret ../out.zip a", {"a": MARKER})))
        hit(port)
        sent = wait_for(lambda: (folder / "sent").exists() and (folder / "sent").read_text().endswith("END\n") and (folder / "sent").read_text())
    assert "To: root\n" in sent and "Subject: sigsift: hits on here\n" in sent
    assert re.findall(r"^(\d) \S+ stream: (\w+)", sent, re.MULTILINE) == [("2", "infected"), ("4", "infected")]


class Hook(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(self.server.status)
        self.end_headers()
        self.server.received.append((event["seq"], self.headers["Content-Type"], self.headers["Authorization"]))

    def log_message(self, *_):
        pass


@pytest.fixture
def hook(folder):
    with http.server.HTTPServer(("127.0.0.1", 0), Hook) as server:
        server.received, server.status = [], 200
        (folder / "webhook.curl").write_text(f'url = "http://127.0.0.1:{server.server_port}/"\nheader = "Authorization: Bearer token"\n')
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.shutdown()


def test_a_webhook_gets_each_hit_despite_a_failure_and_a_restart(daemon, folder, hook):
    with running_unit("webhook", daemon, folder) as unit:
        hit(daemon.socket)
        wait_for(lambda: hook.received)
        daemon.stop()
        hook.status = 503
        hit(daemon.start().socket)
        assert unit.wait(30) == 2
    hook.status = 200
    hit(daemon.socket)
    with running_unit("webhook", daemon, folder):
        wait_for(lambda: len(hook.received) == 4)
    assert hook.received == [(seq, "application/json", "Bearer token") for seq in (1, 2, 2, 3)]
