"""A refused request is counted, and logged with its remedy."""
import subprocess

import pytest

from harness import MARKER, connect, exchange, free_port, instream, read_to_end, wait_for

SEND = "import socket, sys; s = socket.socket(socket.AF_UNIX); s.connect(sys.argv[1]); s.send(sys.argv[2].encode()); s.makefile().read()"


def assert_refused(daemon, cause, remedy, times=1):
    counts = {name: value for name, value in daemon.metrics().items() if name.startswith("refused_requests") and value}
    assert counts == {f'refused_requests_total{{cause="{cause}"}}': times}
    assert remedy in daemon.run("status").stdout
    (line,) = wait_for(lambda: [line for line in daemon.log().splitlines() if "refused a request" in line])
    assert remedy in line
    return line


@pytest.mark.parametrize("request_bytes, over_tcp, cause, remedy", [
    (b"zSCAN /etc\0", True, "over_tcp", "Unix socket"),
    (b'{"command":"status"}\n', True, "over_tcp", "Unix socket"),
    (b"GET / HTTP/1.0\n", False, "bad_request", "protocol"),
    (b"zFILDES\0x", False, "bad_request", "protocol"),
    (b'{"command":"scan"}\n', False, "bad_request", "protocol"),
    (b'{"v":2}\n', False, "protocol_version", "upgrade"),
    (b"zSCAN /" + b"a" * 9000 + b"\0", False, "long_request", "stream"),
    (b"zSCAN /no/such/file\0", False, "unreadable_path", "--fdpass"),
    (instream(bytes(2000)), False, "stream_size", "limits.stream_size"),
], ids=lambda value: str(value)[:20])
def test_each_is_counted_and_a_flood_is_logged_once(make_daemon, request_bytes, over_tcp, cause, remedy):
    port = free_port()
    daemon = make_daemon(tcp=port, limits={"stream_size": 1000}).start()
    assert b"FOUND" in exchange(daemon.socket, instream(MARKER))
    for _ in range(30):
        exchange(port if over_tcp else daemon.socket, request_bytes)
    assert_refused(daemon, cause, remedy, times=30)


@pytest.mark.parametrize("limit", ["connections", "connections_per_user"])
def test_too_many_connections(make_daemon, limit):
    daemon = make_daemon(limits={limit: 2}).start()
    wait_for(lambda: daemon.status().get("connections") == 1)
    with connect(daemon.socket) as first, connect(daemon.socket) as second:
        assert b"too many" in exchange(daemon.socket, b"zPING\0")
        for connection in (first, second):
            connection.sendall(b"zPING\0")
            assert read_to_end(connection) == b"PONG\0"
    wait_for(lambda: f"raise limits.{limit}" in daemon.log())
    assert wait_for(lambda: daemon.status().get("refused_requests"))[limit] >= 1


@pytest.mark.parametrize("command, cause, remedy", [("CONTSCAN /etc/passwd", "foreign_path", "clamd-paths.conf"),
                                                    ("RELOAD", "not_admin", "admin_group")])
def test_another_user(as_root, make_daemon, command, cause, remedy):
    daemon = make_daemon().start(["setpriv", "--bounding-set=-setuid,-setgid"])
    subprocess.run(["/usr/bin/python3", "-c", SEND, daemon.socket, f"n{command}\n"], user=54321, cwd="/", check=True, timeout=60)
    assert "user 54321" in assert_refused(daemon, cause, remedy)
