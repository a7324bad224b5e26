"""Feeds, signed with the real minisign and served on loopback."""
import gzip
import hashlib
import http.server
import itertools
import lzma
import os
import signal
import ssl
import subprocess
import threading

import pytest

from harness import BUILD, MARKER, SIGSIFT, exchange, instream, signature_file
from harness.containers import made_by, tarred, zipped


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        site = self.server
        body = site.files.get(self.path.split("/")[-1], 404)
        tag = isinstance(body, bytes) and f'"{hashlib.md5(body).hexdigest()}"'
        status = body if not tag else 304 if self.headers["If-None-Match"] == tag else 200
        site.log.append((self.path, status))
        self.send_response(status)
        if status == 302:
            self.send_header("Location", site.redirect)
        if status == 200:
            self.send_header("ETag", tag)
            if site.encoding:
                self.send_header("Content-Encoding", "gzip")
                body = site.encoding(self.path, body)
        if status == 200 and site.length is not None:
            self.send_header("Content-Length", str(len(body) + site.length * (not self.path.endswith("sig"))))
        self.end_headers()
        if status == 200:
            self.wfile.write(body)

    def log_message(self, *_):
        pass


class Site(http.server.ThreadingHTTPServer):
    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder, self.files, self.log, self.length = folder, {}, [], 0
        self.encoding = None
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.clock = itertools.count(1_000_000)
        for key in ("right", "wrong"):
            subprocess.run(["minisign", "-GW", "-p", f"{key}.pub", "-s", f"{key}.key"], cwd=folder, capture_output=True, check=True)

    def publish(self, content, name="team.yaml", key="right", comment=None, options=()):
        self.files[name] = content if isinstance(content, bytes) else content.encode()
        (self.folder / name).write_bytes(self.files[name])
        subprocess.run(["minisign", "-S", *options, "-s", f"{key}.key", "-m", name, "-t", comment or f"timestamp:{next(self.clock)}"],
                       cwd=self.folder, capture_output=True, check=True)
        self.files[f"{name}.minisig"] = (self.folder / f"{name}.minisig").read_bytes()

    def feed(self, name="team.yaml"):
        return {"name": name.split(".")[0], "url": f"{self.url}/{name}", "key": self.folder / "right.pub"}


@pytest.fixture
def site(folder, monkeypatch):
    for variable in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(variable)
    with Site(folder) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.shutdown()


def release(number, count=8):
    return signature_file(**{f"Team.V{number}.{index}": b"team pattern %d." % index for index in range(count)})


def version_in_use(daemon):
    return exchange(daemon.socket, instream(b"team pattern 0.")).decode().removeprefix("stream: ").split(".0 ")[0]


@pytest.fixture
def subscribed(make_daemon, site):
    """With the first release installed, and scans running that must never fail."""
    site.publish(release(1))
    daemon = make_daemon(feeds=[site.feed()], limits={"feed_size": "64K"}).start()
    assert daemon.run("update").returncode == 0
    replies, done = set(), threading.Event()

    def keep_scanning():
        while not done.wait(0.005):
            replies.add(exchange(daemon.socket, instream(MARKER)))

    thread = threading.Thread(target=keep_scanning)
    thread.start()
    yield daemon
    done.set()
    thread.join()
    assert replies == {b"stream: Marker FOUND\0"}


def test_a_good_update_and_then_nothing_new(subscribed, site):
    assert version_in_use(subscribed) == "Team.V1"
    site.publish(release(2), options=["-l"])
    assert subscribed.run("update").stdout == "team: new version 1000001, 8 signatures\nReloaded: 9 signatures\n"
    assert version_in_use(subscribed) == "Team.V2"
    assert subscribed.run("update").stdout == "team: still at version 1000001, 8 signatures\n"
    assert site.log[-1] == ("/team.yaml", 304)
    assert "team: version 1000001, 8 signatures" in subscribed.run("status").stdout


def tampered(site):
    site.files["team.yaml"] = site.files["team.yaml"].replace(b"V2", b"V3")


def forged_comment(site):
    site.files["team.yaml.minisig"] = site.files["team.yaml.minisig"].replace(b"timestamp:1", b"timestamp:9")


