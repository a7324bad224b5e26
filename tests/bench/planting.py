"""Copies the inputs and plants a marker in them, so that two scanners cannot agree by finding nothing."""
import shutil
from pathlib import Path

from bench import made_up
from harness import HARMLESS, MARKER, PAYLOAD

FILES_FOR_EACH_MARKER = 100


def copied(source: Path, to: Path) -> Path:
    shutil.copytree(source, to, copy_function=shutil.copyfile)
    for folder in [to, *(path for path in to.rglob("*") if path.is_dir())]:
        folder.chmod(0o755)
    return to


def plant(feed: Path, corpus: Path, documents: Path, yara: Path) -> set[bytes]:
    """Returns the files that hold the marker."""
    (feed / "marker.ndb").write_text(f"Marker:0:*:{MARKER.hex()}\n")
    (yara / "marker.yar").write_text(f'rule Marker {{ strings: $a = "{MARKER.decode()}" condition: $a }}\n')
    planted = []
    for folder in [corpus, *(path for path in corpus.rglob("*") if path.is_dir())]:
        planted += sorted(path for path in folder.iterdir() if path.is_file())[::FILES_FOR_EACH_MARKER]
    for path in planted:
        with path.open("ab") as file:
            file.write(MARKER)
    for suffix, wrap in made_up.WRAPPERS.items():
        planted.append(documents / f"planted.{suffix}")
        planted[-1].write_bytes(wrap(PAYLOAD + HARMLESS * 20))
    return set(map(bytes, planted))
