"""From a clamd.conf to a daemon that its clients cannot tell from clamd."""
import grp
import hashlib
import os
import pwd
import re
import shutil
import subprocess

import pytest

from harness import EICAR, MARKER, SIGSIFTD, Daemon, accepts_connections, exchange, filters, free_port, instream, sigsift, wait_for
from harness.containers import made_by, zipped

ENCRYPTED = made_by("zip -P secret ../out.zip a", {"a": MARKER})
ME = pwd.getpwuid(os.geteuid()).pw_name


@pytest.fixture
def write_conf(folder):
    (folder / "databases").mkdir()
    (folder / "databases/test.hdb").write_text(f"{hashlib.md5(EICAR).hexdigest()}:{len(EICAR)}:Eicar\n")

    def write(*lines):
        (folder / "clamd.conf").write_text("\n".join([f"LocalSocket {folder}/clamd.ctl", f"DatabaseDirectory {folder}/databases", *lines, ""]))
        return folder / "clamd.conf"

    return write


def imported(conf):
    result = sigsift("import-clamd", conf)
    assert result.returncode == 0, result.stderr
    daemon = Daemon(conf.parent / "daemon")
    daemon.config.write_text(result.stdout.replace("/var/lib/sigsift", str(daemon.state)))
    daemon.socket = conf.parent / "clamd.ctl"
    return daemon


@pytest.mark.parametrize("alerts, uses_tcp", [("no", False), ("yes", False), ("no", True)])
@pytest.mark.parametrize("client", [filters.milter, filters.exim, filters.c_icap])
def test_filters_do_what_they_did_with_clamd(write_conf, folder, client, alerts, uses_tcp):
    if client is filters.exim and "Content_Scanning" not in subprocess.getoutput("/usr/sbin/exim4 -bV"):
        pytest.skip("this machine has another mail server")
    port = free_port()
    conf = write_conf(f"AlertEncrypted {alerts}", f"TCPSocket {port}", "TCPAddr 127.0.0.1")
    address = port if uses_tcp else folder / "clamd.ctl"

    def outcomes():
        with client(folder, address) as send:
            return [send(data) for data in (b"Nothing is wrong with this.", EICAR, ENCRYPTED)]

    with filters.clamd(conf, address):
        before = outcomes()
    with imported(conf) as daemon:
        assert outcomes() == before == ["passed", "refused", "refused" if alerts == "yes" else "passed"]
        assert [event["verdict"] for event in daemon.events()] == ["infected", "incomplete"]
        assert sum(daemon.status()["refused_requests"].values()) == 0


def nested(depth):
    return zipped({"a": nested(depth - 1)}) if depth else EICAR


@pytest.mark.parametrize("options", ["", "AlertEncryptedArchive yes", "AlertEncryptedDoc yes", "ArchiveBlockEncrypted true",
                                     "AlertExceedsMax yes\nMaxRecursion 4\nMaxFiles 20", "StreamMaxLength 1K"])
def test_replies_are_those_of_clamd(write_conf, folder, options):
    locked_pdf = made_by("qpdf --empty --encrypt user owner 256 -- ../out.pdf", {"unused": b""})
    pgp = made_by("gpg --homedir . --batch --passphrase secret --armor -o ../out -c a; gpgconf --homedir . --kill all", {"a": MARKER})
    samples = [ENCRYPTED, locked_pdf, pgp, zipped({"a": bytes(900)})[:-30], nested(3), zipped({str(n): b"member %d" % n for n in range(30)}), bytes(2000)]
    if "MaxRecursion" in options:
        samples.append(nested(4))
    conf = write_conf(options)

    def replies():
        return [exchange(folder / "clamd.ctl", instream(data), seconds=None).replace(b".UNOFFICIAL", b"") for data in samples]

    with filters.clamd(conf, folder / "clamd.ctl"):
        before = replies()
    with imported(conf):
        assert replies() == before


def test_sockets_threads_and_version(write_conf, folder):
    port, group = free_port(), grp.getgrgid(65534 if os.geteuid() == 0 else os.getegid())
    conf = write_conf(f"LocalSocketGroup {group.gr_name}", "LocalSocketMode 660", "MaxThreads 3", f"TCPSocket {port}", "TCPAddr localhost", f"User {ME}")
    with imported(conf) as daemon:
        assert (daemon.socket.stat().st_gid, daemon.socket.stat().st_mode & 0o777) == (group.gr_gid, 0o660)
        assert daemon.status()["threads"] == 3 and daemon.status()["warnings"] == []
        assert re.fullmatch(rb"ClamAV [0-9.]*/[0-9.]*/[^/]*\0", exchange(port, b"zVERSION\0"))
        assert exchange(port, b"RELOAD") == b"RELOADING\n"
        assert b"not available over TCP" in exchange(port, b"zSHUTDOWN\0")
        assert daemon.status()["loads"] == 1
    assert sigsift("import-clamd", "--socket-unit", conf).stdout.splitlines()[1:5] == [
        "[Socket]", f"ListenStream={folder}/clamd.ctl", f"SocketGroup={group.gr_name}", "SocketMode=0660"]


