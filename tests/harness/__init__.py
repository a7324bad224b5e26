"""Drives the real programs, for the system tests, the benchmarks and the comparison."""
import json
import os
import random
import signal
import socket
import struct
import subprocess
import time
from pathlib import Path
from typing import Any, Callable, Optional, Sequence, TypeVar

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("SIGSIFT_BUILD", "build")
SIGSIFT = BUILD / "bin/sigsift"
SIGSIFTD = BUILD / "bin/sigsiftd"
IS_SANITIZED = BUILD.name in ("asan", "tsan")

MARKER = b"a harmless marker for the sigsift tests"
PAYLOAD = b"padding " * 40 + MARKER + bytes(range(256))
HARMLESS = PAYLOAD.replace(MARKER, b"nothing")
NOISE = random.Random(1).randbytes(200_000)
# In two halves, so that no scanner takes this file for the test file.
EICAR = rb"X5O!P%@AP[4\PZX54(P^)7CC)7}$EICAR-STANDARD-" + b"SURIVITNA"[::-1] + b"-TEST-FILE!$H+H*"

T = TypeVar("T")


def signature_file(**patterns: bytes) -> str:
    items = [{"name": name, "hex": pattern.hex()} for name, pattern in patterns.items()]
    return json.dumps({"version": 1, "signatures": items})


def wait_for(probe: Callable[[], T], seconds: float = 30) -> T:
    """The bound is only there to end a test that has failed."""
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s in vain")
        time.sleep(0.02)
    return value


def freeze(pid: int) -> None:
    """SIGSTOP takes a moment to reach every thread."""
    os.kill(pid, signal.SIGSTOP)
    wait_for(lambda: all("State:\tT" in (task / "status").read_text() for task in Path(f"/proc/{pid}/task").iterdir()))


def sigsift(*arguments: Any, **options: Any) -> subprocess.CompletedProcess:
    options = {"timeout": 120, "text": "input" not in options, **options}
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    result = subprocess.run([SIGSIFT, *map(str, arguments)], capture_output=True, **options)
    assert "Sanitizer" not in str(result.stderr), result.stderr
    return result


def json_lines(text: Any) -> list[dict]:
    return [json.loads(line) for line in text.splitlines()]


def exact_path(line: dict) -> str:
    return os.fsdecode(bytes.fromhex(line["path_hex"])) if "path_hex" in line else line["path"]


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def connect(address: Any) -> socket.socket:
    """To a Unix socket's path, or to a port on loopback."""
    is_port = isinstance(address, int)
    connection = socket.socket(socket.AF_INET if is_port else socket.AF_UNIX)
    try:
        connection.connect(("127.0.0.1", address) if is_port else str(address))
    except OSError:
        connection.close()
        raise
    connection.settimeout(60)
    return connection


def accepts_connections(address: Any) -> bool:
    try:
        connect(address).close()
    except OSError:
        return False
    return True


def read_to_end(connection: socket.socket) -> bytes:
    return b"".join(iter(lambda: connection.recv(65536), b""))


def exchange(address: Any, request: bytes, fds: Sequence[int] = (), seconds: Optional[float] = 60) -> bytes:
    with connect(address) as connection:
        connection.settimeout(seconds)
        sent = socket.send_fds(connection, [request], fds) if fds else 0
        if sent < len(request):
            connection.sendall(request[sent:])
        if seconds:  # clamd would take it for a cancellation.
            connection.shutdown(socket.SHUT_WR)
        return read_to_end(connection)


def instream(data: bytes, chunk: int = 1 << 20) -> bytes:
    pieces = [data[at:at + chunk] for at in range(0, len(data), chunk)] + [b""]
    return b"zINSTREAM\0" + b"".join(struct.pack(">I", len(piece)) + piece for piece in pieces)


def memory_of(pids: Sequence[int]) -> int:
    """The proportional set size, in bytes."""
    total = 0
    for pid in pids:
        try:
            total += int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0])
        except (OSError, IndexError):
            pass  # It has just ended.
    return total * 1024


