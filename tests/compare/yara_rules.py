"""PYTHONPATH=tests /usr/bin/python3 -m compare.yara_rules RULES [FOLDER]...

For each YARA rule, makes harmless files that should match and some that just miss. Scans them, and
the files in each FOLDER, with all rules in sigsift and in libyara, and lists the hits that differ.
"""
import argparse
import base64
import os
import pwd
import random
import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Iterator

import yara

from harness import exact_path, json_lines, sigsift
from harness.programs import CODE, pe
from harness.yara import widened

TEXT, REGEX, COMMENT = r'"(?:\\.|[^"\\\n])*"', r"/(?:\\.|[^/\\\n])+/i?s?", r"/\*(?s:.*?)\*/|//[^\n]*"
DECLARATION = re.compile(rf"\$(\w*)\s*=\s*({TEXT}|{REGEX}|\{{[^}}]*\}})((?:\s*[a-z][a-z0-9]*(?:\([^)]*\))?)*)")
CATEGORIES = {"CATEGORY_DIGIT": rb"\d", "CATEGORY_SPACE": rb"\s", "CATEGORY_WORD": rb"\w",
              "CATEGORY_NOT_DIGIT": rb"\D", "CATEGORY_NOT_SPACE": rb"\S", "CATEGORY_NOT_WORD": rb"\W"}
chance = random.Random(1)


def rules_in(source: str) -> Iterator[tuple[str, str, str]]:
    """The name, strings and condition of each."""
    source = re.sub(rf"({TEXT}|(?<==)\s*(?!/[*/]){REGEX})|{COMMENT}", lambda found: found[1] or " ", source)
    for rule in re.split(r"(?m)^\s*(?:(?:private|global)\s+)*rule\s+", source)[1:]:
        head, condition = re.split(r"\bcondition\s*:", rule)[-2:]
        yield re.match(r"\w+", rule)[0], re.split(r"\bstrings\s*:(?=\s*\$)", head)[-1], condition


def byte_of_class(items: list) -> int:
    def holds(byte: int) -> bool:
        return any(byte == value if kind.name == "LITERAL" else value[0] <= byte <= value[1] if kind.name == "RANGE" else
                   kind.name == "CATEGORY" and re.match(CATEGORIES[value.name], bytes([byte])) for kind, value in items)

    is_negated = items[0][0].name == "NEGATE"
    return chance.choice([byte for byte in range(256) if holds(byte) != is_negated] or [0])


def sample_of_tree(tree: list) -> bytes:
    made = b""
    for kind, value in tree:
        if kind.name in ("LITERAL", "NOT_LITERAL", "ANY", "IN"):
            made += bytes([value if kind.name == "LITERAL" else byte_of_class(value) if kind.name == "IN" else 120 + (value == 120)])
        elif kind.name in ("SUBPATTERN", "BRANCH"):
            made += sample_of_tree(value[-1] if kind.name == "SUBPATTERN" else chance.choice(value[1]))
        elif kind.name.endswith("REPEAT"):
            made += b"".join(sample_of_tree(value[2]) for _ in range(chance.choice([value[0], min(value[1], value[0] + 9)])))
    return made


def regex_for_hex(token: re.Match) -> str:
    if token[0][0] == "[":
        return ".{%s}" % re.sub(r"\s", "", token[0][1:-1]).replace("-", ",")
    return token[0] if len(token[0]) == 1 else "\\x" + re.sub(r"\?", lambda _: f"{chance.randrange(16):x}", token[0])


def sample_of(value: str, modifiers: str) -> bytes:
    if value[0] == '"':
        made = value[1:-1].encode("latin-1").decode("unicode_escape").encode("latin-1")
    else:
        regex = value[1:value.rindex("/")] if value[0] == "/" else re.sub(r"\s", "", re.sub(r"\[.*?\]|[(|)]|[\w?]{2}", regex_for_hex, value[1:-1]))
        regex = re.sub(r"\\(.)", lambda found: found[1] if found[1].isalpha() and found[1] not in "abBdDfnrsStwWx" else found[0], regex)
        with warnings.catch_warnings(action="ignore"):
            made = sample_of_tree(re._parser.parse(regex.encode("latin-1")))
    if "nocase" in modifiers:
        made = chance.choice([made, made.swapcase()])
    if "wide" in modifiers.split() and ("ascii" not in modifiers or chance.random() < 0.5):
        made = widened(made)
    if "base64" in modifiers:
        made = base64.b64encode(b"xx"[:chance.randrange(3)] + made + b"yy")
        made = widened(made) if "base64wide" in modifiers else made
    key = int(keys[-1], 0) if (keys := re.findall(r"xor\s*\([^)]*?(\w+)\s*\)", modifiers)) else 0x5A * ("xor" in modifiers)
    return bytes(byte ^ key for byte in made)


