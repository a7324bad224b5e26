"""What YARA rules mean: beside the `yara` program on random rules, and by YARA's manual for the rest."""
import itertools
import re
from pathlib import Path

import pytest

from harness import NOISE, sigsift
from harness.programs import CODE, importing, pe
from harness.yara import RandomRules, by_python, by_sigsift, by_yara, escaped


def holds_exactly(matches, with_lengths=True):
    return " and ".join([f"#a == {len(matches)}", *(f"@a[{number}] == {offset}" + f" and !a[{number}] == {length}" * with_lengths
                                                    for number, (offset, length) in enumerate(matches, 1))])


@pytest.mark.parametrize("seed", range(4))
def test_random_strings(folder, files, seed):
    made = RandomRules(seed)
    strings = [made.string() for _ in range(120)]
    for number, count in enumerate([1, 3, 20, 60, 150]):
        (files / str(number)).write_bytes(made.data([sample for _, sample in strings], count))
    (rules := folder / "found.yar").write_text("".join(f"rule s{number} {{ strings: $a = {written} condition: $a }}\n" for number, (written, _) in enumerate(strings)))
    theirs, ours = by_yara(rules, files), by_sigsift(rules, files)

    checks = []
    for name in theirs:
        for number, (written, _) in enumerate(strings):
            matches, second = theirs[name].get(f"s{number}", []), by_python(written, (files / name).read_bytes())
            assert ours[name].get(f"s{number}") in [one[0][0] if one else None for one in (matches, matches if second is None else second)], written
            # Where several lengths are possible, libyara's depends on the bytes that it happens to look for.
            opinions = [holds_exactly(matches, written[0] == '"' or (written[0] == "{" and "|" not in written))] + [holds_exactly(second or [])] * (second is not None)
            condition = opinions[1] if second and [offset for offset, _ in second] == [offset for offset, _ in matches] else " or ".join(opinions)
            checks.append(f'rule s{number} {{ strings: $a = {written} condition: filename == "{name}" and not ({condition}) }}'.replace(" {", f"_{name} {{", 1))
    (rules := folder / "wrong.yar").write_text("\n".join(checks))
    assert [strings[int(rule[1:].split("_")[0])][0] for hits in by_sigsift(rules, files).values() for rule in hits] == []
    assert sum(map(len, theirs.values())) > 120


@pytest.mark.parametrize("seed", range(3))
def test_random_conditions(folder, files, seed):
    made = RandomRules(seed)
    strings = [made.text() for _ in range(4)] + [(f'"{escaped(text)}"', text) for text in (made.letters(2, 3) for _ in range(6))] + [("/a[bc]+1/", b"abc1"), (r"/\d\s/", b"1 ")]
    for number, count in enumerate([0, 1, 1, 3, 3, 20, 20, 60]):
        (files / str(number)).write_bytes(made.data([sample for _, sample in strings], count))
    rules, names = ["rule p { condition: filesize > 50 }", "private rule q { condition: false }"], ["p", "q"]
    for number in range(400):
        declared = " ".join(f"${name} = {written}" for name, (written, _) in zip("abc", made.random.sample(strings, 3)))
        rules.append(f"rule r{number} {{ strings: {declared} condition: ({made.condition(names[-6:])}) or (false and all of them) }}")
        names.append(f"r{number}")
    (folder / "rules.yar").write_text("\n".join(rules))
    theirs, ours = by_yara(folder / "rules.yar", files), by_sigsift(folder / "rules.yar", files)
    assert [(name, rules[min(map(names.index, differing))]) for name in theirs if (differing := set(theirs[name]) ^ set(ours[name]))] == []
    assert 600 < sum(map(len, theirs.values())) < 2400


