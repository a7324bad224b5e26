"""Makes harmless files from signatures: their bytes, in an empty shell of each fitting file type."""
import base64
import hashlib
import random
import re
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import Iterator, Optional

from harness.containers import zipped
from harness.documents import flash
from harness.office import compound, vba_project
from harness.pdf import deflated, pdf

TOKEN = re.compile(r"(?:[0-9a-fA-F]{2})+|[0-9a-fA-F?]{2}|\*|\{[\d-]+\}|\[[\d-]+\]|!?\([BLW]\)|!?\(")
FILLER = b"q"
PE_SECTION, PE_ENTRY = 0x400, 0x600
MAGIC = {
    0: b"\x01\x02\x03\x04", 2: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(504), 3: b"<html>",
    4: b"Received: by localhost\nFrom: a\nSubject: b\n\n", 5: b"\xff\xd8\xff\xe0\0\x10JFIF\0", 7: b"some text ",
    6: b"\x7fELF\x02\x01\x01" + bytes(57), 9: b"\xcf\xfa\xed\xfe" + bytes(28), 10: b"%PDF-1.4\n", 11: b"FWS\x09" + bytes(20),
    12: b"\xca\xfe\xba\xbe\0\0\0\x32",
}


class CannotMake(Exception):
    pass


@dataclass
class Signature:
    name: str
    source: str
    line: str
    target: int
    parts: list[str]  # [offset:]hex[::flags], or a regex.
    expression: str = "0"
    attributes: dict[str, str] = field(default_factory=dict)


def read_signatures(path: Path) -> Iterator[Signature]:
    for line in path.read_text("latin-1").splitlines():
        try:
            if line.startswith("#"):
                continue
            if path.suffix == ".ndb":
                name, target, offset, body = line.split(":")[:4]
                yield Signature(name, path.name, line, int(target.replace("*", "0")), [f"{offset}:{body}"])
            elif path.suffix == ".ldb":
                name, attributes, expression, *parts = line.split(";")
                keys = dict(item.split(":", 1) for item in attributes.split(","))
                yield Signature(name, path.name, line, int(keys["Target"]), parts, expression, keys)
        except (ValueError, KeyError):
            continue


def split_choice(text: str) -> tuple[list[str], str]:
    """From just after an opening parenthesis: the alternatives, and what follows them."""
    depth, start, branches = 0, 0, []
    for at, char in enumerate(text):
        if depth == 0 and char in "|)":
            branches.append(text[start:at])
            start = at + 1
            if char == ")":
                return branches, text[start:]
        depth += (char == "(") - (char == ")")
    raise CannotMake


def instance_of(pattern: str, chance: random.Random, wide: bool = False) -> bytes:
    made = b""
    while pattern:
        if not (match := TOKEN.match(pattern)):
            raise CannotMake
        token, pattern = match[0], pattern[match.end():]
        if token[0] in "{[*":
            least, dash, most = token.strip("{}[]*").partition("-")
            low = int(least or 0)
            made += FILLER * (chance.choice([low, min(int(most or low + 9), low + 300)]) if dash or token == "*" else low)
        elif token[-1] == ")":
            made += FILLER if token[0] == "!" else b"\n" if "L" in token else b"-"
        elif token[-1] == "(":
            branches, pattern = split_choice(pattern)
            chosen = instance_of(chance.choice(branches), chance, wide)
            made += bytes(byte ^ 0x55 for byte in chosen) if token[0] == "!" else chosen
        else:
            data = FILLER if token == "??" else bytes.fromhex(token.replace("?", "6"))
            made += b"".join(bytes([byte, 0]) for byte in data) if wide else data
    return made


