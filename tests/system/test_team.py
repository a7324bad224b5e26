"""Idle threads help with large archives, and no result shows it."""
import gzip
import hashlib
import io
import random
import subprocess
import tarfile
import time
from pathlib import Path

import pytest

from harness import HARMLESS, MARKER, NOISE, PAYLOAD, SIGSIFT, wait_for
from harness.containers import made_by, tarred, zipped
from harness.pdf import deflated, pdf

TEXT = NOISE.hex().encode()


def mixed_members(seed):
    chance = random.Random(seed)
    rare = [PAYLOAD, gzip.compress(PAYLOAD), gzip.compress(HARMLESS)[:-12], zipped({"a": HARMLESS, "b": PAYLOAD}), b"", b"only in a tar"]
    members = {f"{'long/' * chance.choice([0, 40])}{number}": chance.choice(
        rare if chance.random() < 0.02 * (seed % 3) else [TEXT[:chance.randrange(100_000)], zipped({"a": HARMLESS, "b": HARMLESS})]) for number in range(300)}
    return {**members, "last": TEXT * 20, **({"evil.exe": HARMLESS} if seed == 3 else {})}


def outcomes(daemon, paths):
    before = daemon.status()["bytes_scanned"]
    return [daemon.scan("--all", path) for path in paths], daemon.status()["bytes_scanned"] - before


@pytest.mark.parametrize("limits", [{}, {"members": 450}, {"expanded_size": "20M"}, {"depth": 2}], ids=str)
def test_results_are_those_of_one_thread(make_daemon, signatures, files, limits):
    paths = [files / str(seed) for seed in range(8)]
    for seed, path in enumerate(paths):
        packed = tarred(mixed_members(seed), form=[tarfile.PAX_FORMAT, tarfile.GNU_FORMAT][seed % 2])
        packed = packed[:len(packed) - 300_000] if seed == 5 else packed
        path.write_bytes(gzip.compress(packed, 1) if seed < 4 else packed)
    (signatures / "whole.hdb").write_text(f"{hashlib.md5(paths[6].read_bytes()).hexdigest()}:{paths[6].stat().st_size}:Whole\n")
    (signatures / "inside.ldb").write_text(f"Inside;Engine:51-255,Target:0,Container:CL_TYPE_POSIX_TAR;0;{b'only in a tar'.hex()}\n")
    (signatures / "name.cdb").write_text("Name:*:*:evil\\.exe:*:*:*:302:*:*\n")
    alone = outcomes(make_daemon(threads=1, limits=limits).start(), paths)
    assert outcomes(make_daemon(threads=3, limits=limits).start(), paths) == alone
    if not limits:
        assert {hit["signature"] for (line,) in alone[0] for hit in line.get("hits", [])} == {"Marker", "Whole", "Inside", "Name"}
        assert alone[0][0][0]["verdict"] == "clean"


def test_a_pdf_that_a_helper_has_read_explains_the_one_in_the_raw_bytes(make_daemon, files):
    documents = {f"{owner}.pdf": made_by(f'qpdf --encrypt "" {owner} 256 -- in.pdf ../out', {"in.pdf": pdf(deflated(HARMLESS))}) for owner in "ab"}
    (files / "a.tar").write_bytes(tarred({"%PDF-": NOISE * 200, **documents}, form=tarfile.GNU_FORMAT))
    assert [make_daemon(threads=threads).start().scan(files / "a.tar")[0]["verdict"] for threads in (1, 3)] == ["clean", "clean"]


def bytes_read_by_each_thread(daemon):
    return sorted(int((task / "io").read_text().split()[1]) for task in Path(f"/proc/{daemon.status()['scanner_pid']}/task").iterdir())


def test_a_helper_takes_a_share_and_leaves_when_the_scan_is_cancelled(daemon, files):
    size = 200 << 30
    with (files / "huge.tar").open("wb") as file:
        for name in "ab":
            entry = tarfile.TarInfo(name)
            entry.size = size
            file.write(entry.tobuf())
            file.seek(size, io.SEEK_CUR)
        file.write(bytes(1024))
    (files / "small").write_bytes(MARKER)
    with subprocess.Popen([SIGSIFT, "--socket", daemon.socket, "scan", files / "huge.tar"]) as client:
        wait_for(lambda: bytes_read_by_each_thread(daemon)[-2] > 50 << 20)
        assert daemon.scan(files / "small")[0]["verdict"] == "infected"
        client.kill()
    wait_for(lambda: bytes_read_by_each_thread(daemon) == (time.sleep(0.2) or bytes_read_by_each_thread(daemon)))
