"""A setting that cannot work, or only looks right, is named at the start."""
import json

import pytest

from harness import MARKER, wait_for

CASES = {
    "it is for watched folders": lambda files: {"on_hit": "quarantine"},
    "/no/such is not a program": lambda files: {"hit_command": ["/no/such"]},
    "no-such-program is not a program": lambda files: {"hit_command": ["no-such-program", "x"]},
    "files is not a program": lambda files: {"hit_command": [files]},
    "hit_command never runs": lambda files: {"hit_command": ["true"], "journal_requests": False},
    "kernel's own file systems": lambda files: {"watch": ["/proc/sys"]},
    "leaves nothing to watch": lambda files: {"watch": [{"path": files, "exclude": [f"{files}/?*"]}]},
    "matches nothing": lambda files: {"watch": [{"path": files, "exclude": ["../cache"]}]},
    "could take the signatures": lambda files: {"watch": [{"path": files.parent / "signatures", "exclude": "*.log"}], "on_hit": "quarantine"},
    "members of admin_group": lambda files: {"admin_group": 54321, "socket_mode": "0600"},
    "cannot be read: No such file": lambda files: {"feeds": [{"name": "a", "url": "file:///a.yaml", "key": files / "a.pub"}]},
    "only those that come with sigsift": lambda files: {"signatures": []},
    "ends with white space": lambda files: {"watch": [f"{files} "]},
}


@pytest.mark.parametrize("words", CASES)
def test_a_setting_that_cannot_work(make_daemon, files, words):
    (text,) = make_daemon(**CASES[words](files)).start().warnings("setting")
    assert words in text


def test_quarantine_on_a_read_only_folder(make_daemon, files, as_root):
    daemon = make_daemon(watch=[files], on_hit="quarantine")
    daemon.start(["unshare", "--mount", "sh", "-c", f'mount --bind -o ro {files} {files} && exec "$@"', "sh"])
    assert "quarantine.conf" in daemon.warnings("setting")[0]


def write_config(daemon, lines):
    daemon.config.write_text("".join(f"{key}: {json.dumps(value, default=str)}\n" for key, value in daemon.settings.items()) + lines)


@pytest.mark.parametrize("glob, code", [("“*.log”", "201C"), ("cache\u00a0", "00A0"), ("ca\u200bche", "200B"), ("c\u0430che", "0430"),
                                        ("old–files", "2013"), ("＊.log", "FF0A"), ("pro\ufb01le", "FB01")])
def test_a_character_that_only_looks_right(make_daemon, files, glob, code):
    daemon = make_daemon()
    write_config(daemon, f"watch:\n- path: {files}\n  exclude: {glob}\n")
    (text,) = daemon.start().warnings("setting")
    assert text.startswith(f"{daemon.config}:7:") and f"U+{code}" in text


@pytest.mark.parametrize("line", ["threads\u00a0: 2", "on_hit：report", "pua: f\u0430lse", "watch:\n\u00a0\u00a0- /tmp"])
def test_it_is_named_beside_the_error_that_it_causes(make_daemon, line):
    daemon = make_daemon()
    write_config(daemon, line + "\n")
    daemon.launch()
    assert daemon.process.wait(30) == 2 and "the character U+" in daemon.log()
    daemon.process = None


def test_other_alphabets_and_comments_are_fine(make_daemon, files):
    daemon = make_daemon()
    (files / "Bob’s files").mkdir()
    write_config(daemon, f"# “Pasted” – fine\nwatch: [{{path: {files}/Bob’s files, exclude: [données, папка, 文件, папка.txt]}}] # it’s fine\n")
    assert daemon.start().warnings("setting") == []


@pytest.mark.parametrize("in_file, flag", [("report", "quarantine"), ("quarantine", "report")])
def test_set_overrides_on_hit_and_hit_command(make_daemon, files, folder, in_file, flag):
    (folder / "own").mkdir()
    daemon = make_daemon(watch=[files, {"path": folder / "own", "on_hit": in_file}], on_hit=in_file, hit_command=["/bin/false"])
    daemon.start(["sh", "-c", f'exec "$@" --set on_hit={flag} --set "hit_command=[/bin/touch, {folder}/ran]"', "sh"])
    assert [root["on_hit"] for root in daemon.status()["watch"]["roots"]] == [flag, in_file]
    (files / "bad").write_bytes(MARKER)
    wait_for((folder / "ran").exists)