def file_for(strings: list[tuple[str, bytes]], condition: str, copies: int) -> bytes:
    """It has the integers, the strings at offsets and the size that the condition seems to ask for."""
    wanted = re.sub(r"\bnot\s*(\((?:[^()]|\([^()]*\))*\)|u?int\w+\([^()]*\)\s*==\s*\w+|\$\w+\s+at\s+\w+)", "", condition)
    placed = [(int(at, 0), (int(value, 0) % 2 ** int(bits)).to_bytes(int(bits) // 8, "big" if big else "little"))
              for bits, big, at, value in re.findall(r"int(\d+)(be)?\(\s*(0x\w+|[1-9]\d*|0)\s*\)\s*==\s*(0x\w+|[1-9]\d*|0)\b", wanted)]
    placed += [(int(at, 0), sample) for name, sample in strings for at in re.findall(rf"\${name}\s+at\s+(0x\w+|[1-9]\d*|0)\b", wanted)]
    body = b"".join(sample + chance.choice([b"\0\0", b"\0\0", b" \n"]) for _, sample in strings * copies)
    is_program = any(at == 0 and data[:2] == b"MZ" for at, data in placed)
    made = bytearray(pe([(b".text", body, CODE)]) if is_program else b"\n" * 32 * bool(placed) + body)
    for at, data in [] if is_program else reversed(placed):
        if at < 1 << 20:
            made = made.ljust(at, b"\n")
            made[at:at + len(data)] = data
    least = [int(size) * {"": 1, "KB": 1 << 10, "MB": 1 << 20}[unit] for size, unit in re.findall(r"filesize\s*>=?\s*(\d+)(KB|MB|)\b", condition)]
    return bytes(made).ljust(min([*least, 1 << 22]) + 1 if least else 0, b"\0")


def files_for(declarations: str, condition: str) -> Iterator[bytes]:
    def samples() -> list[tuple[str, bytes]]:
        return [(name, sample_of(value, modifiers)) for name, value, modifiers in DECLARATION.findall(declarations)]

    wanted = [one for one in samples() if not re.match("fp|filter|not_", one[0])]
    yield file_for(wanted, condition, 12 if "#" in condition else 1)
    yield file_for(samples(), condition, 1)
    for count in {len(wanted) - 1, len(wanted) // 2, 2, 1}:
        yield file_for(chance.sample(wanted, min(max(count, 0), len(wanted))), condition, 1)
    yield file_for([(name, sample[:-1] + b"~" if chance.random() < 0.5 else b"a" + sample) for name, sample in wanted], condition, 1)


def make_files(sources: list[Path], folder: Path) -> int:
    rules = [rule for source in sources for rule in rules_in(source.read_text("latin-1"))]
    for number, (name, declarations, condition) in enumerate(rules):
        file_name = (re.findall(r'(?<!not )filename\s*==\s*"([^"/]+)"', condition) or ["file"])[0]
        try:
            for variant, data in enumerate(dict.fromkeys(files_for(declarations, condition))):
                (folder / f"{number}-{variant}").mkdir()
                (folder / f"{number}-{variant}" / file_name).write_bytes(data)
        except re.error as error:
            print(f"no files for {name}: {error}")
    return len(rules)


def externals_for(path: str, filetype: str) -> dict[str, str]:
    name = os.path.basename(path)
    return {"filename": name, "filepath": path, "extension": name[name.rindex("."):] if "." in name else "",
            "filetype": filetype, "owner": pwd.getpwuid(os.stat(path).st_uid).pw_name}


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("rules", type=Path)
    parser.add_argument("folders", type=Path, nargs="*")
    options = parser.parse_args()
    sources = sorted(path for path in options.rules.rglob("*") if path.suffix in (".yar", ".yara"))
    oracle = yara.compile(filepaths={str(path): str(path) for path in sources}, externals=externals_for("/", ""))
    with tempfile.TemporaryDirectory() as temporary:
        (made := Path(temporary, "files")).mkdir()
        rule_count = make_files(sources, made)
        # These tell which `filetype` sigsift gave.
        (types := Path(temporary, "types.yar")).write_text("".join(f'rule type_{name} {{ condition: filetype == "{name}" }}\n'
                                                                   for name in "EXE ELF MACHO OLE PDF IMAGE SWF CLASS HTML EML".split()))
        lines = json_lines(sigsift("scan", "--json", "--all", "--signatures", options.rules, "--signatures", types, made, *options.folders, timeout=None).stdout)
        agreed, differences = [], 0
        for line in lines:
            ours = {hit["signature"] for hit in line["hits"] if "member" not in hit}
            filetype = next((name for name in ours if name.startswith("type_")), "")
            theirs = {hit.rule for hit in oracle.match(exact_path(line), externals=externals_for(exact_path(line), filetype.removeprefix("type_")),
                                                       console_callback=lambda _: None)}
            agreed += ours & theirs
            for name in sorted((ours ^ theirs) - {filetype}):
                differences += 1
                print(f"only {'sigsift' if name in ours else 'libyara'}: {name} in {line['path']} {line.get('reason', '')}")
    print(f"{len(lines):,} files; {len(agreed):,} hits agree, of {len(set(agreed)):,} out of {rule_count:,} rules; {differences:,} differ")
    return differences > 0


if __name__ == "__main__":
    sys.exit(main())