BAD_UPDATES = {
    "tampered": (tampered, "signature does not match"),
    "forged comment": (forged_comment, "trusted comment has been changed"),
    "wrong key": (lambda site: site.publish(release(2), key="wrong"), "not with the configured"),
    "replayed": (lambda site: site.publish(release(0), comment="timestamp:999"), "older than the installed one"),
    "undated": (lambda site: site.publish(release(0), comment="hello"), "older than the installed one"),
    "truncated": (lambda site: setattr(site, "length", 10), "10 bytes"),
    "oversized": (lambda site: site.publish(release(2, 5000)), "larger than the limit"),
    "oversized, without a length": (lambda site: (site.publish(release(2, 5000)), setattr(site, "length", None)), "larger than the limit"),
    "403": (lambda site: site.files.update({"team.yaml": 403}), "403"),
    "500": (lambda site: site.files.update({"team.yaml": 500}), "500"),
    "no signature": (lambda site: site.files.pop("team.yaml.minisig"), "its .minisig file"),
    "broken": (lambda site: site.publish("signatures: [{name: A, hex: 1}]"), "odd number of hex digits"),
    "failing test": (lambda site: site.publish("signatures: [{name: A, text: abc, tests: {match: [x]}}]"), "test of A failed"),
    "clashing": (lambda site: site.publish(release(2).replace("Team.V2.0", "Marker")), 'duplicate name "Marker"'),
    "shrunk": (lambda site: site.publish(release(2, 1)), "shrunk from 8 signatures to 1"),
}


@pytest.mark.parametrize("name", BAD_UPDATES)
def test_a_bad_update_changes_nothing(subscribed, site, name):
    spoil, message = BAD_UPDATES[name]
    site.publish(release(2))
    spoil(site)
    result = subscribed.run("update")
    assert result.returncode == 2 and message in result.stderr
    assert message in subscribed.status()["feeds"][0]["error"]
    assert subscribed.run("reload").returncode == 0 and version_in_use(subscribed) == "Team.V1"
    assert subscribed.run("update", "--force").returncode == (0 if name == "shrunk" else 2)


def test_rollback(subscribed, site):
    site.publish(release(2))
    subscribed.run("update")
    assert subscribed.run("rollback").returncode == 0 and version_in_use(subscribed) == "Team.V1"
    assert "was rolled back" in subscribed.run("update").stdout and version_in_use(subscribed) == "Team.V1"
    site.publish(release(3))
    assert subscribed.run("update").returncode == 0 and version_in_use(subscribed) == "Team.V3"
    assert [subscribed.run("rollback").returncode for _ in range(3)] == [0, 0, 2]
    assert version_in_use(subscribed) == "OK\0" and os.listdir(subscribed.state / "feeds/store") == []


@pytest.mark.skipif(BUILD.name == "asan", reason="LeakSanitizer cannot run under strace")
@pytest.mark.parametrize("call", ["connect", "mkdir", "fsync", "linkat", "rename", "symlinkat", "renameat", "rmdir"])
def test_kill_9_at_each_stage(subscribed, site, call):
    for nth in itertools.count(1):
        before = version_in_use(subscribed)
        site.publish(release(nth + 1))
        killed = subprocess.run(["strace", "-o", os.devnull, "-e", f"inject=?{call}:signal=KILL:when={nth}", SIGSIFT, "--config", subscribed.config, "update"],
                                capture_output=True).returncode
        assert subscribed.run("reload").returncode == 0 and version_in_use(subscribed) in (before, f"Team.V{nth + 1}")
        if killed != -signal.SIGKILL:
            assert killed == 0 and nth > 1 and version_in_use(subscribed) == f"Team.V{nth + 1}"
            return


def test_several_feeds_of_several_kinds_without_a_daemon(make_daemon, site, folder):
    site.publish(tarred({"d/a.ndb": b"FromTar:0:*:6161616161\n", "d/b.yar": b"rule B { condition: false }", "README": b"{"}, "w:xz"), "pack.tar.xz")
    site.publish(tarred({"../a.ndb": b"Escaped:0:*:6262626262\n"}), "evil.tar")
    (folder / "local.hdb").write_text("900150983cd24fb0d6963f7d28e17f72:3:FromFile\n")
    local = {"name": "local", "url": f"file://{folder}/local.hdb", "unsigned": True}
    daemon = make_daemon(feeds=[site.feed("missing.yaml"), site.feed("evil.tar"), site.feed("pack.tar.xz"), local])
    result = daemon.run("update")
    assert result.returncode == 2 and "feed missing was not updated" in result.stderr and "unsafe name" in result.stderr
    assert daemon.start().status()["signatures"] == 4
    daemon.configure(feeds=[local])
    assert daemon.run("update").returncode == 0 and daemon.status()["signatures"] == 2
    daemon.stop()
    assert daemon.run("rollback").returncode == 0
    assert daemon.start().status()["signatures"] == 4


