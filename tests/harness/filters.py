"""Runs clamd, and real mail and web filters as its clients. Each filter gives what it did with a file."""
import contextlib
import os
import re
import socket
import struct
import subprocess
from email.message import EmailMessage
from pathlib import Path
from typing import Any, Callable, Iterator

from . import accepts_connections, connect, exchange, free_port, wait_for

Filter = Callable[[bytes], str]


@contextlib.contextmanager
def serving(command: list[Any], address: Any, log: Path) -> Iterator[None]:
    with log.open("ab") as output, subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True) as process:
        try:
            wait_for(lambda: process.poll() is not None or accepts_connections(address))
            assert process.poll() is None, log.read_text()
            yield
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, 9)


@contextlib.contextmanager
def clamd(conf: Path, address: Any) -> Iterator[None]:
    with serving(["/usr/sbin/clamd", "--foreground", "-c", conf], address, conf.with_suffix(".log")):
        assert exchange(address, b"zPING\0", seconds=None) == b"PONG\0"
        yield
    wait_for(lambda: not accepts_connections(address))


def mail_with(attachment: bytes) -> bytes:
    mail = EmailMessage()
    mail["From"], mail["To"], mail["Subject"] = "a@example.org", "b@example.org", "A file"
    mail.set_content("Here it is.")
    mail.add_attachment(attachment, "application", "octet-stream", filename="file")
    return mail.as_bytes().replace(b"\n", b"\r\n")


def through_milter(address: Path, mail: bytes) -> str:
    """Plays the mail server's part."""
    with connect(address) as connection, connection.makefile("rb") as replies:
        def ask(command: bytes) -> bytes:
            connection.sendall(struct.pack(">I", len(command)) + command)
            while (reply := replies.read(struct.unpack(">I", replies.read(4))[0]))[:1] in b"himq":
                pass  # It changes a header.
            return reply

        skipped = struct.unpack(">III", ask(b"O" + struct.pack(">III", 2, 0x3F, 0x7F))[1:13])[2]
        head, body = mail.split(b"\r\n\r\n", 1)
        steps = [(0x01, b"Cclient\0" + b"4\0\x19" + b"192.0.2.1\0"), (0x04, b"M<a@example.org>\0"), (0x08, b"R<b@example.org>\0")]
        steps += [(0x20, b"L%s\0%s\0" % tuple(field.split(b": ", 1))) for field in re.split(rb"\r\n(?![ \t])", head)]
        for flag, command in [*steps, (0x40, b"N"), (0x10, b"B" + body)]:
            if not skipped & flag and (reply := ask(command)) != b"c":
                break
        else:
            reply = ask(b"E")
        return {b"a": "passed", b"c": "passed", b"r": "refused", b"y": "refused", b"t": "deferred"}[reply[:1]]


@contextlib.contextmanager
def milter(folder: Path, scanner: Any) -> Iterator[Filter]:
    to_scanner = f"tcp:127.0.0.1:{scanner}" if isinstance(scanner, int) else f"unix:{scanner}"
    (folder / "milter.conf").write_text(f"MilterSocket {folder}/milter\nClamdSocket {to_scanner}\nForeground yes\n"
                                        f"TemporaryDirectory {folder}\nOnInfected Reject\n")
    with serving(["/usr/sbin/clamav-milter", "-c", folder / "milter.conf"], folder / "milter", folder / "milter.log"):
        # It listens before it has made sure of its scanner, and defers all mail until then.
        wait_for(lambda: through_milter(folder / "milter", mail_with(b"A first try.")) != "deferred")
        yield lambda data: through_milter(folder / "milter", mail_with(data))
    wait_for(lambda: not accepts_connections(folder / "milter"))


@contextlib.contextmanager
def exim(folder: Path, scanner: Any) -> Iterator[Filter]:
    spool = folder / "spool"
    spool.mkdir(exist_ok=True)
    spool.chmod(0o777)
    (folder / "exim.conf").write_text(f"""
        spool_directory = {spool}
        log_file_path = {spool}/%slog
        primary_hostname = example.org
        keep_environment =
        av_scanner = clamd:{f"127.0.0.1 {scanner}" if isinstance(scanner, int) else scanner}
        acl_smtp_rcpt = accept
        acl_smtp_data = data
        begin acl
        data:
          deny malware = *
          accept
    """)

    def send(data: bytes) -> str:
        dialogue = b"HELO client\r\nMAIL FROM:<a@example.org>\r\nRCPT TO:<b@example.org>\r\nDATA\r\n%s.\r\nQUIT\r\n" % mail_with(data)
        # With -bh, it runs its checks as if for that client, and delivers nothing.
        result = subprocess.run(["/usr/sbin/exim4", "-C", folder / "exim.conf", "-bh", "127.0.0.1"], input=dialogue, capture_output=True)
        codes = re.findall(rb"^(\d{3}) ", result.stdout, re.MULTILINE)
        assert b"354" in codes, result
        return {b"250": "passed", b"550": "refused", b"451": "deferred"}[codes[codes.index(b"354") + 1]]

    yield send


def through_icap(port: int, data: bytes) -> str:
    request = b"GET http://example.org/file HTTP/1.1\r\nHost: example.org\r\n\r\n"
    response = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(data)
    with socket.create_connection(("127.0.0.1", port), 60) as connection, connection.makefile("rb") as reply:
        connection.sendall(b"RESPMOD icap://127.0.0.1/avscan ICAP/1.0\r\nHost: 127.0.0.1\r\nAllow: 204\r\n"
                           b"Encapsulated: req-hdr=0, res-hdr=%d, res-body=%d\r\n\r\n%s%s%x\r\n%s\r\n0\r\n\r\n"
                           % (len(request), len(request + response), request, response, len(data), data))
        head = b"".join(iter(lambda: reply.readline().rstrip(), b""))
    return "refused" if b"X-Infection-Found" in head else "passed" if head.startswith(b"ICAP/1.0 20") else "deferred"


@contextlib.contextmanager
def c_icap(folder: Path, scanner: Any) -> Iterator[Filter]:
    port = free_port()
    modules = next(Path("/usr/lib").glob("*/c_icap"))
    to_scanner = f"ClamdHost 127.0.0.1\nclamd_mod.ClamdPort {scanner}" if isinstance(scanner, int) else f"ClamdSocket {scanner}"
    (folder / "c-icap.conf").write_text(f"""Port 127.0.0.1:{port}
PidFile {folder}/c-icap.{port}.pid
CommandsSocket {folder}/c-icap.{port}.ctl
TmpDir {folder}
StartServers 1
ServerLog {folder}/c-icap.log
AccessLog {folder}/c-icap.access
ModulesDir {modules}
ServicesDir {modules}
LoadMagicFile /etc/c-icap/c-icap.magic
Module common clamd_mod.so
clamd_mod.{to_scanner}
Service antivirus_module virus_scan.so
ServiceAlias avscan virus_scan?allow204=on&sizelimit=off&mode=simple
virus_scan.ScanFileTypes TEXT DATA EXECUTABLE ARCHIVE GIF JPEG MSOFFICE
""")
    with serving(["c-icap", "-N", "-f", folder / "c-icap.conf"], port, folder / "c-icap.log"):
        yield lambda data: through_icap(port, data)
