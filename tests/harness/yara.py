"""Runs YARA rules through sigsift and through the `yara` program, and makes up rules for both."""
import base64
import random
import re
import subprocess
from pathlib import Path
from typing import Optional

from harness import json_lines, sigsift

Matches = dict[str, list[tuple[int, int]]]  # For each rule that hit, the offsets and lengths of its strings.
LETTERS = b"abcAB1_ .\n\0"


def by_yara(rules: Path, folder: Path, *options: str) -> dict[str, Matches]:
    """For the name of each file."""
    output = subprocess.run(["yara", "--no-warnings", "--print-string-length", "--threads=1", *options, rules, folder], capture_output=True)
    assert output.returncode == 0 and not output.stderr, output.stderr.decode()
    found: dict[str, Matches] = {path.name: {} for path in folder.iterdir()}
    matches: list[tuple[int, int]] = []
    for line in output.stdout.decode(errors="replace").splitlines():
        if string := re.match(r"0x(\w+):(\d+):\$", line):
            matches.append((int(string[1], 16), int(string[2])))
        else:
            rule, path = line.split(" ", 1)
            matches = found[Path(path).name][rule] = []
    return found


def by_sigsift(rules: Path, folder: Path) -> dict[str, dict[str, int]]:
    """For the name of each file, the offset of each rule that hit in the file itself."""
    result = sigsift("scan", "--json", "--signatures", rules, folder)
    assert not result.stderr, result.stderr
    lines = json_lines(result.stdout)
    assert [line for line in lines if "reason" in line] == []
    return {Path(line["path"]).name: {hit["signature"]: hit["offset"] for hit in line["hits"] if "member" not in hit} for line in lines}


def escaped(data: bytes) -> str:
    return "".join(chr(byte) if chr(byte).isalnum() else f"\\x{byte:02x}" for byte in data)


def widened(data: bytes) -> bytes:
    return data.decode("latin-1").encode("utf-16le")