def test_through_a_proxy(make_daemon, site):
    site.publish(release(1))
    daemon = make_daemon(feeds=[{**site.feed(), "url": "http://127.0.0.1:1/team.yaml"}])
    assert daemon.run("update", env={**os.environ, "http_proxy": site.url}).returncode == 0
    assert site.log[-1] == ("http://127.0.0.1:1/team.yaml", 200)


def test_https_checks_the_certificate_and_is_not_redirected_to_http(make_daemon, site, folder):
    subprocess.run("openssl req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout tls.key -out tls.pem",
                   shell=True, cwd=folder, capture_output=True, check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "tls.pem", folder / "tls.key")
    site.socket = context.wrap_socket(site.socket, server_side=True)
    site.publish(release(1))
    daemon = make_daemon(feeds=[{"name": "team", "url": site.feed()["url"].replace("http", "https"), "unsigned": True}])
    trusting = {**os.environ, "SSL_CERT_FILE": folder / "tls.pem"}
    assert "certificate" in daemon.run("update").stderr
    assert daemon.run("update", env=trusting).returncode == 0
    site.files["team.yaml"], site.redirect = 302, f"{site.url}/other.yaml"
    assert 'Protocol "http"' in daemon.run("update", env=trusting).stderr


def test_root_leaves_the_feeds_to_the_state_folders_owner(make_daemon, site, as_root):
    site.publish(release(1))
    daemon = make_daemon(feeds=[site.feed()])
    daemon.state.mkdir()
    os.chown(daemon.state, 54321, 54321)
    assert daemon.run("update").returncode == 0
    assert {path.lstat().st_uid for path in daemon.state.rglob("*")} == {54321}
    assert daemon.start().status()["signatures"] == 9


def test_a_signature_may_move_from_a_later_feed_to_an_earlier_one(make_daemon, site):
    daemon = make_daemon(feeds=[site.feed("a.yaml"), site.feed("b.yaml")]).start()
    for holder in "ba":
        for name in "ab":
            moving = {"Moving": b"on the move"} if name == holder else {}
            site.publish(signature_file(**{name: b"stays in " + name.encode()}, **moving), f"{name}.yaml")
        result = daemon.run("update")
        assert (result.returncode, result.stderr, daemon.status()["signatures"]) == (0, "", 4)


def test_feeds_are_not_installed_where_the_daemon_would_not_look(make_daemon, site, folder):
    site.publish(release(1))
    daemon = make_daemon(feeds=[site.feed()]).start()
    daemon.configure(state_dir=folder / "elsewhere")
    result = daemon.run("update")
    assert result.returncode == 2 and f"the daemon keeps its feeds in {daemon.state}" in result.stderr


def test_a_rollback_that_does_not_load_says_how_to_undo_it(subscribed, site, signatures):
    site.publish(release(2))
    subscribed.run("update")
    (signatures / "clash.yaml").write_text(signature_file(**{"Team.V1.0": b"a local pattern"}))
    result = subscribed.run("rollback")
    assert result.returncode == 2 and "update --force" in result.stderr and version_in_use(subscribed) == "Team.V2"
    assert subscribed.run("update", "--force").returncode == 0 and subscribed.run("reload").returncode == 0


def test_a_link_in_a_tar_is_not_dropped_in_silence(make_daemon, site):
    site.publish(made_by("ln -s a.yaml b.yaml && tar -cf ../out *", {"a.yaml": release(1).encode()}), "pack.tar")
    assert "passing over b.yaml" in make_daemon(feeds=[site.feed("pack.tar")]).run("update").stderr


