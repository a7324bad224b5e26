"""Limits, clients that misbehave, and many clients at once."""
import contextlib
import json
import os
import re
import resource
import signal
import socket
import struct
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import (IS_SANITIZED, MARKER, ROOT, SIGSIFT, accepts_connections, connect, exchange, free_port, freeze, instream,
                     json_lines, memory_of, read_to_end, wait_for)

FOUND = b"stream: Marker FOUND\0"


def raise_descriptor_limit():
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 1 << 20), hard))


def test_native_protocol(daemon, files):
    (files / "bad").write_bytes(MARKER)
    with (files / "bad").open() as file:
        requests = b'{"v":1,"id":"a","command":"scan","path":"x"}\n{"id":2,"command":"scan"}\n{"command":"dance"}\n{"command":"ping"}\n'
        replies = json_lines(exchange(daemon.socket, requests, [file.fileno()]))
    assert [reply.get("code") for reply in replies] == ["bad_request", "bad_request", None, None]
    assert replies[2]["protocol"] == 1
    assert replies[3] == {"id": "a", "verdict": "infected", "hits": [{"signature": "Marker", "offset": 0}], "seq": 1}
    assert json.loads(exchange(daemon.socket, b'{"v":2,"command":"ping"}\n'))["code"] == "version"
    assert json.loads(exchange(daemon.socket, b'{nonsense\n{"command":"ping"}\n'))["code"] == "bad_request"


@pytest.mark.parametrize("limit, message", [("connections", "too many connections"), ("connections_per_user", "too many connections from this user")])
def test_connection_limits(make_daemon, files, limit, message):
    daemon = make_daemon(limits={limit: 3}).start()
    wait_for(lambda: daemon.status().get("connections") == 1)
    held = [connect(daemon.socket) for _ in range(3)]
    assert exchange(daemon.socket, instream(MARKER)) == f"sigsift: {message} ERROR\0".encode()
    result = daemon.run("scan", daemon.config)
    assert result.returncode == 2 and message in result.stderr
    held.pop().close()
    wait_for(lambda: exchange(daemon.socket, b"PING") == b"PONG\n")


def test_size_descriptor_and_idle_limits(make_daemon):
    daemon = make_daemon(limits={"stream_size": 1000, "idle_seconds": 1}).start()
    assert exchange(daemon.socket, instream(MARKER.ljust(1000), 300)) == FOUND
    assert exchange(daemon.socket, instream(bytes(500_000), 300)) == b"INSTREAM size limit exceeded. ERROR\0"
    assert exchange(daemon.socket, b"zSCAN /" + b"a" * 10_000) == b"sigsift: the command is too long ERROR\0"
    assert b"at most 1 MiB" in exchange(daemon.socket, b"{" * 2_000_000)
    with open(os.devnull) as file:
        assert b"too many descriptors" in exchange(daemon.socket, b"{", [file.fileno()] * 200)
    with connect(daemon.socket) as silent, connect(daemon.socket) as stalled:
        stalled.sendall(instream(MARKER)[:20])
        assert read_to_end(silent) == read_to_end(stalled) == b"COMMAND READ TIMED OUT\n"


def test_clients_that_misbehave_cost_others_nothing(daemon, huge_file):
    exchange(daemon.socket, instream(MARKER))  # The first event opens the journal.
    wait_for(lambda: daemon.status()["connections"] == 1)
    before = daemon.descriptors()
    with connect(daemon.socket) as deaf, connect(daemon.socket) as gone, huge_file(size=500 << 30).open() as endless:
        deaf.setblocking(False)
        deaf.send(b"zIDSESSION\0")
        with contextlib.suppress(BlockingIOError):
            for _ in range(100_000):
                deaf.send(b"zSTATS\0" * 100)
        for _ in range(20):
            socket.send_fds(gone, [b'{"command":"scan"}\n'], [endless.fileno()])
        exchange(daemon.socket, os.urandom(5000))
        wait_for(lambda: daemon.status()["queue_depth"] == 20)
        assert exchange(daemon.socket, instream(MARKER)) == FOUND  # Minutes before any of those could end.
    wait_for(lambda: daemon.status()["queue_depth"] == 0)
    wait_for(lambda: daemon.descriptors() <= before)


