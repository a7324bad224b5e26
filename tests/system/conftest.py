import contextlib
import hashlib
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness import BUILD, HARMLESS, MARKER, PAYLOAD, Daemon, json_lines, signature_file, sigsift
from harness.private_mounts import mount_memory, private_mounts


@pytest.fixture
def folder():
    """Short enough for a socket's path, and open to other users, unlike tmp_path."""
    path = Path(tempfile.mkdtemp(prefix="sigsift-test-", dir="/tmp"))
    path.chmod(0o755)
    yield path
    subprocess.run(["chmod", "-R", "u+rwX", path])
    subprocess.run(["rm", "-rf", path], check=True)


@pytest.fixture
def signatures(folder):
    (folder / "signatures").mkdir()
    (folder / "signatures/marker.yaml").write_text(signature_file(Marker=MARKER))
    return folder / "signatures"


@pytest.fixture
def files(folder):
    (folder / "files").mkdir()
    return folder / "files"


@pytest.fixture
def scan_each(signatures, folder):
    """Scans named samples without a daemon, and gives the JSON line of each."""
    def run(samples, environment=None, **limits):
        paths = [folder / f"sample{number}" for number in range(len(samples))]
        for path, data in zip(paths, samples.values()):
            path.write_bytes(data)
        (folder / "limits.yaml").write_text(json.dumps({"limits": limits}))
        result = sigsift("--config", folder / "limits.yaml", "scan", "--json", "--signatures", signatures, *paths, env=environment)
        assert result.stderr == ""
        return dict(zip(samples, json_lines(result.stdout), strict=True))

    return run


@pytest.fixture
def scan(scan_each):
    return lambda data, environment=None, **limits: scan_each({"": data}, environment, **limits)[""]


@pytest.fixture
def check_verdicts(scan_each):
    def check(samples, verdict, reason=None):
        """The reason must hold the one that is given, or else be missing."""
        wrong = {name: line for name, line in scan_each(samples).items()
                 if line["verdict"] != verdict or (reason not in line.get("reason", "") if reason else "reason" in line)}
        assert wrong == {}

    return check


@pytest.fixture
def check_members(scan_each, check_verdicts, signatures):
    def check(formats):
        """Each is a function that wraps a file, and the name of the member that must then be that very file."""
        (signatures / "digest.hdb").write_text(f"{hashlib.md5(PAYLOAD).hexdigest()}:{len(PAYLOAD)}:Digest\n")
        found = scan_each({name: make(PAYLOAD) for name, (make, _) in formats.items()})
        assert {name: ([hit.get("member") for hit in line["hits"] if hit["signature"] == "Digest"], line.get("reason"))
                for name, line in found.items()} == {name: ([member], None) for name, (_, member) in formats.items()}
        check_verdicts({name: make(HARMLESS) for name, (make, _) in formats.items()}, "clean")

    return check


@pytest.fixture
def make_daemon(folder, signatures, mount_tmpfs):
    daemons = []

    def make(**settings):
        daemons.append(Daemon(folder / f"daemon{len(daemons)}", **{"signatures": [signatures], **settings}))
        return daemons[-1]

    yield make
    for daemon in daemons:
        daemon.stop()


@pytest.fixture
def daemon(make_daemon):
    return make_daemon().start()


@pytest.fixture
def watching(make_daemon, files):
    daemon = make_daemon(watch=[files]).start()
    daemon.settle()
    return daemon


@pytest.fixture
def as_root():
    if os.geteuid() != 0:
        pytest.skip("needs root")


@pytest.fixture
def mount_tmpfs(folder):
    mounted = []

    def mount(path, size="16m"):
        path.mkdir(exist_ok=True)
        if subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size},mode=755", "test", path]).returncode:
            pytest.skip("cannot mount a file system")
        mounted.append(path)
        return path

    yield mount
    for path in mounted:
        subprocess.run(["umount", "--lazy", path], capture_output=True)


@pytest.fixture
def huge_file(folder):
    """Makes a sparse file that keeps a scanner thread busy for a while, with the marker at its end."""
    def make(name="huge", size=2 << 30):
        with (folder / name).open("wb") as file:
            file.seek(size)
            file.write(MARKER)
        return folder / name

    return make


@pytest.fixture
def public_programs(folder):
    """Copies that other users can run, wherever the checkout is."""
    
    return Path(shutil.copytree(BUILD / "bin", folder / "bin"))


@pytest.fixture
def disk(folder, as_root):
    """A test of blocking guards only this file system of its own, in a private mount namespace."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(private_mounts())
        except OSError:
            pytest.skip("cannot make a mount namespace")
        top = mount_memory(folder / "disk")
        for name in ("share", "outside"):
            (top / name).mkdir()
        yield top


@pytest.fixture
def share(disk):
    return disk / "share"


@pytest.fixture
def guard(disk, share, folder, signatures):
    daemons = []

    def start(block="open", root=None, starts=True, **settings):
        watch = [{"path": share, "block": block, **(root or {})}]
        daemons.append(Daemon(folder / f"daemon{len(daemons)}", **{"signatures": [signatures], "watch": watch, **settings}))
        return daemons[-1].start() if starts else daemons[-1]

    yield start
    for daemon in daemons:
        daemon.stop()
