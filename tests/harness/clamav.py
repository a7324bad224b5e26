"""Makes ClamAV's files."""
import hashlib
import time
from typing import Optional

from harness.containers import tarred


def body_signatures(count: int, prefix: str = "Feed") -> str:
    return "".join(f"{prefix}.{number}:0:*:{f'{prefix} pattern {number}.'.encode().hex()}\n" for number in range(count))


def unsigned_container(members: dict[str, str], version: int, built: Optional[float] = None) -> bytes:
    """A .cud, since only Cisco Talos can sign a .cvd that the programs accept."""
    header = f"ClamAV-VDB:date:{version}:1:81:X:X:test:{int(built or time.time())}"
    files = {name: text.encode() for name, text in members.items()}
    listing = "".join(f"{name}:{len(data)}:{hashlib.sha256(data).hexdigest()}\n" for name, data in files.items())
    return header.encode().ljust(512) + tarred({"test.info": f"{header}\n{listing}".encode(), **files})