def test_a_large_file_gives_what_a_small_one_does(folder, files):
    """It is read in windows of 256 KiB, and the strings lie across the end of one."""
    made = RandomRules(9)
    strings = [one for one in (made.string() for _ in range(300)) if not re.search(r"\\[WSDbB]|\.|\^|\$|\?\?|xor|-\]", one[0]) and len(one[1]) > 3]
    data = made.data([sample for _, sample in strings], 300)
    (files / "small").write_bytes(b"\xff" * 9 + data + b"\xff" * 9)
    shift = (9 << 18) - len(data) // 2
    (rules := folder / "found.yar").write_text("".join(f"rule s{number} {{ strings: $a = {written} condition: $a }}\n" for number, (written, _) in enumerate(strings)))
    small = by_sigsift(rules, files)["small"]
    (files / "large").write_bytes(b"\xff" * (9 + shift) + data + b"\xff" * 300_000)
    assert by_sigsift(rules, files)["large"] == {name: offset + shift for name, offset in small.items()} and len(small) > 60


@pytest.fixture
def check(scan, signatures):
    def run(data, holding, failing=(), strings="", imports=""):
        declared = f"strings: {strings}" if strings else ""
        source = "".join(f"rule r{number} {{ {declared} condition: {condition}{' or (false and all of them)' * bool(strings)} }}\n"
                         for number, condition in enumerate([*holding, *failing]))
        (signatures / "rules.yar").write_text("".join(f'import "{name}"\n' for name in imports.split()) + source)
        line = scan(data)
        assert ([[*holding, *failing][int(hit["signature"][1:])] for hit in line["hits"]], line.get("reason")) == (holding, None)

    return run


def test_syntax_that_is_newer_than_libyara_4_2(check):
    check(b"1234567890", ["$not", "$nibble", "#jumps == 0", "$open", "any of them at 0", "none of them at 1", "$spaced",
                          'for any s in ("a", "1") : (s == "1")', 'string.to_int("0x1f") + string.to_int("-11", 2) == 28',
                          'string.length("a\\x00") == 2', 'not defined string.to_int("1x")', "0 of ($jumps)"],
          ["$never", "2 of ($not, $nibble) at 0", "for all i in (3..#not) : (true)"], imports="string",
          strings="$not = { 31 ~00 33 } $nibble = { 33 ~?5 ~4? } $never = { 31 ~32 } $jumps = { 31 [-] [9-] [-] 30 } $open = { 31 [-] [8-] [-] 30 } $spaced = /5\\d{2 , 3}0|5\\d{1, 4}0/")


def test_edges_of_the_file_and_the_reach_of_a_regex(check):
    check(b" word" + b"." * 4000 + b"end" + b"." * 200 + b"far ", ["$near", "!near == 4007", "$gap", "#inside == 1"], ["$far", "$first", "$last"],
          r'$near = /word.*end/ $far = /word.*far/ $gap = { 77 6F [4000-] 66 61 72 } $first = /^\b / $last = / \b$/ $inside = /\B /')


def test_long_matches_between_endless_gaps_are_found_as_libyara_finds_them(folder, files):
    words = ["function", "%u9(", "return", "eval", "a=1", "base64_decode"]
    trios = list(itertools.permutations(words, 3))
    for number, trio in enumerate(trios):
        (files / str(number)).write_text(("~" * 3000).join(trio))
    (rules := folder / "long.yar").write_text("".join(
        f"rule r{number} {{ strings: $a = /{'.*'.join(map(re.escape, trio))}/ condition: $a }}\n" for number, trio in enumerate(trios)))
    theirs, ours = ({(name, rule) for name, hits in by(rules, files).items() for rule in hits} for by in (by_yara, by_sigsift))
    assert len(theirs) > 20 and theirs <= ours


def test_gaps_within_alternatives(check):
    """All the gaps together vary by more than one part of a pattern may, but no one match does."""
    strings = "$a = { 41 42 43 44 ( 45 [0-200] 46 | 47 ) 48 ( 49 [0-200] 4A | 4B ) 4C ?? 4D 4E 4F 50 }"
    check(b"xx ABCDGHKL xx", [], ["$a"], strings)
    check(b"xx .MNOP xx", [], ["$a"], strings)
    check(b"xx ABCDGHKL.MNOP xx", ["#a == 1 and @a == 3 and !a == 13"], [], strings)
    check(b"xx other xx", ["$a"], [], "$a = /start(a.{0,200}1|b)(c.{0,200}2|d).finish|other/s")


def test_the_length_of_a_match_that_ends_in_a_gap(check):
    check(b"abcd1234567890", ["!greedy == 10", "!lazy == 5"], [], "$greedy = /abcd.{0,5}./s $lazy = /abcd.{0,5}?./s")


