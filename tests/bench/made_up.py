"""Inputs for when none are given, and the literals that a feed holds."""
import os
import random
import re
import shutil
from pathlib import Path

from harness.containers import message, zipped
from harness.office import compound, vba_project
from harness.pdf import deflated, pdf

LITERAL = "(?:[0-9a-fA-F]{2}){4,}"
WRAPPERS = {"pdf": lambda data: pdf(deflated(data)), "doc": lambda data: compound({"Data": data, **vba_project({"Module1": data[:5000]})}),
            "docx": lambda data: zipped({"word/document.xml": data}), "eml": lambda data: bytes(message({"file": data}))}


def random_literals(count: int, seed: int, shortest: int = 12) -> list[bytes]:
    chance = random.Random(seed)
    return [chance.randbytes(chance.randint(shortest, 64)) for _ in range(count)]


def feed(folder: Path) -> Path:
    folder.mkdir()
    bodies = random_literals(45_000, 1) + [literal[:4 + index % 8] for index, literal in enumerate(random_literals(80, 2))]
    (folder / "made.ndb").write_text("".join(f"Made.Body-{index}:{'01137'[index % 5]}:*:{body.hex()}\n" for index, body in enumerate(bodies)))
    parts = random_literals(90_000, 3)
    (folder / "made.ldb").write_text("".join(
        f"Made.Logic-{at};Engine:51-255,Target:1;0&1&2;{parts[at][:6].hex()};{parts[at + 1].hex()};{parts[at + 2].hex()}\n" for at in range(0, len(parts), 3)))
    add_digests(folder, 200_000)
    return folder


def yara_rules(folder: Path) -> Path:
    folder.mkdir()
    literals = iter(random_literals(24_000, 5))
    for file in range(600):
        (folder / f"{file}.yar").write_text("".join(
            f'rule Made_{file}_{rule} {{\n strings:\n  $a = "{next(literals).hex()[:20]}" ascii wide\n  $b = {{ {next(literals).hex()} [2-9] ?? 90 }}\n'
            f'  $c = "{next(literals).hex()[:9]}" nocase fullword\n  $d = /{next(literals).hex()[:12]}\\s+\\w{{3,9}}/\n'
            f" condition: uint16(0) == {0x457F if rule % 2 else 0x5A4D} and filesize < 2MB and 2 of them\n}}\n" for rule in range(10)))
    return folder


def add_digests(folder: Path, count: int) -> None:
    """In the proportions of ClamAV's main database, and with sizes as real files have them."""
    chance = random.Random(count)
    sections = count * 65 // 100
    with (folder / f"padding{count}.mdb").open("w") as file:
        file.writelines(f"{512 * (1 + int(chance.lognormvariate(4, 1.6)))}:{chance.randbytes(16).hex()}:Made.Section.Number-{index}\n" for index in range(sections))
    with (folder / f"padding{count}.hsb").open("w") as file:
        file.writelines(f"{chance.randbytes(16).hex()}:{6 + int(chance.lognormvariate(12, 1.6))}:Made.WholeFile.Number-{index}:73\n" for index in range(count - sections))


def add_logical(folder: Path, count: int) -> None:
    """Recombines the feed's own parts, so that each is as common as a real one. A wrong byte in every other part keeps the whole from matching."""
    chance = random.Random(count)
    rows = [line.split(";") for line in largest_text(folder, ".ldb").splitlines()]
    shapes = [row for row in rows if len(row) > 5 and set(row[2]) <= set("0123456789&") and all(re.fullmatch(LITERAL + "(::w)?", part) for part in row[3:])]
    parts = [part for row in shapes for part in row[3:]]

    def spoilt(part: str) -> str:
        at = chance.randrange(len(part.removesuffix("::w")) // 2) * 2 + 1
        return part[:at] + f"{int(part[at], 16) ^ chance.randint(1, 15):x}" + part[at + 1:]

    with (folder / "padding.ldb").open("w") as file:
        for number, (_, target, condition, *own) in enumerate(chance.choices(shapes, k=count)):
            taken = [part if index % 2 else spoilt(part) for index, part in enumerate(chance.sample(parts, len(own)))]
            print(f"Made.Logical.Number-{number}", target, condition, *taken, sep=";", file=file)


def corpus(folder: Path) -> Path:
    for kind, source, pattern in [("elf", "/usr/bin", "*"), ("text", "/usr/lib/python3", "*.py"), ("text", "/usr/share/perl", "*.pm")]:
        (folder / kind).mkdir(parents=True, exist_ok=True)
        left = 60_000_000
        for number, path in enumerate(sorted(Path(source).rglob(pattern))):
            if path.is_file() and not path.is_symlink() and path.stat().st_size < min(left, 20_000_000) and os.access(path, os.R_OK):
                left -= Path(shutil.copyfile(path, folder / kind / f"{number}-{path.name}")).stat().st_size
    return folder


def documents(folder: Path, corpus_folder: Path) -> Path:
    folder.mkdir()
    files = sorted(path for path in corpus_folder.rglob("*") if path.is_file() and path.stat().st_size < 1_000_000)
    for number, path in enumerate(random.Random(4).sample(files, min(len(files), 100))):
        for suffix, wrap in WRAPPERS.items():
            (folder / f"{number}.{suffix}").write_bytes(wrap(path.read_bytes()))
    return folder


def largest_text(folder: Path, suffix: str) -> str:
    return max(folder.glob(f"*{suffix}"), key=lambda path: path.stat().st_size).read_text("latin-1")


def literals_in(folder: Path, suffix: str) -> list[bytes]:
    """The distinct plain patterns of 4 bytes or more in the folder's largest .ndb or .ldb file."""
    text = largest_text(folder, suffix)
    separator = ":" if suffix == ".ndb" else ";"
    fields = [field for line in text.splitlines() for field in line.split(separator)[3:4 if suffix == ".ndb" else None]]
    return sorted({bytes.fromhex(field) for field in fields if re.fullmatch(LITERAL, field)})


def yara_literals_in(folder: Path) -> list[bytes]:
    """The distinct plain texts of 4 bytes or more among the strings of YARA rules."""
    texts = {text for path in folder.rglob("*.yar*") for text in re.findall(rb'(?m)^\s*\$\w*\s*=\s*"((?:[^"\\\n]|\\["\\nrtx])*)"', path.read_bytes())}
    return sorted(literal for literal in {text.decode("unicode_escape").encode("latin-1") for text in texts} if len(literal) >= 4)
