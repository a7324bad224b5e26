"""Makes archives and mail for the tests."""
import base64
import binascii
import io
import struct
import subprocess
import tarfile
import tempfile
import zipfile
import zlib
from email.message import EmailMessage
from pathlib import Path

Members = dict[str, bytes]


def zipped(members: Members, method: int = zipfile.ZIP_DEFLATED) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


def tarred(members: Members, mode: str = "w", form: int = tarfile.PAX_FORMAT) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=mode, format=form) as archive:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return packed.getvalue()


def piped(command: str, data: bytes) -> bytes:
    return subprocess.run(command, shell=True, input=data, capture_output=True, check=True).stdout


def made_by(command: str, members: Members) -> bytes:
    """The command runs in a folder that holds the members, and writes ../out or ../out.*."""
    with tempfile.TemporaryDirectory() as scratch:
        for name, data in members.items():
            Path(scratch, "in", name).parent.mkdir(parents=True, exist_ok=True)
            Path(scratch, "in", name).write_bytes(data)
        subprocess.run(command, shell=True, cwd=Path(scratch, "in"), capture_output=True, check=True)
        return next(Path(scratch).glob("out*")).read_bytes()


def deb(members: Members) -> bytes:
    control = b"Package: test\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: test\n"
    return made_by("chmod 755 DEBIAN && dpkg-deb --build . ../out", {**members, "DEBIAN/control": control})


def rpm(members: Members) -> bytes:
    spec = "Name: t\nVersion: 1\nRelease: 1\nSummary: t\nLicense: MIT\nAutoReqProv: no\n%description\n%install\n"
    spec += "cp -r %{_topdir}/in/x %{buildroot}\n%files\n/x\n"
    return made_by('rpmbuild -bb -D "_topdir $PWD/.." -D "_dbpath $PWD/../db" spec && cp ../RPMS/*/*.rpm ../out', {**members, "spec": spec.encode()})


def uuencoded(name: str, data: bytes) -> bytes:
    lines = [binascii.b2a_uu(data[at:at + 45], backtick=True) for at in range(0, len(data), 45)]
    return f"begin 644 {name}\n".encode() + b"".join(lines) + b"`\nend\n"


def message(members: Members, encoding: str = "base64") -> EmailMessage:
    made = EmailMessage()
    made["From"], made["Subject"] = "sender@localhost", "test"
    made.set_content("See the attachment.")
    for name, data in members.items():
        made.add_attachment(data, "application", "octet-stream", filename=name, cte=encoding)
    return made


def forwarded(inner: EmailMessage) -> bytes:
    outer = message({})
    outer.add_attachment(inner)
    return bytes(outer)


def data_uri(data: bytes) -> bytes:
    return b'<html><a download href="data:application/octet-stream;base64,' + base64.encodebytes(data).replace(b"+", b"%2B") + b'">'


def zip_of_zeros(gigabytes: int) -> bytes:
    """One block of deflated zeros, over and over."""
    deflate = zlib.compressobj(9, wbits=-15)
    step = 1 << 24
    data = (deflate.compress(bytes(step)) + deflate.flush(zlib.Z_FULL_FLUSH)) * (gigabytes << 6) + b"\3\0"
    sizes = struct.pack("<HHQQ", 1, 16, gigabytes << 30, len(data))
    common = struct.pack("<HHHIIIIHH", 45, 0, 8, 0, 0, 0xFFFFFFFF, 0xFFFFFFFF, 5, len(sizes))
    local = b"PK\3\4" + common + b"zeros" + sizes + data
    central = b"PK\1\2\x2d\3" + common + struct.pack("<HHHII", 0, 0, 0, 0o100644 << 16, 0) + b"zeros" + sizes
    return local + central + struct.pack("<4sHHHHIIH", b"PK\5\6", 0, 0, 1, 1, len(central), len(local), 0)
