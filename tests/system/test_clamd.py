"""clamd's protocol, on the wire and through its real clients."""
import os
import re
import socket
import subprocess
import time

import pyclamd
import pytest

from harness import MARKER, connect, exchange, instream, read_to_end, signature_file, wait_for
from harness.containers import made_by


@pytest.fixture
def tree(files):
    (files / "sub").mkdir()
    (files / "clean").write_bytes(b"nothing")
    (files / "bad").write_bytes(MARKER + b" and a second one")
    (files / "sub/worse").write_bytes(MARKER)
    return files


@pytest.fixture
def clamdscan(daemon, folder):
    (folder / "clamd.conf").write_text(f"LocalSocket {daemon.socket}\n")
    return lambda *arguments, **options: subprocess.run(
        ["clamdscan", "-c", folder / "clamd.conf", "--no-summary", *arguments], capture_output=True, timeout=60, **options)


@pytest.mark.parametrize("mode", ["", "--multiscan", "--stream", "--fdpass", "--allmatch", "--multiscan --stream", "--multiscan --fdpass"])
def test_clamdscan(clamdscan, tree, mode):
    result = clamdscan(*mode.split(), "--infected", tree)
    assert result.returncode == 1
    assert sorted(result.stdout.decode().splitlines()) == [f"{tree}/bad: Marker FOUND", f"{tree}/sub/worse: Marker FOUND"]
    assert clamdscan(*mode.split(), tree / "clean").returncode == 0
    (tree / "locked").write_bytes(made_by("zip -P secret ../out.zip a", {"a": MARKER}))
    assert clamdscan(*mode.split(), tree / "locked").returncode == 2


def test_clamdscan_with_input_reload_and_all_matches(clamdscan, daemon, tree, signatures):
    assert clamdscan("-", input=MARKER).stdout == b"stream: Marker FOUND\n"
    with (tree / "bad").open() as file:
        assert clamdscan("-", stdin=file).returncode == 1
    assert clamdscan("--ping", "1").returncode == 0
    assert b"ClamAV" in clamdscan("--version").stdout
    (signatures / "second.yaml").write_text(signature_file(**{"Second: one": b"a second one"}))
    assert clamdscan("--reload").returncode == 0
    wait_for(lambda: daemon.status()["signatures"] == 2)
    assert re.findall(rb": (\S+) FOUND", clamdscan("--allmatch", tree / "bad").stdout) == [b"Marker", b"Second__one"]


def test_pyclamd(daemon, tree):
    client = pyclamd.ClamdUnixSocket(str(daemon.socket))
    both = {f"{tree}/bad": ("FOUND", "Marker"), f"{tree}/sub/worse": ("FOUND", "Marker")}
    assert client.ping() and "ClamAV" in client.version() and "THREADS: live" in client.stats()
    assert client.scan_file(f"{tree}/clean") is None
    assert len(client.scan_file(str(tree))) == 1
    assert client.contscan_file(str(tree)) == client.multiscan_file(str(tree)) == both
    assert client.scan_stream(MARKER.ljust(8192)) == {"stream": ("FOUND", "Marker")}
    assert client.scan_stream(b"x" * 4096) is None
    assert client.reload() == "RELOADING"
    client.shutdown()
    assert daemon.process.wait(30) == 0