def test_sources_that_only_the_daemon_can_read(as_root, make_daemon, site, signatures, folder, public_programs):
    """As in the service, where the daemon has CAP_DAC_READ_SEARCH and `update` has not."""
    (signatures / "marker.yaml").chmod(0o600)
    (folder / "closed").mkdir(0o700)
    (folder / "closed/more.yaml").write_text(signature_file(More=b"one more pattern"))
    daemon = make_daemon(feeds=[site.feed()], signatures=[signatures, folder / "closed/more.yaml"])
    daemon.state.mkdir()
    for path in (daemon.state, daemon.state.parent):
        os.chown(path, 54321, 54321)
    daemon.start(["setpriv", "--reuid=54321", "--regid=54321", "--clear-groups", "--inh-caps=+dac_read_search",
                  "--ambient-caps=+dac_read_search"], program=public_programs / "sigsiftd")
    site.publish(release(1))
    assert daemon.run("update").returncode == 0 and version_in_use(daemon) == "Team.V1"

    site.publish(release(2).replace("Team.V2.1", "Marker"))
    result = daemon.run("update")
    assert result.returncode == 2 and 'duplicate name "Marker"' in result.stderr
    status = daemon.status()
    assert version_in_use(daemon) == "Team.V1" and status["last_reload"]["ok"]
    assert status["feeds"][0]["version"] == "1000000" and "cannot load it together" in status["feeds"][0]["error"]
    site.publish(release(3))
    assert daemon.run("update").returncode == 0 and version_in_use(daemon) == "Team.V3"


RULE = b'/* A notice. */\nrule Found { strings: $a = "in the feed" condition: $a }\n'
BODY = b"Found:0:*:" + b"in the feed".hex().encode() + b"\n"


@pytest.mark.parametrize("name, content", [
    ("core.zip", zipped({"packages/core/rules.yar": RULE, "LICENSE": b"{"})), ("latest", zipped({"a.ndb": BODY})),
    ("a.ndb.gz", gzip.compress(BODY)), ("a.yar.xz", lzma.compress(RULE)), ("a.gz", gzip.compress(RULE)), ("a.ndb", gzip.compress(BODY)),
    ("rules", RULE), ("body", b"# A notice.\r\n\r\n" + BODY), ("own", signature_file(Found=b"in the feed")),
    ("digests", f"{hashlib.sha256(b'in the feed').hexdigest()}:11:Found\n"), ("get.php", f"Found;Engine:51-255,Target:0;0;{b'in the feed'.hex()}\n"),
], ids=lambda value: value if len(value) < 12 else "")
def test_a_feed_is_taken_as_it_is_published(make_daemon, site, name, content):
    site.publish(content, name)
    daemon = make_daemon(feeds=[site.feed(name)]).start()
    assert daemon.run("update").returncode == 0
    assert exchange(daemon.socket, instream(b"in the feed")) == b"stream: Found FOUND\0"


@pytest.mark.parametrize("content, complaint", [
    (b"<!DOCTYPE html><p>Please log in", "web page"), (b"Some.Name\n", "`format`"), (zipped({"README": b"text"}), "no usable signatures"),
    (gzip.compress(BODY * 99)[:-20], "damaged"), (gzip.compress(b"#" * (1 << 20)), "size limit"), (zipped({"../a.ndb": BODY}), "unsafe name"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_what_is_no_feed_is_refused_for_what_it_is(make_daemon, site, content, complaint):
    site.publish(content, "download")
    result = make_daemon(feeds=[site.feed("download")], limits={"feed_size": "64K"}).run("update")
    assert result.returncode == 2 and complaint in result.stderr and "yaml" not in result.stderr.lower()


def test_a_format_can_be_named(make_daemon, site):
    site.publish("Marker\n", "ignored")
    daemon = make_daemon(feeds=[{**site.feed("ignored"), "format": "ign2"}]).start()
    assert daemon.run("update").returncode == 0
    assert exchange(daemon.socket, instream(MARKER)) == b"stream: OK\0"


@pytest.mark.parametrize("name, content, is_already", [("a.ndb", BODY, False), ("a.ndb.gz", gzip.compress(BODY), True)], ids=["plain", "gz"])
def test_a_content_encoding_does_not_spoil_the_signature(make_daemon, site, name, content, is_already):
    site.publish(content, name)
    site.encoding = lambda path, body: body if is_already and path.endswith(".gz") else gzip.compress(body)
    daemon = make_daemon(feeds=[site.feed(name)])
    assert daemon.run("update").returncode == 0
    site.files[name] = gzip.compress(BODY * 2) if is_already else BODY * 2
    assert "does not match" in daemon.run("update").stderr


def test_dotted_versions_are_compared_number_by_number(make_daemon, site):
    daemon = make_daemon(feeds=[site.feed()])
    for number, (version, exit_code) in enumerate([("0.9", 0), ("0.8", 2), ("1.10", 0), ("1.2", 2), ("1", 2), ("1.10.1", 0), ("2", 0)]):
        site.publish(release(number), comment=f"version:{version}")
        assert daemon.run("update").returncode == exit_code, version