def instance_of_regex(expression: str) -> bytes:
    """A rough guess. It only needs to be right now and then."""
    def expand(items: list) -> Iterator[int]:
        for kind, value in items:
            name = str(kind)
            if name == "LITERAL":
                yield value
            elif name in ("ANY", "NOT_LITERAL") or (name == "IN" and str(value[0][0]) == "NEGATE"):
                yield FILLER[0]
            elif name == "IN":
                first = value[0][1]
                yield first[0] if isinstance(first, tuple) else {"CATEGORY_SPACE": 32, "CATEGORY_DIGIT": 49}.get(
                    str(first), FILLER[0] if "CATEGORY" in str(first) else first)
            elif name.endswith("REPEAT"):
                yield from list(expand(value[2])) * value[0]
            elif name in ("SUBPATTERN", "BRANCH"):
                yield from expand(value[3] if name == "SUBPATTERN" else value[1][0])
    try:
        return bytes(expand(re._parser.parse(expression)))
    except (re.error, ValueError, OverflowError):
        return b""


def pe_header(size: int, sections: int) -> bytes:
    optional = struct.pack("<H14xI8xIII16xII", 0x10B, 0x1000 + PE_ENTRY - PE_SECTION, 0x400000, 0x1000, 0x200, size + 0x2000, PE_SECTION)
    header = b"MZ" + bytes(58) + struct.pack("<I", 64) + struct.pack("<4sHH12xHH", b"PE", 0x14C, sections, 224, 0x102)
    header += optional.ljust(92, b"\0") + struct.pack("<I", 16).ljust(132, b"\0")
    header += struct.pack("<8sIIII16x", b".text", size - PE_SECTION, 0x1000, size - PE_SECTION, PE_SECTION)
    end = 0x1000 + (size - PE_SECTION + 0xFFF) // 0x1000 * 0x1000
    return header + b"".join(struct.pack("<8sIIII16x", b".bss", 0x1000, end + 0x1000 * i, 0, 0) for i in range(sections - 1))


def position_of(offset: str) -> Optional[int]:
    """Negative from the end. None if it may stand anywhere."""
    if not (match := re.fullmatch(r"(EOF|EP|S0|SL)?([+-]?\d+)(,\d+)?", offset)):
        return None
    return {"EP": PE_ENTRY, "S0": PE_SECTION, "SL": PE_SECTION}.get(match[1], 0) + int(match[2])