def test_framing(daemon, tree):
    for request, reply in [
        (b"zPING\0", b"PONG\0"), (b"nPING\r\n", b"PONG\n"), (b"PING", b"PONG\n"), (b"PING\0", b"PONG\n"), (b"zPING\0zPING\0", b"PONG\0"),
        (b"zping\0", b"UNKNOWN COMMAND\0"), (b"STATS\n", b"UNKNOWN COMMAND\n"), (b"nSCAN\n", b"UNKNOWN COMMAND\n"),
        (b"nPING x\n", b"UNKNOWN COMMAND\n"), (b"zEND\0", b"UNKNOWN COMMAND\0"), (b"zPIN", b""), (instream(MARKER)[:-1], b""),
        (b"SCAN %s/sub/" % bytes(tree), b"%s/sub/worse: Marker FOUND\n" % bytes(tree)),
        (b"zSCAN /nowhere\0", b"/nowhere: File path check failure: No such file or directory. ERROR\0"),
        (b"zSCAN /dev/null\0", b"/dev/null: Not supported file type ERROR\0"),
        (b"zFILDES\0\0", b"No file descriptor received. ERROR\0"), (instream(b""), b"stream: OK\0"),
        (instream(b".." + MARKER, chunk=3), b"stream: Marker FOUND\0"),
        (instream(bytes(20 << 20) + MARKER, chunk=1 << 30), b"stream: Marker FOUND\0"),
    ]:
        assert exchange(daemon.socket, request) == reply
    assert b"| COMMANDS: SCAN" in exchange(daemon.socket, b"nVERSIONCOMMANDS\n")


def test_a_request_may_arrive_a_byte_at_a_time(daemon):
    with connect(daemon.socket) as connection:
        for byte in instream(MARKER, chunk=20):
            connection.send(bytes([byte]))
            time.sleep(0.001)
        assert read_to_end(connection) == b"stream: Marker FOUND\0"


def test_a_session(daemon, tree):
    with (tree / "bad").open() as file:
        requests = b"zIDSESSION\0nPING\n" + instream(b"clean") + b"zFILDES\0xzSCAN %s\0zEND\0" % bytes(tree / "sub")
        replies = exchange(daemon.socket, requests, [file.fileno()])
    assert sorted(re.sub(rb"fd\[\d+\]", b"fd", replies).replace(b"\n", b"\0").split(b"\0")) == [
        b"", b"1: PONG", b"2: stream: OK", b"3: fd: Marker FOUND", b"4: %s/sub/worse: Marker FOUND" % bytes(tree)]
    assert exchange(daemon.socket, b"zIDSESSION\0zRELOAD\0zPING\0") == b"1: Command invalid inside IDSESSION. ERROR\0"


def test_what_was_not_read_is_never_ok(make_daemon, files):
    locked = made_by("zip -P secret ../out.zip *", {"a: OK": MARKER})
    (files / "locked").write_bytes(locked)
    (files / "clean").write_bytes(b"nothing")
    daemon = make_daemon().start()
    assert exchange(daemon.socket, instream(locked)) == b"stream: encrypted member a, Ok ERROR\0"
    assert exchange(daemon.socket, b"nCONTSCAN %s\n" % bytes(files)) == b"%s/locked: encrypted member a, Ok ERROR\n" % bytes(files)
    reader, _ = os.pipe()
    assert exchange(daemon.socket, b"zFILDES\0\0", [reader]).endswith(b"not a regular file ERROR\0")
    for_rspamd = make_daemon(clamd_incomplete="heuristics").start()
    assert exchange(for_rspamd.socket, instream(locked)) == b"stream: Heuristics.Encrypted.Zip FOUND\0"


def test_a_name_cannot_forge_a_record(daemon, files):
    assert exchange(daemon.socket, b"nMULTISCAN %s\n" % bytes(files)) == b"%s: OK\n" % bytes(files)
    (files / "a: OK\nb").write_bytes(MARKER)
    assert exchange(daemon.socket, b"nCONTSCAN %s\n" % bytes(files)).count(b"\n") == 1


def test_a_large_tree(daemon, files):
    for number in range(3000):
        (files / f"{number:0200}").write_bytes(MARKER * (number % 2))
    with connect(daemon.socket) as connection:
        connection.sendall(b"zCONTSCAN %s\0" % bytes(files))
        connection.shutdown(socket.SHUT_WR)
        time.sleep(1)  # Long enough for the replies to back up.
        assert read_to_end(connection).count(b" FOUND\0") == 1500