def test_the_imported_config_works_on_the_sockets_of_its_drop_in(write_conf):
    port = free_port()
    conf = write_conf(f"TCPSocket {port}", "TCPAddr 127.0.0.1")
    addresses = re.findall("ListenStream=(.*)", sigsift("import-clamd", "--socket-unit", conf).stdout)
    daemon = imported(conf)
    daemon.launch(["systemd-socket-activate", *[f"--listen={address}" for address in addresses]])
    try:
        wait_for(lambda: accepts_connections(port))
        assert exchange(port, instream(EICAR)) == exchange(daemon.socket, instream(EICAR)) == b"stream: Eicar FOUND\0"
        assert daemon.warnings("setting") == []
    finally:
        daemon.stop()


def test_paths_over_tcp_have_the_rights_of_the_named_user(make_daemon, files, as_root):
    port = free_port()
    make_daemon(tcp=[f"*:{port}"], tcp_user="nobody").start()
    for name, mode in [("open", 0o644), ("closed", 0o600)]:
        (files / name).write_bytes(MARKER)
        (files / name).chmod(mode)
    assert exchange(port, b"zSCAN %s/open\0" % bytes(files)).endswith(b"Marker FOUND\0")
    assert exchange(port, b"zSCAN %s/closed\0" % bytes(files)).endswith(b"Permission denied. ERROR\0")
    assert exchange(port, b"zSCAN /proc/self/environ\0").endswith(b" ERROR\0")


def test_on_access_options(write_conf):
    result = sigsift("import-clamd", write_conf("OnAccessIncludePath /srv/share", "OnAccessExcludePath /srv/share/tmp", "OnAccessPrevention yes"))
    assert '  - path: "/srv/share"\n    block: open\n    exclude:\n      - "/srv/share/tmp"\n' in result.stdout and "block.conf" in result.stderr


def test_every_option_of_clamd_is_known(write_conf):
    example = subprocess.run(["clamconf", "-g", "clamd.conf"], capture_output=True, text=True).stdout
    options = re.findall(r"^#([A-Z]\w+ \S.*)$", example, re.MULTILINE)
    result = sigsift("import-clamd", write_conf(*options, "Unheard of"))
    assert len(options) > 100 and result.returncode == 0
    assert re.findall(r"(\w+) is not carried over: it is no option", result.stderr) == ["Unheard"]
    assert all(word in result.stderr for word in ["ExcludePath is not", "VirusEvent is not", "AlertBrokenMedia is not", "clamd-paths.conf"])


@pytest.mark.parametrize("line, complaint", [("MaxThreads many", "MaxThreads needs a number"), ("AlertEncrypted maybe", "AlertEncrypted needs yes or no"),
                                             ("LocalSocketMode 999", "LocalSocketMode needs an octal"), ("TCPSocket", "TCPSocket needs a value"),
                                             ("threads: 4", "this is not an option")])
def test_a_mistake_gives_no_config(write_conf, line, complaint):
    result = sigsift("import-clamd", write_conf(line))
    assert (result.returncode, result.stdout) == (2, "") and f"clamd.conf:3: {complaint}" in result.stderr


def check(*arguments):
    return subprocess.run([SIGSIFTD, "--check", *arguments], capture_output=True, text=True)


def test_a_clamd_conf_is_recognised(write_conf):
    result = check("--config", write_conf())
    assert result.returncode == 2 and "sigsift import-clamd" in result.stderr


def test_check_leaves_a_running_daemon_alone(make_daemon, files):
    daemon = make_daemon(tcp=free_port(), on_hit="quarantine").start()
    before = {path: path.stat().st_mtime_ns for path in daemon.state.rglob("*")}
    result = check("--config", daemon.config)
    assert result.returncode == 0 and "1 signature, 0 skipped and 1 warning" in result.stdout and "does nothing" in result.stderr
    assert {path: path.stat().st_mtime_ns for path in daemon.state.rglob("*")} == before
    assert daemon.run("ping").stdout == "PONG\n"


@pytest.mark.parametrize("setting, complaint", [("tcp=nowhere:port", "bad tcp address"), ("socket_group=no-such-group", "no group"),
                                                ("tcp_user=no-such-user", "no user"), ("signatures=/no/such/folder", "cannot read signatures"),
                                                ("watch=/etc/passwd", "not a folder"), ("kernel=abacus", "abacus"), ("limits.depht=3", "depth"),
                                                (f"socket=/{'x' * 200}", "too long"), ("state_dir=/etc/passwd/state", "state folder")])
def test_check_refuses_what_a_start_would(make_daemon, setting, complaint):
    arguments = ["--config", make_daemon().config, "--set", setting]
    for result in [check(*arguments), subprocess.run([SIGSIFTD, *arguments], capture_output=True, text=True, timeout=60)]:
        assert result.returncode == 2 and complaint in result.stderr


def test_ping_waits_for_a_start(make_daemon):
    daemon = make_daemon()
    assert daemon.run("ping").returncode == 2
    daemon.launch(["sh", "-c", 'sleep 0.3; exec "$@"', "sh"])
    assert daemon.run("ping", "--wait", 60).returncode == 0


def test_the_daemon_can_go_by_the_name_of_clamd(make_daemon, folder):
    (folder / "clamd").symlink_to(shutil.which(SIGSIFTD))
    daemon = make_daemon().start(program=folder / "clamd")
    assert open(f"/proc/{daemon.process.pid}/comm").read() == "clamd\n"
    assert exchange(daemon.socket, instream(MARKER)) == b"stream: Marker FOUND\0"
