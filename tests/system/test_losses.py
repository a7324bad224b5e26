"""Whatever lessens detection shows in the log, in the status and in a metric."""
import os
import subprocess
import time

import pytest

from harness import MARKER, exchange, instream, sigsift
from harness.clamav import body_signatures, unsigned_container

DAY = 86400


def backdate(path, days):
    os.utime(path, (time.time() - days * DAY,) * 2)


def test_a_sound_setup_has_no_warnings(make_daemon, signatures, folder, files):
    (folder / "allow.ign2").write_text("Some.Name\n")
    (signatures / "bytecode.cud").write_bytes(unsigned_container({"1.cbc": "bytecode"}, 335))
    (signatures / "lost+found").mkdir()
    (signatures / "lost+found/old.ndb").write_text("not\nsignatures\n")
    daemon = make_daemon(signatures=[signatures, signatures / "marker.yaml", folder / "allow.ign2"], watch=[files],
                         on_hit="quarantine", hit_command=["true"]).start()
    assert daemon.status()["warnings"] == [] and "warning" not in daemon.log()
    assert daemon.metrics()[f'source_allow_entries{{source="{folder}/allow.ign2"}}'] == 1


@pytest.mark.parametrize("content", [{}, {"freshclam.dat": "x"}, {"a.ndb": ""}, {"a.ndb": "# a comment\n"}, {"a.cbc": "bytecode"},
                                     {"a.ndu": body_signatures(1)}, {"a.ndb.gz": "x"}, {"local.ign2": "Name\n"}], ids=str)
def test_a_source_that_yields_nothing(make_daemon, signatures, folder, content):
    (folder / "clamav").mkdir()
    for name, text in content.items():
        (folder / "clamav" / name).write_text(text)
    daemon = make_daemon(signatures=[signatures, folder / "clamav"]).start()
    assert daemon.warnings("empty_source") == [f"{folder}/clamav: it gives no signatures"]
    daemon.stop()
    assert daemon.start().status()["from_cache"] and daemon.warnings("empty_source")
    assert "clamav: it gives no signatures" in sigsift("check", signatures, folder / "clamav").stdout
    assert "it gives no signatures" in sigsift("scan", "--signatures", signatures, "--signatures", folder / "clamav", daemon.config).stderr
    for name in content:
        (folder / "clamav" / name).unlink()
    (folder / "clamav/b.ndb").write_text(body_signatures(1))
    assert daemon.run("reload").returncode == 0 and not daemon.warnings("empty_source")


@pytest.mark.parametrize("name, text, words", [("daily.ndb", "", "it is empty"), ("a.idb", "x\n", "all of it is skipped"),
                                               ("volume", None, "a link that leads nowhere")])
def test_a_file_that_yields_nothing_can_be_accepted(make_daemon, signatures, name, text, words):
    (signatures / "local.ign2").touch()
    (signatures / name).symlink_to("/no/such/folder") if text is None else (signatures / name).write_text(text)
    daemon = make_daemon().start()
    assert daemon.warnings("empty_source") == [f"{signatures / name}: {words}"]
    daemon.run("reload", "--accept-losses")
    daemon.stop()
    assert daemon.start().status()["warnings"] == []


def test_an_allow_list_that_silences_most_of_a_source(make_daemon, signatures):
    (signatures / "feed.ndb").write_text(body_signatures(10))
    daemon = make_daemon().start()
    (signatures / "local.ign2").write_text("".join(f"Feed.{number}\n" for number in range(8)))
    daemon.run("reload")
    assert "feed.ndb has shrunk from 10 signatures to 2" in daemon.warnings("source_shrank")[0]


def test_a_feed_that_was_never_installed(make_daemon, folder):
    (folder / "team.ndb").write_text(body_signatures(3))
    daemon = make_daemon(feeds=[{"name": "team", "url": f"file://{folder}/team.ndb", "unsigned": True}]).start()
    assert daemon.warnings("empty_source") == ["feed team is not installed; run: sigsift update"]
    assert daemon.run("reload", "--accept-losses").returncode == 0 and daemon.warnings("empty_source")
    assert daemon.run("update").returncode == 0 and daemon.status()["warnings"] == []
    assert daemon.metrics()['feed_age_seconds{feed="team"}'] < 600
    daemon.configure(feeds=[])
    assert daemon.run("update").returncode == 0 and daemon.status()["warnings"] == []


LOSSES = {
    "shrinks": (lambda path: path.write_text(body_signatures(8)), "source_shrank", "shrunk from 800 signatures to 8"),
    "is emptied": (lambda path: path.write_text(""), "source_shrank", "to 0"),
    "turns malformed": (lambda path: path.write_text(body_signatures(9) + "bad\n" * 791), "source_shrank", "to 9"),
    "is deleted": (lambda path: path.unlink(), "source_vanished", "vanished, with its 800 signatures"),
    "loses its extension": (lambda path: path.rename(f"{path}.bak"), "source_vanished", "vanished"),
    "is an old copy": (lambda path: backdate(path, 30.5), "source_went_back", "30 days older"),
}