class RandomRules:
    """Each method for a string returns how it is written, and bytes that are likely to match it."""

    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        # Before 4.3, libyara gets `for none` and `#a in` wrong, and offsets and ranges that are undefined.
        self.is_careful = subprocess.check_output(["yara", "--version"]).startswith(b"4.2")

    def chance(self, share: float) -> bool:
        return self.random.random() < share

    def letters(self, least: int, most: int) -> bytes:
        return bytes(self.random.choices(LETTERS, k=self.random.randint(least, most)))

    def with_modifiers(self, written: str, sample: bytes, choices: list[str]) -> tuple[str, bytes]:
        chosen = [one for one in choices if self.chance(0.3)]
        if "nocase" in chosen:
            sample = sample.swapcase()
        return " ".join([written, *chosen]), widened(sample) if "wide" in chosen and self.chance(0.7) else sample

    def text(self) -> tuple[str, bytes]:
        text = self.letters(1, 3).replace(b"\0", b"a") + self.letters(2, 10).replace(b"\0", b"b")
        written = f'"{escaped(text)}"'
        if self.chance(0.15):
            first, last = sorted(self.random.choices(range(256), k=2))
            written, sample = self.with_modifiers(f"{written} xor({first}-{last}) ascii", text, ["wide", "fullword"])
            key = self.random.choice([first, last, (last + 1) % 256])
            return written, bytes(byte ^ key for byte in sample)
        if self.chance(0.15):
            written, sample = self.with_modifiers(written, text, ["wide", "ascii"])
            encoded = base64.b64encode(self.letters(0, 2) + sample + self.letters(0, 2))
            return (f"{written} base64", encoded) if self.chance(0.5) else (f"{written} base64 base64wide", widened(encoded))
        return self.with_modifiers(written, text, ["nocase", "wide", "ascii", "fullword"])

    def hex_byte(self, depth: int) -> tuple[str, bytes]:
        if depth < 2 and self.chance(0.15):
            alternatives = [self.hex_tokens(depth + 1, 3) for _ in range(self.random.randint(2, 3))]
            return "(" + " | ".join(written for written, _ in alternatives) + ")", self.random.choice(alternatives)[1]
        byte = self.letters(1, 1)
        digits = byte.hex()
        return self.random.choice([digits] * 9 + ["??", digits[0] + "?", "?" + digits[1]]), byte

    def hex_tokens(self, depth: int, most: int) -> tuple[str, bytes]:
        tokens = [self.hex_byte(depth)]
        for _ in range(self.random.randrange(most)):
            if self.chance(0.15):
                least = self.random.choice([0, 0, 1, 3, 3 if depth else 201])
                span = self.random.choice([1, 2, 5, 30, 100 if depth else 250])
                is_endless = not depth and self.chance(0.1)
                tokens.append((f"[{least}-{'' if is_endless else least + span}]", self.letters(least, least + span)))
            tokens.append(self.hex_byte(depth))
        return " ".join(written for written, _ in tokens), b"".join(sample for _, sample in tokens)

    def hex(self) -> tuple[str, bytes]:
        written, sample = self.hex_tokens(0, 10)
        return f"{{ {written} }}", sample

    def regex_atom(self, depth: int, laziness: str) -> tuple[str, bytes]:
        if depth < 2 and self.chance(0.2):
            alternatives = [self.regex_items(depth + 1, laziness) for _ in range(self.random.randint(1, 3))]
            return "(" + "|".join(written for written, _ in alternatives) + ")", self.random.choice(alternatives)[1]
        if self.chance(0.25):
            return self.random.choice([(".", b"a"), (r"\w", b"_"), (r"\W", b"."), (r"\s", b"\n"), (r"\S", b"B"), (r"\d", b"1"),
                                       (r"\D", b"c"), ("[a-c]", b"b"), ("[^aB]", b"c"), (r"[\d_.]", b"."), (r"[^\w]", b" ")])
        byte = self.letters(1, 1)
        return escaped(byte), byte

    def regex_items(self, depth: int, laziness: str) -> tuple[str, bytes]:
        """The first item takes a byte, since libyara is at odds with itself about empty matches."""
        items = [self.regex_atom(depth, laziness)]
        for _ in range(self.random.randrange(3 if depth else 7)):
            written, sample = self.regex_atom(depth, laziness)
            if self.chance(0.3):
                repeat, turns = self.random.choice([("*", 2), ("+", 1), ("?", 0), ("{2}", 2), ("{1,3}", 3), ("{,2}", 1), ("{2,}", 4)])
                written, sample = written + repeat + laziness, sample * turns
            items.insert(self.random.choice([1, len(items)] + [0] * (not depth)), (written, sample))
        return "".join(written for written, _ in items), b"".join(sample for _, sample in items)

    def regex(self) -> tuple[str, bytes]:
        written, sample = self.regex_items(0, self.random.choice(["", "", "?"]))
        before, after = self.random.choice([""] * 9 + ["^", r"\b", r"\B"]), self.random.choice([""] * 9 + ["$", r"\b", r"\B"])
        flags = self.random.choice(["", "", "i", "s", "is"])
        # libyara 4.2 finds a word boundary at each end of every file, and by_python() cannot read wide regexes.
        may_be_wide = "\\" not in before + after
        return self.with_modifiers(f"/{before}{written}{after}/{flags}", sample, ["nocase", "ascii"] + ["wide"] * may_be_wide)

    def string(self) -> tuple[str, bytes]:
        return self.random.choice([self.text, self.hex, self.regex])()

    def data(self, samples: list[bytes], count: int) -> bytes:
        """Some of the samples are spoilt by one byte."""
        pieces = []
        for sample in self.random.choices(samples, k=count):
            spoilt = self.random.randrange(len(sample) * 4)
            pieces += [self.letters(0, 6), sample[:spoilt] + self.letters(1, 1) * (spoilt < len(sample)) + sample[spoilt + 1:]]
        return b"".join(pieces)

    def integer(self, depth: int, variables: list[str], in_loop: bool) -> str:
        def more() -> str:
            return self.integer(depth + 1, variables, in_loop)

        name = self.random.choice("abc") * (not in_loop or self.chance(0.5))
        leaves = [str(self.random.choice([1, 1, 2, 3, 5, 20, 97])), "filesize", f"#{name}", f"@{name}", f"!{name}", *variables * 2]
        if depth > 2 or self.chance(0.55):
            return self.random.choice(leaves)
        return self.random.choice([
            lambda: f"({more()} {self.random.choice('+-*&|^')} {more()})",
            lambda: f"({more()} {self.random.choice([chr(92), '%', '<<', '>>'])} ({self.random.choice(leaves[1:])} - 1))",
            lambda: f"{self.random.choice('-~')}{self.random.choice(leaves[1:])}",
            lambda: f"{self.random.choice(['int', 'uint'])}{self.random.choice(['8', '16', '32', '16be', '32be'])}({more()})",
            lambda: f"{self.random.choice('@!')}{name}[{more()}]",
            lambda: f"#{name}" if self.is_careful else f"(#{name} in {self.range(depth, variables, in_loop)})",
        ])()

    def offset(self, depth: int, variables: list[str], in_loop: bool) -> str:
        return self.random.choice(["0", "3", "#a", "filesize - 9"]) if self.is_careful else self.integer(depth + 1, variables, in_loop)

    def range(self, depth: int, variables: list[str], in_loop: bool) -> str:
        last = self.random.choice(["filesize", "#c", "filesize - 40", "#b * 9" if self.is_careful else "@b + 9"])
        return f"({self.offset(depth, variables, in_loop)}..{last})"

    def condition(self, rules: list[str], depth: int = 0, variables: Optional[list[str]] = None, in_loop: bool = False) -> str:
        known = variables or []

        def more() -> str:
            return self.condition(rules, depth + 1, known, in_loop)

        def number() -> str:
            return self.integer(depth, known, in_loop)

        def over_numbers() -> str:
            variable = f"i{depth}"
            source = self.random.choice(["(1..#a + 1)", "(0..3)", f"({number()}, {number()})", "(0..300)" if not depth else "(2..2)"])
            return f"for {turns} {variable} in {source} : ({self.condition(rules, depth + 1, [*known, variable], in_loop)})"

        name = "$" + self.random.choice("abc") * (not in_loop or self.chance(0.5))
        quantity = self.random.choice(["any", "all", "none", "1", "2"])
        turns = "any" if quantity == "none" and self.is_careful else quantity
        strings = self.random.choice(["them", "($a, $b)", "($c, $a*)"])
        leaves = [
            lambda: name,
            lambda: f"{name} at {self.random.choice(['0', self.offset(depth, known, in_loop)])}",
            lambda: f"{name} in {self.range(depth, known, in_loop)}",
            lambda: f"{number()} {self.random.choice(['==', '!=', '<', '<=', '>', '>='])} {number()}",
            lambda: f"uint8(0) == {self.letters(1, 1)[0]}",
            lambda: f"{quantity} of {strings}",
            lambda: f"{self.random.choice([1, 34, 50, 67, 100])}% of {strings}",
            lambda: f"{number()} * 0.5 > {number()}",
            lambda: self.random.choice(rules),
            lambda: f"{quantity} of ({', '.join(self.random.sample(rules, 2))})",
        ]
        if depth > 2 or self.chance(0.35):
            return self.random.choice(leaves)()
        return self.random.choice([
            lambda: f"({more()} and {more()})", lambda: f"({more()} and {more()})", lambda: f"({more()} or {more()})",
            lambda: f"not {more()}", lambda: f"defined {more()}", over_numbers,
            lambda: more() if in_loop else f"for {turns} of {strings} : ({self.condition(rules, depth + 1, known, True)})",
        ])()


def by_python(written: str, data: bytes) -> Optional[list[tuple[int, int]]]:
    """A second opinion on a hex string or a narrow regex, where libyara's faults or shortcuts show."""
    def translate(token: str) -> str:
        if token[0] == "[":
            return ".{%s}?" % token[1:-1].replace("-", ",")
        return token if len(token) == 1 else "[%s]" % "".join(f"\\x{byte:02x}" for byte in range(256) if re.match(token.replace("?", "."), f"{byte:02x}"))

    if written[0] == "{":
        regex = "(?s)" + "".join(map(translate, re.findall(r"\[.*?\]|[(|)]|[\w?]{2}", written)))
    elif written[0] == "/" and "wide" not in written:
        body, flags = re.match(r"/(.*)/(\w*)", written).groups()
        flags += "i" * ("nocase" in written)
        regex = f"(?{flags})" * bool(flags) + body.replace("$", r"\Z")
    else:
        return None
    return [(found.start(), len(found[1])) for found in re.finditer(re.sub(r"^(\(\?\w+\))?(.*)", r"\1(?=(\2))", regex).encode(), data)]
