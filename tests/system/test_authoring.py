"""sigsift derive, and the default signatures."""
import argparse
import random
from pathlib import Path

from harness import ROOT, json_lines, sigsift
from harness.containers import made_by

SCRIPT = Path(argparse.__file__)


def test_a_derived_signature_survives_edits_and_matches_nothing_else(folder, files):
    result = sigsift("derive", SCRIPT, "--name", 'Odd: "name"', "--clean", SCRIPT.parent / "email", "--clean", SCRIPT)
    assert result.returncode == 0 and "the sample itself" in result.stderr
    (folder / "derived.yaml").write_text(result.stdout)
    for seed in range(20):
        lines = SCRIPT.read_bytes().splitlines()
        for index in random.Random(seed).sample(range(len(lines)), len(lines) // 5):
            lines[index] = b"# changed"
        (files / str(seed)).write_bytes(b"\r\n".join(lines))
    lines = json_lines(sigsift("scan", "--json", "--signatures", folder / "derived.yaml", files, folder / "derived.yaml", *SCRIPT.parent.glob("*.py")).stdout)
    assert {line["path"] for line in lines if line["hits"]} == {str(SCRIPT), *map(str, files.iterdir())}
    assert lines[0]["hits"][0]["signature"] == 'Odd: "name"'


def test_derive_warns_of_a_clean_file_that_it_cannot_read(files):
    (files / "locked").write_bytes(made_by("zip -P secret ../out.zip a", {"a": b"a"}))
    (files / "plain").write_bytes(b"plain")
    result = sigsift("derive", SCRIPT, "--name", "A", "--clean", files)
    assert result.returncode == 0 and "locked was not read in full" in result.stderr and "plain" not in result.stderr


def test_derive_refuses_a_sample_with_nothing_of_its_own(folder, files):
    (folder / "dull").write_bytes(b"ab " * 1000)
    assert "too little" in sigsift("derive", folder / "dull", "--name", "A").stderr
    (files / "longer").write_bytes(SCRIPT.read_bytes() + b"\n")
    result = sigsift("derive", SCRIPT, "--name", "A", "--clean", files)
    assert (result.returncode, result.stdout) == (2, "")


def test_the_default_signatures_pass_their_tests_without_a_warning():
    result = sigsift("check", ROOT / "signatures")
    assert (result.returncode, result.stderr) == (0, "")


def test_the_default_signatures_hit_neither_the_project_nor_stock_scripts():
    tracked = [path for path in ROOT.iterdir() if not path.name.startswith(("build", ".git"))]
    lines = json_lines(sigsift("scan", "--json", "--signatures", ROOT / "signatures", *tracked, SCRIPT.parent / "email", "/etc/ssl").stdout)
    assert len(lines) > 200 and [line for line in lines if line["hits"]] == []