@pytest.mark.parametrize("while_stopped", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_stands_until_it_is_mended_or_accepted(make_daemon, signatures, loss, while_stopped):
    spoil, kind, words = LOSSES[loss]
    feed = signatures / "feed.ndb"
    feed.write_text(body_signatures(800))
    daemon = make_daemon().start()
    if while_stopped:
        daemon.stop()
    spoil(feed)
    if while_stopped:
        daemon.start()
    (signatures / "other.ldb").write_text("Other;Target:0;0;6f74686572\n")
    assert words in daemon.run("reload").stderr
    (text,) = daemon.warnings(kind)
    assert str(feed) in text and words in text

    feed.write_text(body_signatures(700))
    assert daemon.run("reload").returncode == 0 and not daemon.warnings(kind)
    spoil(feed)
    assert "warning" in daemon.run("reload").stderr
    assert daemon.run("reload", "--accept-losses").returncode == 0 and not daemon.warnings(kind)
    daemon.stop()
    assert daemon.start().status()["warnings"] == []


def test_a_successor_is_measured_against_the_file_that_it_replaces(daemon, signatures):
    def reload_with(counts):
        for old in signatures.glob("*.ndb"):
            if old.name not in counts:
                old.unlink()
        for name, count in counts.items():
            (signatures / name).write_text(body_signatures(count))
        assert daemon.run("reload").returncode == 0
        return [warning["text"] for warning in daemon.status()["warnings"]]

    for step in [{"f-1.ndb": 100}, {"f-1.ndb": 100, "f-2.ndb": 90}, {"f-2.ndb": 90}, {"f-3.ndb": 50}]:
        assert reload_with(step) == []
    (signatures / "f-3.ndb").rename(signatures / "f-4.ndb")
    assert "from 100 signatures to 40" in reload_with({"f-4.ndb": 40})[0]
    assert "f-4.ndb has vanished" in reload_with({"unrelated.ndb": 99})[0]
    daemon.run("reload", "--accept-losses")
    (signatures / "unrelated.ndb").rename(signatures / "renamed.ndb")
    assert daemon.run("reload").returncode == 0 and daemon.status()["warnings"] == []


def test_each_source_has_its_own_age(make_daemon, signatures):
    odd = signatures / 'a "quoted\\" name.ndb'
    odd.write_text(body_signatures(2))
    backdate(odd, 90)
    (signatures / "daily.cud").write_bytes(unsigned_container({"d.ndb": body_signatures(3)}, 27000, time.time() - 10 * DAY))
    (signatures / "bytecode.cud").write_bytes(unsigned_container({"b.ndb": body_signatures(1)}, 335))
    daemon = make_daemon().start()
    days = {name: round(value / DAY) for name, value in daemon.metrics().items() if name.startswith("source_age")}
    assert days == {f'source_age_seconds{{source="{signatures}/{name}"}}': age for name, age in
                    [('a \\"quoted\\\\\\" name.ndb', 90), ("daily.cud", 10), ("bytecode.cud", 0), ("marker.yaml", 0)]}
    assert f"{odd}: 2 signatures, 90 days old" in daemon.log() + daemon.run("status").stdout
    assert "daily.cud is 10 days old" in daemon.warnings("source_stale")[0]
    assert b"/27000/" in exchange(daemon.socket, b"zVERSION\0")

    (signatures / "daily.cud").write_bytes(unsigned_container({"d.ndb": body_signatures(3)}, 26999))
    daemon.run("reload")
    assert not daemon.warnings("source_stale") and "from version 27000 to 26999" in daemon.warnings("source_went_back")[0]


def test_a_failed_load_is_a_warning(daemon, signatures):
    (signatures / "broken.yaml").write_text("signatures: [")
    assert daemon.run("reload").returncode == 2
    assert daemon.warnings("load_failed") == ["the new signatures were refused; the last good 1 keep serving"]
    (signatures / "broken.yaml").unlink()
    assert daemon.run("reload").returncode == 0 and daemon.status()["warnings"] == []


def test_what_is_no_signature_source_does_not_fail_a_load(as_root, signatures, public_programs):
    for name, mode in [("lost+found", 0o700), ("backup", 0o700), ("listable", 0o744)]:
        (signatures / name).mkdir(mode)
        (signatures / name / "old.ndb").write_text(body_signatures(1))
    os.mkfifo(signatures / "pipe.db")
    for name in ("freshclam.dat", "daily.cvd.sign", "engine.cfg"):
        (signatures / name).touch(0o600)

    def check():
        return subprocess.run([public_programs / "sigsift", "check", signatures], user=54321, group=54321, extra_groups=[],
                              capture_output=True, text=True, timeout=60)

    result = check()
    assert result.returncode == 0 and "1 signature loaded, 4 skipped" in result.stdout
    assert all(name in result.stderr for name in ("backup", "listable", "pipe.db", "engine.cfg")) and "lost+found" not in result.stderr
    (signatures / "secret.ndb").touch(0o600)
    assert check().returncode == 2


def test_a_scanner_without_its_sandbox(make_daemon, folder):
    daemon = make_daemon()
    daemon.start(["strace", "-fDqq", "-o", "/dev/null", "-e", "trace=seccomp,prctl", "-e", "inject=seccomp,prctl:error=EPERM"],
                 env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0"})
    assert len(daemon.warnings("sandbox")) == 2 and daemon.metrics()['sandbox{part="seccomp"}'] == 0
    assert b"FOUND" in exchange(daemon.socket, instream(MARKER))
    assert make_daemon().start().metrics()['sandbox{part="seccomp"}'] == 1