def test_running_out_of_descriptors_is_survived(daemon):
    limit = resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (daemon.descriptors() + 5, limit[1]))
    clients = [connect(daemon.socket) for _ in range(40)]
    for client in clients:
        client.sendall(instream(MARKER))
    for client in clients:
        with client:
            reply = read_to_end(client)
            assert reply == FOUND or reply.endswith(b" ERROR\0")
    wait_for(lambda: exchange(daemon.socket, instream(MARKER)) == FOUND)


def test_a_thousand_clients_at_once_during_reloads(daemon):
    raise_descriptor_limit()
    done = threading.Event()

    def keep_reloading():
        while not done.is_set():
            assert daemon.ask("reload")[0]["ok"]

    def crowd():
        clients = [connect(daemon.socket) for _ in range(1000)]
        requests = [instream(bytes(4000) + MARKER * (number % 2)) for number in range(1000)]
        for half in (slice(0, 2000), slice(2000, None)):
            for client, request in zip(clients, requests):
                client.sendall(request[half])
        assert [read_to_end(client) for client in clients] == [b"stream: OK\0", FOUND] * 500
        for client in clients:
            client.close()

    crowd()
    wait_for(lambda: daemon.status()["connections"] == 1)
    descriptors, memory = daemon.descriptors(), memory_of(daemon.pids())
    reloader = threading.Thread(target=keep_reloading)
    reloader.start()
    try:
        for _ in range(3):
            crowd()
    finally:
        done.set()
        reloader.join()
    assert daemon.status()["loads"] > 2
    wait_for(lambda: daemon.descriptors() <= descriptors and len(daemon.pids()) == 2)
    assert IS_SANITIZED or memory_of(daemon.pids()) < memory + (8 << 20)


def test_tcp_takes_streams_and_nothing_else(make_daemon):
    port = free_port()
    daemon = make_daemon(tcp=port).start()
    assert f"0100007F:{port:04X} 00000000:0000 0A" in open("/proc/net/tcp").read()
    assert exchange(port, instream(MARKER)) == FOUND
    for command in [b"zSCAN /etc/passwd\0", b"zCONTSCAN /etc\0", b"zRELOAD\0", b"zSHUTDOWN\0", b"zFILDES\0\0"]:
        assert exchange(port, command).endswith(b"not available over TCP ERROR\0")
    for command in [b"status", b"events", b"reload", b"shutdown", b"quarantine"]:
        assert json.loads(exchange(port, b'{"command":"%s"}\n' % command))["code"] == "denied"
    assert daemon.status()["loads"] == 1


def test_two_daemons_behind_the_documented_haproxy(make_daemon, folder):
    front, *ports = [free_port() for _ in range(3)]
    daemons = [make_daemon(tcp=port).start() for port in ports]
    text = (ROOT / "docs/haproxy.cfg").read_text().replace("127.0.0.1:3310", f"127.0.0.1:{front}")
    text, replaced = re.subn(r"scanner(\d)\.example\.org:3310", lambda match: f"127.0.0.1:{ports[int(match[1]) - 1]}", text)
    assert replaced == 2
    (folder / "haproxy.cfg").write_text(text)
    streams, is_done = [], threading.Event()

    def keep_scanning():
        while not is_done.is_set():
            started, reply = time.monotonic(), b""
            with contextlib.suppress(ConnectionError):
                reply = exchange(front, instream(MARKER))
            streams.append((started, time.monotonic(), reply))

    with subprocess.Popen(["/usr/sbin/haproxy", "-db", "-f", folder / "haproxy.cfg"], stderr=subprocess.DEVNULL) as proxy:
        try:
            wait_for(lambda: accepts_connections(front))
            with ThreadPoolExecutor(1) as pool:
                scanning = pool.submit(keep_scanning)
                try:
                    wait_for(lambda: all(daemon.status()["files_scanned"] for daemon in daemons))
                    dying = time.monotonic()
                    daemons[0].kill()
                    wait_for(lambda: not accepts_connections(ports[0]))
                    dead, so_far = time.monotonic(), len(streams)
                    wait_for(lambda: len(streams) > so_far + 30 or scanning.done())
                finally:
                    is_done.set()
                scanning.result()
            # Only a stream that was in flight between the kill and the end of its socket may go unanswered.
            for started, ended, reply in streams:
                assert reply == FOUND or (reply == b"" and started < dead and ended > dying)
        finally:
            proxy.kill()


