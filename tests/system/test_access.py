"""What a second, unprivileged user can and cannot do."""
import os
import subprocess

import pytest

from harness import MARKER, exchange, json_lines, wait_for

pytestmark = pytest.mark.usefixtures("as_root")

USER, GROUP, SERVICE = 54321, 54322, 54323
SEND = "import socket, sys; s = socket.socket(socket.AF_UNIX); s.connect(sys.argv[1]); s.send(sys.argv[2].encode()); print(s.makefile().read())"


def as_user(*command, groups=()):
    return subprocess.run(command, user=USER, group=USER, extra_groups=groups, capture_output=True, text=True, cwd="/", timeout=60)


def clamd(daemon, command, groups=()):
    return as_user("/usr/bin/python3", "-c", SEND, daemon.socket, f"n{command}\n", groups=groups).stdout.strip()


@pytest.fixture
def client(public_programs):
    return lambda daemon, *arguments, **options: as_user(public_programs / "sigsift", "--socket", daemon.socket, *arguments, **options)


@pytest.fixture
def secrets(files):
    (files / "private").mkdir(mode=0o700)
    for name, mode in [("public", 0o644), ("secret", 0o600), ("group", 0o640), ("private/inside", 0o644)]:
        (files / name).write_bytes(MARKER)
        (files / name).chmod(mode)
    os.chown(files / "group", 0, GROUP)
    (files / "link").symlink_to("secret")
    return files


def start_as_service(make_daemon, public_programs, capabilities):
    daemon = make_daemon()
    os.chown(daemon.config.parent, SERVICE, SERVICE)
    return daemon.start(["setpriv", f"--reuid={SERVICE}", f"--regid={SERVICE}", "--clear-groups", f"--inh-caps={capabilities}",
                         f"--ambient-caps={capabilities}"], program=public_programs / "sigsiftd")


@pytest.mark.parametrize("capabilities", [None, "+dac_read_search,+setuid,+setgid"])
def test_paths_are_opened_with_the_clients_rights(make_daemon, public_programs, secrets, capabilities):
    daemon = start_as_service(make_daemon, public_programs, capabilities) if capabilities else make_daemon().start()
    assert clamd(daemon, f"SCAN {secrets}/public") == f"{secrets}/public: Marker FOUND"
    assert clamd(daemon, f"SCAN {secrets}/group", groups=[GROUP]).endswith("FOUND")
    own = [f"/proc/self/fd/{number}" for number in range(3)] + ["/proc/self/environ", "/proc/self/maps", f"/proc/self/root{secrets}/secret"]
    for name in ["secret", "group", "link", "private", "private/inside", "private/missing", *own]:
        assert clamd(daemon, f"SCAN {secrets / name}").endswith(". ERROR"), name
    assert clamd(daemon, f"SCAN {secrets}/private/inside").split(": ", 1)[1] == clamd(daemon, f"SCAN {secrets}/private/missing").split(": ", 1)[1]
    assert sorted(clamd(daemon, f"CONTSCAN {secrets}").splitlines()) == [
        f"{secrets}/group: Access denied. ERROR", f"{secrets}/private: Access denied. ERROR",
        f"{secrets}/public: Marker FOUND", f"{secrets}/secret: Access denied. ERROR"]
    for _ in range(8):  # Each of the daemon's threads has its own rights back.
        assert exchange(daemon.socket, b"nSCAN %s/secret\n" % bytes(secrets)).endswith(b"FOUND\n")


def test_a_daemon_that_cannot_act_as_the_client_opens_nothing_for_it(make_daemon, public_programs, secrets):
    daemon = start_as_service(make_daemon, public_programs, "+dac_read_search")
    assert "--fdpass" in clamd(daemon, f"SCAN {secrets}/secret")


def test_control_is_for_administrators(make_daemon, client):
    daemon = make_daemon(admin_group=str(GROUP)).start()
    for arguments in [["reload"], ["rollback"], ["quarantine", "list"], ["quarantine", "restore", "0" * 12], ["quarantine", "delete", "0" * 12]]:
        result = client(daemon, *arguments)
        assert result.returncode == 2 and "permission denied" in result.stderr
    for command in ["RELOAD", "SHUTDOWN", "QUIT"]:
        assert clamd(daemon, command) == "sigsift: Access denied. ERROR"
    assert '"denied"' in as_user("/usr/bin/python3", "-c", SEND, daemon.socket, '{"command":"shutdown"}\nend\n').stdout
    assert daemon.status()["loads"] == 1
    assert client(daemon, "reload", groups=[GROUP]).returncode == 0
    assert clamd(daemon, "SHUTDOWN", groups=[GROUP]) == ""
    assert daemon.process.wait(30) == 0


def test_a_user_sees_only_their_own_events_and_no_paths(make_daemon, client, secrets, folder):
    daemon = make_daemon(watch=[secrets], hit_command=["tee", "-a", folder / "hooked"]).start()
    daemon.settle()
    assert client(daemon, "scan", secrets / "secret").returncode == 2
    assert client(daemon, "scan", secrets / "public").returncode == 1
    daemon.run("scan", secrets / "secret")
    assert [(event["path"], event["uid"]) for event in json_lines(client(daemon, "events", "--json").stdout)] == [(f"{secrets}/public", USER)]
    status = client(daemon, "status", "--json").stdout
    assert '"signatures":1' in status and str(folder) not in status
    wait_for(lambda: '"uid":0' in (folder / "hooked").read_text())
    assert str(USER) not in [str(event.get("uid")) for event in json_lines((folder / "hooked").read_text())]
