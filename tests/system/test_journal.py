"""Events, their subscribers and the hit command."""
import json
import os
import random
import resource
import subprocess
import sys
import time

from harness import MARKER, SIGSIFT, connect, exchange, instream, json_lines, signature_file, wait_for


def follow(daemon, since):
    return subprocess.Popen([SIGSIFT, "--socket", daemon.socket, "events", "--json", "--follow", "--since", str(since)],
                            stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def make_events(daemon, count):
    exchange(daemon.socket, b"zIDSESSION\0" + instream(MARKER) * count + b"zEND\0")


def test_an_event_is_a_verdict_with_seq_and_time(watching, files):
    (files / "bad").write_bytes(MARKER)
    watching.await_report(files / "bad")
    watching.run("scan", "bad", cwd=files)
    watched, requested = json_lines(watching.run("events", "--json").stdout)
    assert watched.pop("time").startswith(time.strftime("%Y-", time.gmtime()))
    assert watched == {"seq": 1, "path": f"{files}/bad", "verdict": "infected", "hits": [{"signature": "Marker", "offset": 0}], "origin": "watch"}
    assert (requested["seq"], requested["path"], requested["uid"]) == (2, f"{files}/bad", os.geteuid())
    assert watching.run("events", "--since", "1").stdout.startswith("2 20")


def test_an_unchanged_file_is_announced_once_for_each_signature(watching, files, signatures):
    (files / "bad").write_bytes(MARKER + b" and more")
    watching.await_report(files / "bad")
    (files / "bad").chmod(0o600)
    (files / "bad").open("ab").close()
    watching.settle()
    watching.stop()
    (signatures / "other.yaml").write_text(signature_file(Unrelated=b"not in the file"))
    assert watching.start().settle()["files_scanned"] == 1
    assert len(watching.events()) == 1
    (signatures / "other.yaml").write_text(signature_file(Second=b"and more"))
    wait_for(lambda: len(watching.events()) == 2)
    (files / "bad").write_bytes(MARKER)
    wait_for(lambda: len(watching.events()) == 3)


def test_kill_9_at_random_moments_loses_no_file_and_no_announced_event(make_daemon, files):
    chance = random.Random(1)
    daemon = make_daemon(watch=[files], on_hit="quarantine", brake_files=10_000).start()
    contents = {}
    with follow(daemon, 0) as follower:
        make_events(daemon, 1)
        announced = [json.loads(follower.stdout.readline())]  # So it is connected.
        for round_number in range(12):
            for number in range(25):
                path = files / f"{round_number}-{number}"
                contents[path] = MARKER + chance.randbytes(chance.randrange(50_000))
                path.write_bytes(contents[path])
            time.sleep(chance.random() * 0.06)
            daemon.kill()
            daemon.start()
        daemon.settle()
        events = daemon.events()
        announced += [json.loads(follower.stdout.readline()) for _ in events[1:]]
        follower.kill()
    assert announced == events
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert set(daemon.reported()) >= set(map(str, contents))
    assert not any(path.exists() for path in contents)
    daemon.run("quarantine", "restore", "--signature", "Marker")
    assert {path: path.read_bytes() for path in contents} == contents


def test_a_torn_last_record_is_cut_off(daemon):
    make_events(daemon, 3)
    daemon.kill()
    with next((daemon.state / "journal").iterdir()).open("ab") as segment:
        segment.write(b'{"seq":4,"time":"20\0\0\0')
    daemon.start()
    make_events(daemon, 1)
    assert [event["seq"] for event in daemon.events()] == [1, 2, 3, 4]


def test_the_journal_is_bounded_and_says_what_it_dropped(make_daemon):
    daemon = make_daemon(journal_size="64K").start()
    make_events(daemon, 2000)
    assert sum(path.stat().st_size for path in (daemon.state / "journal").iterdir()) <= 65536
    numbers = [event["seq"] for event in daemon.events()]
    assert numbers == list(range(numbers[0], 2001)) and numbers[0] > 1000
    assert f"{numbers[0] - 6} events after 5 are no longer" in daemon.run("events", "--since", "5").stderr


def test_a_subscriber_that_never_reads_stalls_nothing_and_misses_nothing(daemon):
    with connect(daemon.socket) as slow:
        slow.sendall(b'{"command":"events","follow":true}\n')
        for _ in range(5):
            make_events(daemon, 1000)
        lines = slow.makefile()
        assert [json.loads(lines.readline())["seq"] for _ in range(5000)] == list(range(1, 5001))


def test_on_a_full_disk_nothing_is_lost_or_announced_early(make_daemon, files, folder, mount_tmpfs):
    disk = mount_tmpfs(folder / "disk", "1m")
    daemon = make_daemon(watch=[files], state_dir=disk / "state", on_hit="quarantine").start()
    daemon.settle()
    subprocess.run(["dd", "if=/dev/zero", f"of={disk}/filler", "bs=4k"], capture_output=True)
    (files / "bad").write_bytes(MARKER)
    wait_for(lambda: "error" in daemon.status()["journal"])
    assert daemon.events() == [] and (files / "bad").read_bytes() == MARKER
    assert daemon.run("scan", files).returncode == 1
    assert daemon.run("reload").returncode == 0
    (disk / "filler").unlink()
    daemon.await_report(files / "bad")
    assert "No space left" in daemon.events()[0]["quarantine_error"]
    wait_for(lambda: not (files / "bad").exists())


def test_the_hit_command_gets_each_hit_once_without_a_shell(make_daemon, files, folder):
    script = "import sys, time; event = sys.stdin.read(); 'slow' in event and time.sleep(100); open(sys.argv[1], 'a').write(event)"
    output = folder / "$(out); x"
    daemon = make_daemon(watch=[files], hit_command=[sys.executable, "-c", script, output], hit_command_seconds=2).start()
    (files / "slow").write_bytes(MARKER)
    daemon.await_report(files / "slow")
    (files / "`odd`\n").write_bytes(MARKER)
    wait_for(lambda: output.exists() and output.read_text())
    assert "killed at its time limit" in daemon.log()
    wait_for(lambda: len(daemon.pids()) == 2)
    daemon.stop()
    (files / "later").write_bytes(MARKER)
    daemon.start()
    wait_for(lambda: "later" in output.read_text())
    assert json_lines(output.read_text()) == daemon.events(since=1)


def test_a_follower_is_told_when_the_journal_has_begun_again(daemon):
    with follow(daemon, 50) as follower:
        make_events(daemon, 1)
        assert json.loads(follower.stdout.readline())["seq"] == 1
        follower.kill()


def test_a_follower_gets_what_could_not_be_read_at_first(daemon):
    make_events(daemon, 1)
    limit = resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE)
    with connect(daemon.socket) as follower:
        lines = follower.makefile()
        follower.sendall(b'{"command":"ping"}\n')
        lines.readline()
        resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (3, limit[1]))
        follower.sendall(b'{"command":"events","follow":true}\n')
        time.sleep(0.3)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, limit)
        assert json.loads(lines.readline())["seq"] == 1


def test_a_relative_hit_command_starts_at_the_configs_folder(make_daemon):
    daemon = make_daemon(hit_command=["./note"])
    note = daemon.config.with_name("note")
    note.write_text('#!/bin/sh\ncat > "$0.out"\n')
    note.chmod(0o755)
    make_events(daemon.start(), 1)
    wait_for(note.with_suffix(".out").exists)