def test_a_piece_that_is_everywhere_is_only_looked_for_after_the_one_before(check):
    check(b"head" + bytes(3_000_000), ["$near at 0 and !near == 306", "#near == 1"], ["$never"],
          "$near = { 68 65 61 64 [300-400] 00 00 } $never = { 68 65 61 64 [300-400] 00 00 [300] 68 }")


def test_texts(check):
    check(b"x", ['"abc" contains "b" and "abc" icontains "B" and "abc" iequals "ABC"', '"abc" startswith "ab" and "abc" iendswith "BC"',
                 '"a" < "ab" and "b" > "ab" and "\\xff" < "a"', '"a\\x00b" matches /a.b$/s and "" matches /^$/ and "AB" matches /b/i', '"a"'],
          ['"bc" endswith "abc"', '"abc" startswith "AB"', '"a\\nb" matches /a.b/', '""'])


def test_modules_and_the_entry_point_give_what_they_give_in_yara(folder, files):
    """The files take turns on each thread, so that whatever carried over would show."""
    samples = [importing({b"kernel32.dll": [b"Sleep", 7], b"user32.dll": [b"MessageBoxA"]}), b"plain text", pe([(b".text", NOISE[:999], CODE), (b"two", b"two", CODE)], 0x11001),
               Path("/bin/true").read_bytes(), b"", b"MZ"]
    for number, data in enumerate(samples * 4):
        (files / str(number)).write_bytes(data)
    conditions = [
        "pe.is_pe", "not pe.is_pe", "defined pe.is_dll()", "pe.DLL == 0x2000", 'pe.imports("kernel32.dll", "Sleep")', r"pe.imports(/user\d+/i, /Box/) == 1",
        'pe.imphash() != "" and pe.imphash() == pe.imphash()', 'pe.sections[1].name == "two"', "defined pe.sections[7].name", 'defined pe.version_info["a"]',
        'for any s in pe.sections : (s.name startswith ".id")', 'for any k, v in pe.version_info : (k != v)', "$a at pe.entry_point - 1",
        "for any i in (0..pe.number_of_sections - 1) : (math.entropy(pe.sections[i].raw_data_offset, pe.sections[i].raw_data_size) > 7)",
        "for any i in (1..#a) : (hash.crc32(@a[i], 3) == hash.crc32(\"two\"))", 'hash.md5(0, 1) != hash.md5(0, 2)', "math.in_range(math.mean(0, filesize), 90.0, 110.0)",
        "elf.type == elf.ET_DYN", "elf.entry_point == entrypoint", "pe.entry_point == entrypoint", "not defined entrypoint", 'time.now() > 0']
    (rules := folder / "rules.yar").write_text("".join(f'import "{name}"\n' for name in "pe elf math hash time".split()) + "".join(
        f'rule r{number} {{ strings: $a = "two" condition: {condition} or (false and $a) }}\n' for number, condition in enumerate(conditions)))
    ours = by_sigsift(rules, files)
    for number in range(len(samples)):
        (alone := folder / f"alone{number}").mkdir()
        (alone / "file").write_bytes(samples[number])
        theirs = set(by_yara(rules, alone)["file"])
        assert [set(ours[str(copy)]) for copy in range(number, 4 * len(samples), len(samples))] == [theirs] * 4
    assert len({name for hits in ours.values() for name in hits}) == len(conditions) - 3


def test_namespaces_and_global_rules(scan_each, signatures):
    (signatures / "a.yar").write_text('rule Before { condition: true } global private rule Small { condition: filesize < 5 }\n'
                                      'global rule Starts { strings: $a = "a" condition: $a at 0 } rule Both { condition: all of (Bef*, Small) }')
    (signatures / "b.yar").write_text("rule Other { condition: true } private rule Small { condition: false }")
    found = scan_each({data: data for data in (b"ab", b"ba", b"abcde")})
    assert [[hit["signature"] for hit in line["hits"]] for line in found.values()] == [["Before", "Starts", "Both", "Other"], ["Other"], ["Other"]]