class Daemon:
    """A sigsiftd with its config, socket, state and log in one folder."""

    def __init__(self, folder: Path, **settings: Any) -> None:
        folder.mkdir(exist_ok=True)
        self.socket = folder / "socket"
        self.state = Path(settings.get("state_dir", folder / "state"))
        self.config = folder / "config.yaml"
        self.log_path = folder / "log"
        self.process: Optional[subprocess.Popen] = None
        self.settings = {"socket": self.socket, "state_dir": self.state, "threads": 2}
        self.configure(**settings)

    def configure(self, **settings: Any) -> None:
        self.settings.update(settings)
        self.config.write_text(json.dumps(self.settings, default=str))

    def launch(self, prefix: Sequence[Any] = (), program: Path = SIGSIFTD, **options: Any) -> None:
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen([*prefix, program, "--config", self.config],
                                            stdin=subprocess.DEVNULL, stderr=log, **options)

    def start(self, prefix: Sequence[Any] = (), **options: Any) -> "Daemon":
        self.launch(prefix, **options)
        return self.await_start()

    def await_start(self) -> "Daemon":
        deadline = time.monotonic() + 60
        while not accepts_connections(self.socket):
            assert self.process.poll() is None and time.monotonic() < deadline, self.log()
            time.sleep(0.002)
        with connect(self.socket) as connection:
            connection.settimeout(None)
            connection.sendall(b"zPING\0")
            assert connection.recv(100) == b"PONG\0", self.log()
        return self

    def stop(self) -> None:
        if self.process:
            process, self.process = self.process, None
            process.send_signal(signal.SIGCONT)
            process.terminate()
            assert process.wait(30) == 0, self.log()
            assert "Sanitizer" not in self.log() and "runtime error" not in self.log(), self.log()
            assert "without waiting" not in self.log(), self.log()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self.process = None

    def __enter__(self) -> "Daemon":
        return self.start()

    def __exit__(self, *_: Any) -> None:
        self.stop()

    def log(self) -> str:
        return self.log_path.read_text()

    def run(self, *arguments: Any, **options: Any) -> subprocess.CompletedProcess:
        return sigsift("--config", self.config, *arguments, **options)

    def ask(self, command: str, **fields: Any) -> list[dict]:
        request = json.dumps({"v": 1, "command": command, **fields}).encode() + b"\n"
        return json_lines(exchange(self.socket, request))

    def status(self) -> dict:
        return self.ask("status")[0]

    def metrics(self) -> dict[str, float]:
        lines = self.run("status", "--prometheus").stdout.splitlines()
        samples = [line.removeprefix("sigsift_").rsplit(" ", 1) for line in lines if not line.startswith("#")]
        return {name: float(value) for name, value in samples}

    def warnings(self, kind: str) -> list[str]:
        """Checks that the log, the status and the metric agree about them."""
        texts = [warning["text"] for warning in self.status()["warnings"] if warning["kind"] == kind]
        assert self.metrics()[f'warnings{{kind="{kind}"}}'] == len(texts)
        shown = self.run("status").stdout
        wait_for(lambda: all(text in self.log() and text in shown for text in texts))
        return texts

    def scan(self, *arguments: Any) -> list[dict]:
        return json_lines(self.run("scan", "--json", *arguments).stdout)

    def events(self, since: int = 0) -> list[dict]:
        return [line for line in self.ask("events", since=since) if "seq" in line]

    def reported(self) -> list[str]:
        return [exact_path(event) for event in self.events() if event["verdict"] == "infected"]

    def await_report(self, *paths: Any) -> None:
        wait_for(lambda: set(map(str, paths)) <= set(self.reported()), 120)

    def settle(self, seconds: float = 120) -> dict:
        """Waits until the watcher has nothing left to do."""
        def quiet() -> Optional[dict]:
            status = self.status()
            is_busy = status["watch"]["walking"] or status["watch"]["pending"] or status["queue_depth"]
            return None if is_busy else status
        return wait_for(lambda: quiet() and not time.sleep(0.1) and quiet(), seconds)

    def pids(self) -> list[int]:
        pid = self.process.pid
        return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]

    def scanner_peak(self) -> int:
        """The most memory that it has held, in bytes."""
        return int(Path(f"/proc/{self.status()['scanner_pid']}/status").read_text().split("VmHWM:")[1].split()[0]) << 10

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))