def pieces_of(signature: Signature, chance: random.Random) -> list[tuple[Optional[int], bytes]]:
    absent = set(re.findall(r"(\d+)(?:=0|<1)(?!\d)", signature.expression))
    counts = {index: int(count) + (relation == ">") for index, relation, count in re.findall(r"(\d+)([>=])(\d+)", signature.expression)}
    for group, count in re.findall(r"\(([\d|&]+)\)>(\d+)", signature.expression):
        members = re.findall(r"\d+", group)
        counts.update({index: int(count) // len(members) + 1 for index in members})
    pieces = []
    for index, part in enumerate(signature.parts):
        if "/" in part:
            offset, data = "*", instance_of_regex(part[part.index("/") + 1:part.rindex("/")])
        else:
            body, _, flags = part.partition("::")
            offset, _, body = body.rpartition(":")
            data = instance_of(body, chance, "w" in flags)
        if str(index) not in absent:
            pieces += [(position_of(offset), data)] * min(counts.get(str(index), 1), 300)
    return pieces


def assemble(signature: Signature, pieces: list[tuple[Optional[int], bytes]], start: Optional[bytes] = None) -> bytes:
    """`start` takes the place of the target's magic."""
    if signature.target not in MAGIC and signature.target != 1 or any(abs(at or 0) > 2_000_000 for at, _ in pieces):
        raise CannotMake
    pad = b"." if start or signature.target in (3, 4, 7) else b"\0"
    placed = [(at, data) for at, data in pieces if at is not None and at >= 0]
    start = start or MAGIC.get(signature.target, bytes(PE_ENTRY + 16))
    body = bytearray(start.ljust(max((at + len(data) for at, data in placed), default=0), pad))
    body += b"".join(pad + data for at, data in pieces if at is None) + pad * 8
    least = int(signature.attributes.get("FileSize", "0-0").split("-")[0])
    body = body.ljust(min(least, 2_000_000), pad) + pad * max([-at for at, _ in pieces if at and at < 0], default=0)
    if signature.target == 1:
        header = pe_header(len(body), min(max(int(signature.attributes.get("NumberOfSections", "1-1").split("-")[0]), 1), 16))
        body[:len(header)] = header
    for at, data in pieces:
        if at is not None:
            body[at % len(body):at % len(body) + len(data)] = data
    return bytes(body)


def wrap(data: bytes, container: str) -> bytes:
    if container == "CL_TYPE_ZIP":
        return zipped({"member": data})
    if container == "CL_TYPE_MSOLE2":
        return compound({"stream": data})
    if container == "CL_TYPE_PDF":
        return pdf(deflated(data))
    if container == "CL_TYPE_MAIL":
        return (b"Received: by localhost\nMIME-Version: 1.0\nContent-Type: multipart/mixed; boundary=b\n\n--b\n"
                b"Content-Type: application/octet-stream\nContent-Disposition: attachment; filename=a\n"
                b"Content-Transfer-Encoding: base64\n\n" + base64.encodebytes(data) + b"--b--\n")
    return data


def as_script(pieces: list[tuple[Optional[int], bytes]]) -> bytes:
    """Source that the script view could turn into these pieces: other names, other quotes, more spaces."""
    code = b";\n".join(data for _, data in pieces)
    count = max(map(int, re.findall(rb"\bn(\d{3})\b", code)), default=-1) + 1
    declared = set(re.findall(rb"\b(?:var|function) n(\d{3})\b", code))
    preamble = b"".join(b"var Name%03d;" % number for number in range(min(map(int, declared), default=count)))
    code = re.sub(rb"\bn(\d{3})\b", rb"Name\1", code)
    outside_strings = [re.sub(rb"([;={])", rb"\1 ", piece) if index % 2 == 0 else piece for index, piece in enumerate(code.split(b'"'))]
    return b"<html><script>\n" + preamble + b"'".join(outside_strings) + b"\n</script></html>"


def forms_of(signature: Signature, pieces: list[tuple[Optional[int], bytes]]) -> dict[str, bytes]:
    plain = assemble(signature, pieces)
    forms = {"plain": wrap(plain, signature.attributes.get("Container", ""))}
    is_text = all(data.isascii() and b"\0" not in data for _, data in pieces)
    if signature.target == 2 or (signature.target == 0 and is_text):
        forms["macro"] = compound(vba_project({"Module1": assemble(signature, pieces, b'Attribute VB_Name = "Module1"\r\n')}))
    if signature.target in (0, 7):
        forms["pdf"] = pdf(deflated(plain))
    if signature.target in (0, 3, 7) and is_text:
        forms["script"] = as_script(pieces)
    if signature.target == 11:
        forms["flash"] = flash(b"CWS", plain[8:])
    return forms


def samples_for(signature: Signature) -> dict[str, bytes]:
    """In each form, a file that should match, and one in which one piece is a byte wrong or a byte off."""
    chance = random.Random(hashlib.sha256(signature.name.encode()).digest())
    pieces = pieces_of(signature, chance)
    if not any(data for _, data in pieces):
        raise CannotMake
    spoiled = list(pieces)
    index = chance.choice([index for index, (_, data) in enumerate(pieces) if data])
    at, data = pieces[index]
    wrong = chance.choice([place for place in range(len(data)) if data[place:place + 1] != FILLER] or [0])
    spoiled[index] = (at + 1, data) if at and chance.random() < 0.5 else (at, data[:wrong] + bytes([data[wrong] ^ 1]) + data[wrong + 1:])
    return {f"{form}.{aim}": data for aim, some in (("match", pieces), ("miss", spoiled)) for form, data in forms_of(signature, some).items()}