def test_prometheus(watching, files):
    (files / "bad").write_bytes(MARKER)
    watching.await_report(files / "bad")
    lines = watching.run("status", "--prometheus").stdout.splitlines()
    values = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    assert all(re.fullmatch(r'sigsift_\w+(\{\w+="[^"]*"\})?', name) and float(value) >= 0 for name, value in values.items())
    for name, value in [("files_scanned_total", 1), ("bytes_scanned_total", len(MARKER)), ('verdicts_total{verdict="infected"}', 1),
                        ("queue_depth", 0), ('scan_seconds_bucket{le="+Inf"}', 1), ("scan_seconds_count", 1), ("watch_folders", 1),
                        ("watch_polled_folders", 0), ("watch_missing_roots", 0), ("last_reload_success", 1)]:
        assert float(values[f"sigsift_{name}"]) == value
    assert float(values["sigsift_signatures_age_seconds"]) < 3600


@pytest.mark.parametrize("request_line", [b'{"command":"scan"}\n', b"{"])
def test_a_socket_that_is_slow_to_close_holds_up_nobody(daemon, request_line):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        with connect(listener.getsockname()[1]) as lingering, connect(daemon.socket) as client:
            lingering.setblocking(False)
            with contextlib.suppress(BlockingIOError):
                while lingering.send(bytes(1 << 20)):
                    pass
            lingering.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 600))
            freeze(daemon.process.pid)  # So that its copy is the last.
            socket.send_fds(client, [request_line], [lingering.fileno()])
        daemon.process.send_signal(signal.SIGCONT)
        wait_for(lambda: daemon.status()["connections"] == 1)
        assert exchange(daemon.socket, instream(MARKER)) == FOUND


def test_one_user_cannot_park_all_the_descriptors(make_daemon):
    daemon = make_daemon().start(["prlimit", "--nofile=1024"])
    with contextlib.ExitStack() as stack, open(os.devnull) as file:
        for _ in range(20):
            socket.send_fds(stack.enter_context(connect(daemon.socket)), [b"{"], [file.fileno()] * 64)
            daemon.status()
        assert daemon.descriptors() < 400
        assert daemon.run("scan", "-", input=MARKER).returncode == 1


def test_streams_that_wait_for_the_scanner_count_towards_the_memory_for_streams(daemon):
    scanner = daemon.status()["scanner_pid"]
    freeze(scanner)
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(connect(daemon.socket)) for _ in range(80)]
        for number, client in enumerate(clients):
            client.sendall(instream(bytes(4_000_000)))
            wait_for(lambda: daemon.status()["queue_depth"] > number or daemon.status()["scanner_restarts"])
        held = [os.path.realpath(fd) for fd in Path(f"/proc/{daemon.process.pid}/fd").iterdir()]
        with contextlib.suppress(ProcessLookupError):  # A slow machine may have had it replaced.
            os.kill(scanner, signal.SIGCONT)
        assert sum("memfd:stream" in name for name in held) * 4_000_000 <= 260 << 20
        assert {read_to_end(client) for client in clients} == {b"stream: OK\0"}


def test_a_scan_outlasts_a_reader_that_pauses(make_daemon, files):
    daemon = make_daemon(limits={"idle_seconds": 1}).start()
    for number in range(1500):
        (files / f"{number:0100}").touch()
    with subprocess.Popen([SIGSIFT, "--socket", daemon.socket, "scan", "--json", files], stdout=subprocess.PIPE) as client:
        wait_for(lambda: (status := daemon.status())["files_scanned"] and status["connections"] == 1)
        assert len(client.stdout.readlines()) == 1500
    assert client.returncode == 0


def test_a_verdict_that_is_overtaken_is_not_left_behind(make_daemon, files):
    """The first is held back to share a write with the second, but takes longer to put into words."""
    daemon = make_daemon(threads=1).start()
    (files / "many").write_bytes(MARKER * 20_000)
    (files / "small").write_bytes(b"small")
    for _ in range(3):
        assert [line["verdict"] for line in daemon.scan("--all", "--explain", files / "many", files / "small")] == ["infected", "clean"]
    assert daemon.status()["scanner_restarts"] == 0


def test_a_request_with_a_timeout(daemon, huge_file, files):
    (files / "bad").write_bytes(MARKER)
    for path, timeout, verdict in [(huge_file(size=1 << 40), 100, "incomplete"), (files / "bad", 60_000, "infected")]:
        with path.open() as file:
            (reply,) = json_lines(exchange(daemon.socket, b'{"command":"scan","timeout_ms":%d}\n' % timeout, [file.fileno()]))
        assert reply["verdict"] == verdict and (reply.get("reason") == "the request's time ran out") == (verdict == "incomplete")
