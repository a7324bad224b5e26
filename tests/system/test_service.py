"""The systemd units, and what gets installed."""
import json
import os
import re
import socket
import subprocess

import pytest

from harness import BUILD, EICAR, IS_SANITIZED, MARKER, ROOT, SIGSIFTD, accepts_connections, exchange, free_port, instream, wait_for

unsanitized = pytest.mark.skipif(IS_SANITIZED, reason="concerns the real build")


def output_of(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


@pytest.fixture
def prefix(folder):
    output_of("cmake", "--install", BUILD, "--prefix", folder / "prefix")
    for unit in (folder / "prefix/lib/systemd/system").iterdir():
        unit.write_text(unit.read_text().replace("/usr/local", str(folder / "prefix")))
    return folder / "prefix"


@unsanitized
def test_the_units_are_valid_and_hardened(prefix):
    units = prefix / "lib/systemd/system"
    assert output_of("systemd-analyze", "verify", "--recursive-errors=no", "--man=no", *units.iterdir()) == ""
    for name in ["sigsift.service", "sigsift-update.service", "sigsift-alert-webhook.service"]:
        output_of("systemd-analyze", "security", "--offline=true", "--threshold=20", units / name)
    with (units / "sigsift.service").open("a") as unit:
        unit.write("".join(path.read_text() for path in (ROOT / "systemd/drop-ins").iterdir()))
    assert output_of("systemd-analyze", "verify", "--recursive-errors=no", "--man=no", *units.iterdir()) == ""


def test_activation_notification_and_watchdog(make_daemon, folder):
    daemon, port = make_daemon(), free_port()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{folder}")
        manager.settimeout(30)

        def await_state(state):
            while state not in manager.recv(1000).decode().splitlines():
                pass

        daemon.launch(["systemd-socket-activate", "-l", daemon.socket, "-l", f"127.0.0.1:{port}", "-E", f"NOTIFY_SOCKET=@{folder}", "-E", "WATCHDOG_USEC=900000"])
        wait_for(lambda: accepts_connections(port))
        assert exchange(daemon.socket, instream(MARKER)) == exchange(port, instream(MARKER)) == b"stream: Marker FOUND\0"
        assert b"over TCP" in exchange(port, b"zSHUTDOWN\0")
        await_state("READY=1")
        await_state("WATCHDOG=1")
        daemon.run("reload")
        await_state("RELOADING=1")
        await_state("READY=1")
        daemon.stop()
        await_state("STOPPING=1")
    assert daemon.socket.exists()


def calls_in(group):
    if not group.startswith("@"):
        return {group}
    members = re.findall(r"^ +([@\w-]+)$", output_of("systemd-analyze", "syscall-filter", "--no-pager", group), re.MULTILINE)
    return set().union(*map(calls_in, members))


@unsanitized
def test_the_units_filter_allows_every_call_in_a_trace(make_daemon, files, folder, public_programs):
    allowed = set()
    for denies, names in re.findall(r"^SystemCallFilter=(~?)(.*)$", (ROOT / "systemd/sigsift.service.in").read_text(), re.MULTILINE):
        calls = set().union(*map(calls_in, names.split()))
        allowed = allowed - calls if denies else allowed | calls
    daemon = make_daemon(watch=[files], on_hit="quarantine", hit_command=["true"])
    as_service = []
    if os.geteuid() == 0:
        for path in (daemon.config.parent, files):
            os.chown(path, 65534, -1)
        as_service = ["-u", "nobody"]
    daemon.start(["strace", "-f", "-o", folder / "trace", *as_service], program=public_programs / "sigsiftd")
    (files / "bad").write_bytes(MARKER)
    daemon.await_report(files / "bad")
    for command in [["quarantine", "restore", "--signature", "Marker"], ["reload"], ["status"], ["rollback"], ["scan", files]]:
        daemon.run(*command)
    exchange(daemon.socket, instream(bytes(8 << 20)))
    exchange(daemon.socket, b"zCONTSCAN %s\0" % bytes(files))
    daemon.ask("shutdown")
    daemon.process.wait(30)
    traced = set(re.findall(r"^\d+ +(\w+)\(", (folder / "trace").read_text(), re.MULTILINE))
    assert {"seccomp", "inotify_add_watch", "renameat2"} <= traced and traced - allowed == set()


def test_the_installed_manual_has_its_first_page_and_all_that_it_links_to(prefix):
    manual = prefix / "share/doc/sigsift"
    links = {link for page in manual.glob("*.md") for link in re.findall(r"]\(([\w./-]+)[#)]", page.read_text())}
    assert (manual / "README.md").exists() and "first-steps.md" in links
    assert [link for link in links if not (manual / link).exists()] == []


@unsanitized
def test_the_installed_programs_and_library_work_away_from_the_checkout(prefix, folder, files):
    options = ["--socket", folder / "socket"]
    with subprocess.Popen([prefix / "bin/sigsiftd", "--watch", files, "--state-dir", folder / "state", *options], stderr=subprocess.PIPE, text=True) as process:
        try:
            next(line for line in process.stderr if "ready" in line)
            (files / "eicar").write_bytes(EICAR)
            assert "Eicar-Test-Signature" in process.stderr.readline()
            explained = subprocess.run([prefix / "bin/sigsift", *options, "scan", "--explain", files], capture_output=True, text=True)
            assert f"from {prefix}/share/sigsift/signatures/eicar.yaml" in explained.stdout
        finally:
            process.terminate()

    assert "signatures loaded" in output_of(prefix / "bin/sigsift", "check", prefix / "share/sigsift/signatures")
    (folder / "clash.yaml").write_text("signatures: [{name: Eicar-Test-Signature, text: some other text}]")
    (folder / "config.yaml").write_text(f"state_dir: state\nfeeds: [{{name: clash, url: 'file://{folder}/clash.yaml', unsigned: true}}]")
    update = subprocess.run([prefix / "bin/sigsift", "--config", folder / "config.yaml", *options, "update"], capture_output=True, text=True)
    assert update.returncode == 2 and f"{prefix}/share/sigsift/signatures/eicar.yaml" in update.stdout + update.stderr
    assert "libcrypto" not in output_of("ldd", prefix / "bin/sigsift")

    (folder / "example.c").write_text(re.search(r"```c\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.DOTALL)[1])
    library = next(prefix.rglob("libsigsift.so"))
    environment = {**os.environ, "PKG_CONFIG_PATH": library.parent / "pkgconfig", "LD_LIBRARY_PATH": library.parent}
    output_of("sh", "-c", "cc -Wall -Werror example.c -o example $(pkg-config --cflags --libs sigsift)", cwd=folder, env=environment)
    with (files / "eicar").open() as sample:
        result = subprocess.run([folder / "example", prefix / "share/sigsift/signatures"], stdin=sample, env=environment, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (1, "Eicar-Test-Signature\n")

    exported = set(re.findall(r" [A-Z] (\w+)", output_of("nm", "-D", "--defined-only", library)))
    assert exported == set(re.findall(r"\b(sigsift_\w+)\(", (prefix / "include/sigsift.h").read_text())) - {"sigsift_report_fn"}


@unsanitized
def test_the_programs_are_hardened():
    for program in ["sigsift", "sigsift-tools", "sigsiftd"]:
        facts = output_of("readelf", "--dynamic", "--program-headers", "--dyn-syms", "--wide", BUILD / "bin" / program)
        assert all(word in facts for word in ["NOW PIE", "GNU_RELRO", "__stack_chk_fail", "printf_chk"])


def test_completion_and_manual_pages_know_every_option():
    script = f'source {ROOT}/packaging/sigsift.bash; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _sigsift "$1" "" "${{@: -2:1}}"; echo "${{COMPREPLY[*]}}"'

    def complete(program, *words):
        return output_of("bash", "-c", script, "bash", BUILD / "bin" / program, *words).split()

    assert complete("sigsift", "r") == ["reload", "rollback"]
    assert complete("sigsift", "quarantine", "re") == complete("sigsift", "quarantine", "--json", "re") == ["restore"]
    assert complete("sigsift", "scan", "quarantine", "") == complete("sigsift", "quarantine", "restore", "") == []
    for page, words in [("sigsiftd.8", ["sigsiftd"]), *[("sigsift.1", ["sigsift", command]) for command in complete("sigsift", "")]]:
        manual = (ROOT / "packaging" / page).read_text().replace("\\-", "-")
        assert [option for option in complete(*words, "--") if option not in manual + "--help --version"] == []


def test_every_key_of_the_config_file_is_in_both_manuals():
    keys = set(re.findall(r'\{"(\w+)", (?:TEXT|PATH|FLAG|NUMBER|SWITCH|READ_ELSEWHERE|SIGSIFT_)', (ROOT / "daemon/common/config_file.c").read_text()))
    assert len(keys) > 40
    for manual in [(ROOT / "packaging/sigsift.yaml.5").read_text().replace("\\fB", " "), "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))]:
        assert keys - set(re.findall(r"\w+", manual)) == set()


def test_the_packaged_config_is_sound_with_every_example_switched_on(folder):
    text = (ROOT / "packaging/sigsift.yaml.in").read_text().replace("@CMAKE_INSTALL_FULL_DATADIR@", str(BUILD / "share"))
    everything = re.sub(r"^( *)# (?= *- [{/](?!var/lib/clamav)|watch:|clamd_incomplete:)", r"\1", text, flags=re.MULTILINE)
    assert everything.count("\n  - {name:") > 5
    for config in (text, everything):
        (folder / "config.yaml").write_text(config)
        output_of(SIGSIFTD, "--check", "--config", folder / "config.yaml", "--state-dir", folder / "state")


@unsanitized
def test_the_containers_commands_work_for_any_user_on_a_read_only_root(prefix, folder, as_root):
    port, data = free_port(), folder / "data"
    data.mkdir()
    data.chmod(0o1777)
    recipe = (ROOT / "packaging/Dockerfile").read_text().replace("/data", str(data)).replace("*:3310", f"127.0.0.1:{port}")
    entry, health = (json.loads(re.search(rf"^{word}.* (\[.*)", recipe, re.MULTILINE)[1]) for word in ("ENTRYPOINT", "HEALTHCHECK"))
    environment = [f"PATH={prefix}/bin", "HOME=/", *re.search("^ENV (.*)", recipe, re.MULTILINE)[1].split()]
    isolate = f'mount --bind {data} {data} && mount --rbind /tmp /tmp && mount -o remount,bind,ro /tmp && mount -o remount,bind,ro / && exec "$@"'
    inside = ["unshare", "--mount", "--pid", "--kill-child=TERM", "--mount-proc", "sh", "-c", isolate, "sh",
              "setpriv", "--reuid=54321", "--regid=54321", "--clear-groups", "--pdeathsig=TERM", "env", "-i", *environment]
    assert subprocess.run([*inside, *health], capture_output=True).returncode == 2
    with subprocess.Popen([*inside, *entry, "--set", "limits.stream_size=1K"], stderr=subprocess.PIPE, text=True) as container:
        try:
            next(line for line in container.stderr if "ready" in line)
            assert output_of(*inside, *health) == "PONG\n"
            assert exchange(port, instream(EICAR)).endswith(b"FOUND\0") and b"size limit" in exchange(port, instream(bytes(2000)))
            assert subprocess.run([*inside, "sigsift", "scan", "-"], input=EICAR, capture_output=True).returncode == 1
        finally:
            container.kill()
    wait_for(lambda: not (data / "sigsift.sock").exists())
