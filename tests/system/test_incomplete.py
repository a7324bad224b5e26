"""What becomes of a file that could not be scanned whole."""
import pytest

from harness import MARKER, exchange, instream
from harness.archives import rar5
from harness.containers import made_by, tarred, zipped

SAMPLES = {
    "encrypted": made_by("zip -P secret ../out.zip a", {"a": MARKER}),
    "unsupported": bytes(7) + b"**ACE**" + bytes(40),
    "damaged": tarred({"a": bytes(range(256)) * 9}, "w:gz")[:-200],
    "limit": zipped({"a": zipped({"b": zipped({"c": zipped({"d": b"deep"})})})}),
}
BOTH = zipped({"first": SAMPLES["encrypted"], "second": SAMPLES["unsupported"]})


def ending(daemon, data):
    return exchange(daemon.socket, instream(data)).decode().rstrip("\0").split()[-1]


@pytest.mark.parametrize("passed", SAMPLES)
def test_only_the_chosen_cause_is_let_through(make_daemon, files, passed):
    daemon = make_daemon(clamd_incomplete={passed: "ok"}, limits={"depth": 3}).start()
    assert {cause: ending(daemon, data) for cause, data in SAMPLES.items()} == {cause: "OK" if cause == passed else "ERROR" for cause in SAMPLES}
    assert [(event["verdict"], event["causes"]) for event in daemon.events()] == [("incomplete", [cause]) for cause in SAMPLES]
    metrics = daemon.metrics()
    assert metrics["let_through_total"] == metrics[f'incomplete_total{{cause="{passed}"}}'] == 1
    for cause, data in SAMPLES.items():
        (files / "sample").write_bytes(data)
        result = daemon.run("scan", "--accept", passed, files)
        assert result.returncode == (0 if cause == passed else 2) and "sample: incomplete" in result.stdout


@pytest.mark.parametrize("first, second, expected", [("ok", "ok", "OK"), ("ok", "error", "ERROR"), ("error", "ok", "ERROR"),
                                                     ("ok", "heuristics", "FOUND"), ("error", "heuristics", "FOUND")])
def test_the_strictest_answer_wins(make_daemon, first, second, expected):
    assert ending(make_daemon(clamd_incomplete={"encrypted": first, "unsupported": second}).start(), BOTH) == expected


def test_scan_needs_every_cause_accepted(daemon, files):
    (files / "both").write_bytes(BOTH)
    assert daemon.scan(files)[0]["causes"] == ["encrypted", "unsupported"]
    for accepted, exit_code in [("encrypted", 2), ("unsupported", 2), ("unsupported,encrypted", 0)]:
        assert daemon.run("scan", "--accept", accepted, files).returncode == exit_code
    assert "takes encrypted," in daemon.run("scan", "--accept", "interrupted", files).stderr


def test_an_encrypted_member_hides_none_that_follow(make_daemon):
    daemon, members = make_daemon(clamd_incomplete="ok").start(), {"a": b"a secret " * 50, "b": MARKER * 20}
    for data in [made_by("zip -P secret ../out.zip a && zip ../out.zip b", members), made_by("7z a -psecret ../out.7z a && 7z a ../out.7z b", members),
                 made_by("arj a -gsecret ../out.arj a && arj a ../out.arj b", members), rar5(members, is_packed=True, encrypted="a")]:
        assert ending(daemon, data) == "FOUND"


def test_paths_follow_the_policy_too(make_daemon, files):
    daemon = make_daemon(clamd_incomplete={"encrypted": "ok"}).start()
    (files / "locked").write_bytes(SAMPLES["encrypted"])
    assert exchange(daemon.socket, b"zCONTSCAN %s\0" % bytes(files)) == b"%s: OK\0" % bytes(files)
    (files / "other").write_bytes(SAMPLES["unsupported"])
    assert exchange(daemon.socket, b"zCONTSCAN %s\0" % bytes(files)).split(b": ")[::2] == [bytes(files / "other")]


def test_a_full_disk_is_never_let_through(make_daemon, folder, mount_tmpfs):
    daemon = make_daemon(clamd_incomplete="ok", state_dir=mount_tmpfs(folder / "small", "1m")).start()
    assert ending(daemon, zipped({"large": b"some bytes" * (5 << 20) + MARKER})) == "ERROR"
    assert daemon.events()[0]["causes"] == ["limit", "interrupted"]
