"""`sigsift allow`, and the allow lists that people write."""
import hashlib
import json
import os
import subprocess

import pytest

from harness import MARKER, json_lines, sigsift
from harness.containers import made_by, zipped

ENCRYPTED = made_by("zip -P secret ../out.zip a", {"a": b"nothing"})


def verdicts(daemon, *paths):
    return [line["verdict"] for line in daemon.scan(*paths)]


@pytest.mark.parametrize("file, text, name", [
    ("a.yaml", json.dumps({"signatures": [{"name": 'It\'s "odd": #1 \\ é', "text": "harmless text"}]}), 'It\'s "odd": #1 \\ é'),
    ("a.hdb", f"{hashlib.md5(b'harmless text').hexdigest()}:13:By.Digest", "By.Digest"),
    ("a.yar", 'rule By_Rule { strings: $a = "harmless text" condition: $a }', "By_Rule")])
def test_a_signature_is_allowed_listed_and_taken_back(make_daemon, signatures, files, file, text, name):
    (signatures / file).write_text(text)
    (files / "false").write_text("harmless text")
    (files / "true").write_bytes(MARKER)
    daemon = make_daemon().start()
    assert daemon.run("allow", name).returncode == 0
    assert verdicts(daemon, files / "false", files / "true") == ["clean", "infected"]
    daemon.stop()
    assert daemon.start().run("allow", "--list").stdout == name + "\n"
    assert verdicts(daemon, files / "false") == ["clean"]
    assert daemon.run("allow", "--remove", name).returncode == 0
    assert verdicts(daemon, files / "false") == ["infected"]
    assert daemon.run("allow", "--list").stdout == "" and daemon.status()["warnings"] == []


@pytest.mark.parametrize("data, verdict", [(MARKER, "infected"), (ENCRYPTED, "incomplete")], ids=["hit", "incomplete"])
def test_a_file_is_allowed_wherever_it_lies_but_nothing_beside_it(daemon, files, data, verdict):
    samples = {"file": data, "packed": zipped({"a": data}), "changed": data + b"\0", "beside": zipped({"a": data, "b": data + b"\0"}),
               "before": zipped({"a": data + b"\0", "b": data})}
    for name, content in samples.items():
        (files / name).write_bytes(content)
    for entry in ["file", hashlib.sha256(data).hexdigest()]:
        assert daemon.run("allow", "--file", "file", cwd=files).returncode == 0
        assert verdicts(daemon, *[files / name for name in samples]) == ["clean", "clean", verdict, verdict, verdict]
        assert json_lines(daemon.run("allow", "--list", "--json").stdout) == [
            {"sha256": hashlib.sha256(data).hexdigest(), "description": str(files / "file"), "size": len(data)}]
        assert daemon.run("allow", "--remove", entry, cwd=files).returncode == 0
        assert verdicts(daemon, files / "file") == [verdict]


def test_a_file_that_runs_out_of_time_can_be_allowed(make_daemon, files):
    daemon = make_daemon(limits={"scan_seconds": 1, "expanded_size": "1T"}).start()
    (files / "slow").write_bytes(zipped({"all": zipped(dict.fromkeys(map(str, range(2000)), zipped({"zeros": bytes(30 << 20)})))}))
    assert "time limit" in daemon.scan(files)[0]["reason"]
    daemon.run("allow", "--file", files / "slow")
    assert verdicts(daemon, files) == ["clean"]


def test_a_misspelt_name_is_noticed(daemon, folder, signatures):
    for name in ["Markre", "arker"]:
        result = daemon.run("allow", name)
        assert result.returncode == 2 and f'no signature is named "{name}"' in result.stderr
    assert daemon.run("allow", "--list").stdout == "" and daemon.run("allow", "--remove", "Marker").returncode == 2
    (folder / "list.yaml").write_text("allow:\n  - signature: Marker\n  - signature: Markre\n")
    assert sigsift("check", signatures, folder / "list.yaml").stderr.splitlines() == [
        f'{folder}/list.yaml:3:16: warning: this allows "Markre", but no signature has that name']


def test_allowing_does_not_make_old_signatures_look_fresh(make_daemon, signatures):
    os.utime(signatures / "marker.yaml", (1e9, 1e9))
    daemon = make_daemon().start()
    daemon.run("allow", "--file", daemon.config)
    assert daemon.status()["signatures_modified"] == 1e9


def test_it_says_when_it_is_not_in_force(daemon, signatures):
    (signatures / "broken.yaml").write_text("{")
    result = daemon.run("allow", "Marker")
    assert result.returncode == 2 and "not in force" in result.stderr


def test_no_request_can_spoil_the_list(daemon):
    for entry in [{}, "text", {"sha256": "12"}, {"signature": "A", "size": 1}, {"sha256": "0" * 64, "size": 1 << 62}]:
        assert "error" in daemon.ask("allow", add=entry)[0]
    assert daemon.run("reload").returncode == 0


def test_only_administrators_may_allow(daemon, public_programs, as_root):
    result = subprocess.run([public_programs / "sigsift", "--socket", daemon.socket, "allow", "Marker"], user=65534, capture_output=True, text=True)
    assert result.returncode == 2 and "permission denied" in result.stderr
