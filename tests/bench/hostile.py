"""Files made by someone who knows the signatures and the parsers, beside ordinary files under the same signatures."""
import gzip
import itertools
import random
from pathlib import Path
from typing import Callable, Iterator

from bench import Inputs, Row, best_in_turns, made_up
from bench.against_clamd import peak_memory, scan_tree
from harness import Daemon, exchange, json_lines
from harness.containers import tarred, zipped
from harness.documents import onenote, tnef
from harness.office import compound
from harness.pdf import deflated

Maker = Callable[[int], bytes]  # Of a file of about that size.
PREFIX = b"q7#Zk9!vX2$mW4&pL8@nB5^c"


def shuffled(pieces: list[bytes]) -> Maker:
    """Without a period, which the engine would skip."""
    def make(size: int) -> bytes:
        return b"".join(random.Random(1).choices(pieces, k=size * len(pieces) // sum(map(len, pieces)) + 1))
    return make


def repeated(unit: bytes) -> Maker:
    return lambda size: unit * (size // len(unit))


def cases(literals: list[bytes]) -> dict[str, tuple[list[str], Maker]]:
    """For each: the signatures that it adds to the feed's literals, and its file."""
    long_ones = [literal for literal in literals if len(literal) > 40]
    first = [PREFIX[:8] + filler for filler in (b".", b"..", b"-")]
    return {
        "a run of one byte": ([(b"a" * 24).hex() + "??62"], repeated(b"a")),
        "a short period": ([(b"xyz" * 8).hex() + "{-20}62"], repeated(b"xyz")),
        "aaaa…ab against aaaa…": ([(b"a" * 2000 + b"b").hex()], repeated(b"a")),
        "runs one byte too short": ([(b"a" * 200).hex()], repeated(b"a" * 199 + b"b")),
        "every pattern, one end wrong": ([], shuffled([literal[:-1] + bytes([literal[-1] ^ 1]) for literal in long_ones])),
        "5,000 signatures that share a prefix": ([(PREFIX + b"%04d" % number).hex() for number in range(5000)],
                                                 shuffled([PREFIX + bytes(end) for end in itertools.product(b"012x", b"012x", b"x")])),
        "the first part of a gapped pattern": ([PREFIX[:8].hex() + gap + "6c617374" for gap in ("*", "{-100}", "{2000-9000}")], shuffled(first)),
    }


def between(head: bytes, pieces: list[bytes], tail: bytes = b"") -> Maker:
    return lambda size: head + shuffled(pieces)(size) + tail


def numbered(form: bytes) -> list[bytes]:
    return [form.replace(b"#", b"%d" % number) for number in range(1000)]


def small_members(size: int, each: int) -> dict[str, bytes]:
    return {f"{number // 50}/{number}": b"%d" % number for number in range(size // each)}


MAIL = b"From: a@example.org\nMIME-Version: 1.0\nContent-Type: multipart/mixed; boundary=b\n\n"
FOR_PARSERS = {
    "zip of tiny members": lambda size: zipped(small_members(size, 100)),
    "zip headers that lead nowhere": between(b"", numbered(b"PK\3\4\x14\0\0\0\x08\0#") + numbered(b"PK\5\6#")),
    "tar of tiny members": lambda size: tarred(small_members(size, 1024)),
    "tiny gzip streams": between(b"", [gzip.compress(text, mtime=0) for text in numbered(b"#")]),
    "signs of embedded files": between(b"\1", [b"MZ", b"MZ\x90\0", b"MSCF", b"Rar!\x1a\x07\0", b"\x60\xea", b"-lh5-", b"\x1f\x8b\x08\0", b"\x28\xb5\x2f\xfd", b"\3757zXZ\0"]),
    "PDF of tiny streams": between(b"%PDF-1.7\n", [b"%d 0 obj%s\nendobj\n" % (number, deflated(b"%d" % number)) for number in range(1000)]),
    "PDF objects that never end": between(b"%PDF-1.7\n", numbered(b"# 0 obj<</A[(") + numbered(b"# 0 obj<</Length #>>stream\n")),
    "OLE2 of tiny streams": lambda size: compound(small_members(size, 200)),
    "RTF of tiny objects": between(b"{\\rtf1", numbered(b"{\\object{\\*\\objdata 0105000002000000#}}") + [b"{", b"\\bin1 x"], b"}"),
    "TNEF of tiny attachments": between(tnef(), [tnef((0x69002, bytes(14)), (0x6800F, text))[6:] for text in numbered(b"#")]),
    "OneNote of tiny files": between(onenote(b"")[:1024], [onenote(text)[1024:] for text in numbered(b"#")]),
    "mail of tiny parts": between(MAIL, numbered(b"--b\nContent-Transfer-Encoding: base64\n\nQUJD#\n")),
    "mail of nothing but headers": between(MAIL + b"--b\n", numbered(b"Content-Type: a/#\n")),
    "HTML of tiny scripts and data URIs": between(b"<html>", numbered(b"<script>a#=unescape('%41')</script>") + numbered(b'<a href="data:;base64,QUJD#">')),
}

FOR_YARA = {
    "a string that is counted, everywhere": ('$a = "q7#Z" condition: #a == 7', [b"q7#Z.", b"q7#Z..."]),
    "the start of a regular expression": (r"$a = /q7#Z\w{1,200}=\d+;/ condition: $a", [b"q7#Z" + b"w" * count + b"=1" for count in range(1, 30)]),
    "both ends of a jump, too far apart": ("$a = { 71 37 23 5A [0-20] 6B 39 21 76 } condition: $a", [b"q7#Z" + b"." * count + b"k9!v" for count in range(21, 30)]),
    "a word that is never whole": ('$a = "q7Zk9vX2" fullword nocase wide ascii condition: $a', [b"q7Zk9vX2", b"Q7ZK9VX2x"]),
    "a loop over every match": ('$a = "q7#Zk9!v" condition: for any i in (1..#a) : (uint32(@a[i] + 8) == 1)', [b"q7#Zk9!v" + b"." * count for count in range(8, 16)]),
}


def scan_all_of(daemon: Daemon, file: Path) -> dict:
    """With `all`, a short literal inside a long one does not end the scan. No client is started."""
    with file.open("rb") as opened:
        return json_lines(exchange(daemon.socket, b'{"command":"scan","all":true}\n', [opened.fileno()], seconds=600))[0]


def measure(inputs: Inputs, name: str, daemon: Daemon, make: Maker, size: int) -> Row:
    small, large = inputs.scratch / "hostile-small", inputs.scratch / "hostile-large"
    size //= 10 if inputs.is_quick else 1
    sizes = [small.write_bytes(make(size // 10)), large.write_bytes(make(size))]
    (for_corpus, _), (for_small, _), (for_large, line) = best_in_turns(
        3, lambda: scan_tree(daemon.socket, inputs.corpus), lambda: scan_all_of(daemon, small), lambda: scan_all_of(daemon, large))
    memory = peak_memory(daemon.pids, lambda: scan_all_of(daemon, large))
    ordinary = sum(path.stat().st_size for path in inputs.corpus.rglob("*") if path.is_file()) / for_corpus
    speed = sizes[1] / for_large
    return Row(f"Hostile: {name}", f"{speed / 1e6:,.0f} MB/s, {line['verdict']}; 10x the size takes {for_large / for_small:.1f}x; {memory / 1e6:.0f} MB",
               f"ordinary files {ordinary / 1e6:,.0f} MB/s", speed / ordinary, is_charted=False)


def one_thread_with(inputs: Inputs, *signatures: Path) -> Daemon:
    return Daemon(inputs.scratch / "hostile-daemon", signatures=signatures, threads=1)


def against_the_matcher(inputs: Inputs) -> Iterator[Row]:
    """Both sizes are small enough to get a text view."""
    literals = made_up.literals_in(inputs.feed, ".ndb")
    signatures = inputs.scratch / "hostile.ndb"
    for name, (added, make) in cases(literals).items():
        signatures.write_text("".join(f"S{number}:0:*:{body}\n" for number, body in enumerate([*map(bytes.hex, literals), *added])))
        with one_thread_with(inputs, signatures) as daemon:
            yield measure(inputs, name, daemon, lambda size: b"\1" + make(size), 20_000_000)


def against_the_parsers(inputs: Inputs) -> Iterator[Row]:
    """The files are small enough to stay within the limit on members."""
    with one_thread_with(inputs, inputs.feed) as daemon:
        for name, make in FOR_PARSERS.items():
            yield measure(inputs, name, daemon, make, 10_000_000)


def against_yara_rules(inputs: Inputs) -> Iterator[Row]:
    rule = inputs.scratch / "hostile.yar"
    for name, (text, pieces) in FOR_YARA.items():
        rule.write_text(f"rule Aimed_at {{ strings: {text} }}")
        with one_thread_with(inputs, inputs.yara, rule) as daemon:
            yield measure(inputs, f"YARA, {name}", daemon, between(b"\1", pieces), 5_000_000)