MISTAKES = [
    ("rule Bad { condition: >nosuch }", "nosuch is neither an earlier rule nor a variable"),
    ("rule Bad { condition: >pe.is_pe }", "the module pe is not imported"),
    ('import "pe" rule Bad { condition: pe.>nosuch }', "there is no field nosuch"),
    ('import "pe" rule Bad { condition: pe.exports>(1.5) }', "does not take these arguments"),
    ('import "nosuch" rule Bad { condition: >nosuch.a }', "it needs the module nosuch"),
    ('import "magic" rule Bad { condition: >magic.type() == "" }', "the sandbox forbids"),
    ('rule Bad { strings: >$a = "a" condition: true }', "never uses $a"),
    ('rule Bad { strings: $a = "a" >$a = "b" condition: $a }', "already a string $a"),
    ('rule Bad { strings: $a = >"" condition: $a }', "is empty"),
    ('rule Bad { strings: $a = >"a\\q" condition: $a }', "escape"),
    ('rule Bad { strings: $a = >"a condition: $a }', "no closing quote"),
    ('rule Bad { strings: $a = "a" xor >nocase condition: $a }', "nocase does not go with xor"),
    ("rule Bad { strings: $a = { 41 >4 } condition: $a }", "two hex digits"),
    ("rule Bad { strings: $a = { 41 [2] >} condition: $a }", "neither first nor last"),
    ("rule Bad { strings: $a = { 41 >[3-2] 42 } condition: $a }", "no possible length"),
    ("rule Bad { strings: $a = /é>(a/ condition: $a }", "never closed"),
    ("rule Bad { strings: $a = /(a)>\\1/ condition: $a }", "backreferences"),
    ("rule Bad { strings: $a = >/(a{999}){999}/ condition: $a }", "too large"),
    ('rule Bad { condition: 1 >+ "a" }', "+ needs two numbers"),
    ("rule Bad { condition: 1 >\\ 0 }", "divides by zero"),
    ("rule Bad { condition: true >true }", "closing brace"),
    ("rule Bad { condition: true\n>", "closing brace"),
    ("rule Bad { condition: " + "(" * 256 + ">(true" + ")" * 257 + " }", "nested more than 256 deep"),
    ("rule >First { condition: true }", "already a rule"),
    (">rul Bad { condition: true }", "expected a rule"),
    ('include >"nowhere.inc"', "No such file"),
]


def test_a_bad_rule_is_named_and_costs_only_itself(signatures, files):
    (signatures / "marker.yaml").unlink()
    for number, (source, _) in enumerate(MISTAKES):
        (signatures / f"{number:02}.yar").write_text(f"rule First {{ condition: true }}\n{source.replace('>', '', 1)}\n"
                                                     f"/* rule Hidden {{ condition: true }} */ private rule P {{ condition: true }} rule Last{number} {{ condition: P }}")
    (files / "a").write_text("a")
    result = sigsift("scan", "--signatures", signatures, files)
    for number, ((source, cause), warning) in enumerate(zip(MISTAKES, result.stderr.splitlines(), strict=True)):
        place = "4:39" if source.endswith(">") else f"2:{source.index('>') + 1}"
        assert f"{number:02}.yar:{place}: warning: " in warning and cause in warning and f"Last{number} at" in result.stdout, warning
    assert "Hidden" not in result.stdout


def test_rules_that_need_a_bad_one_are_skipped_with_it(signatures):
    (signatures / "a.yar").write_text("private rule Bad { condition: x }\nrule Needs { condition: Bad or true }\nrule Set { condition: any of (Ne*) }\nrule Free { condition: true }")
    (signatures / "b.yar").write_text("rule Before { condition: true }\nglobal rule Gate { condition: x }")
    result = sigsift("check", signatures)
    assert re.findall(r"(\w\.yar:\d+).* rule (\w+) skipped", result.stderr) == [("a.yar:1", "Bad"), ("a.yar:2", "Needs"), ("a.yar:3", "Set"), ("b.yar:2", "Gate"), ("b.yar:1", "Before")]
    assert "3 skipped: YARA rule that needs a broken rule" in result.stdout and "2 signatures loaded, 5 skipped" in result.stdout
