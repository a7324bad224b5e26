import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from harness import BUILD, MARKER, Daemon, signature_file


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
