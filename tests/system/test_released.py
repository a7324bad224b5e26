"""What a released version stored opens whole in this one."""
import json
import os
import shutil

import pytest

from harness import ROOT, Daemon, json_lines, wait_for

SAMPLE = ROOT / "tests/released/1"
WRITTEN_IN = "/tmp/sigsift-sample"


@pytest.fixture
def upgraded(folder):
    home = shutil.copytree(SAMPLE, folder / "home", symlinks=True)
    (home / "files").mkdir()
    for private in ("state", "state/journal", "state/quarantine"):
        (home / private).chmod(0o700)
    daemon = Daemon(home)
    shutil.copy(SAMPLE / "config.yaml", daemon.config)
    yield daemon.start(cwd=home)
    daemon.stop()


def test_the_journal_goes_on_and_the_hit_command_repeats_nothing(upgraded, folder):
    assert upgraded.reported() == [f"{WRITTEN_IN}/files/one", f"{WRITTEN_IN}/files/two"]
    (folder / "home/files/three").write_text("a marker in a local file")
    commanded = folder / "home/hits.jsonl"
    wait_for(lambda: commanded.exists() and commanded.read_text().endswith("\n"))
    assert [event["seq"] for event in json_lines(commanded.read_text())] == [3]


def test_the_feed_is_active_and_can_be_rolled_back(upgraded, folder):
    (folder / "older").write_text("a marker in a feed")
    (folder / "newer").write_text("a marker in a newer feed")

    def verdicts():
        return [upgraded.scan(folder / name)[0]["verdict"] for name in ("older", "newer")]

    assert verdicts() == ["clean", "infected"]
    assert upgraded.run("rollback").returncode == 0
    assert verdicts() == ["infected", "clean"]


def test_a_quarantined_file_is_listed_and_restored(upgraded, folder):
    items = json_lines(upgraded.run("quarantine", "list", "--json").stdout)
    assert sorted(item["signature"] for item in items) == ["Sample.Feed", "Sample.Local"]

    # It can only go back to a folder that exists, as a user who exists.
    stored = upgraded.state / "quarantine/de42fe3f3a76.item"
    version, header, content = stored.read_bytes().split(b"\n", 2)
    files = str(folder / "home/files")
    header = {**json.loads(header), "path": files + "/one", "root_length": len(files),
              "uid": os.getuid(), "gid": os.getgid()}
    stored.write_bytes(b"\n".join([version, json.dumps(header).encode(), content]))
    assert upgraded.run("quarantine", "restore", "de42fe3f3a76").returncode == 0
    assert (folder / "home/files/one").read_text() == "a marker in a local file\n"
