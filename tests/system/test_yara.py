"""YARA rules in the daemon: variables, labels, includes, losses and limits."""
import json

import pytest

from harness import MARKER, NOISE, memory_of, sigsift, wait_for
from harness.containers import tarred, zipped


def rule(name, condition="true"):
    return f"rule {name} {{ condition: {condition} }}\n"


def names_hit(daemon, path):
    return [hit["signature"] for hit in daemon.scan(path)[0]["hits"]]


@pytest.fixture
def sample(files):
    (files / "a.php").write_text("a needle")
    return files / "a.php"


def test_sigsifts_own_variables_and_the_cache(make_daemon, signatures, files, sample):
    (signatures / "good.yar").write_text("""import "hash" import "pe"
        private rule Helper { condition: true }
        rule Text { strings: $a = "needle" condition: Helper and $a }
        rule ByName { condition: filename == "a.php" and extension == ".php" and filepath contains "files" and owner != "" }
        rule Member { condition: filepath == "in/c.html" and filetype == "HTML" and not defined pe.exports(/a/) }
        rule ByHash { condition: hash.md5(0, filesize) == "900150983cd24fb0d6963f7d28e17f72" and filetype == "" }""")
    (signatures / "broken.yara").write_text("rule A {\n condition: nonsense }")
    (files / "b").write_text("abc")
    (files / "z").write_bytes(zipped({"in/c.html": b"some text <script>a</script>"}))
    daemon = make_daemon()
    for from_cache in (False, True):
        with daemon:
            found = {line["path"][-1]: {(hit["signature"], hit["offset"]) for hit in line["hits"]} for line in daemon.scan(files)}
            assert found == {"p": {("Text", 2), ("ByName", 0)}, "b": {("ByHash", 0)}, "z": {("Member", 0)}}
            status = daemon.status()
            assert (status["signatures"], status["skipped_by_reason"], status["from_cache"]) == (5, {"YARA rule that does not compile": 1}, from_cache)
    assert "broken.yara:2:13: warning: rule A skipped: nonsense is neither" in daemon.log()


def test_a_users_variables(make_daemon, signatures, folder, sample):
    (signatures / "a.yar").write_text(rule("Mail", 'site == "mail" and level + 1 == -2 and ratio < 0.6 and strict and code == "7" and owner == "me"'))
    daemon = make_daemon(yara={"variables": {"site": "mail", "level": -3, "ratio": 0.5, "strict": True, "code": "7", "owner": "me"}})
    with daemon:
        assert names_hit(daemon, sample) == ["Mail"]
    assert " 0 skipped" in daemon.run("check", signatures).stdout and "Mail" in daemon.run("scan", "--signatures", signatures, sample).stdout
    daemon.configure(yara={"variables": {**daemon.settings["yara"]["variables"], "site": "web"}})
    assert names_hit(daemon.start(), sample) == []
    for wrong, cause in [({"variables": {"a-b": 1}}, "a variable's name"), ({"variables": {"a": [1]}}, "needs a text"), ({"exclude_tags": "a, b"}, "as a list")]:
        (folder / "wrong.yaml").write_text(json.dumps({"yara": wrong}))
        assert cause in sigsift("--config", folder / "wrong.yaml", "check", signatures).stderr


def test_rules_are_left_out_by_tag_score_or_name(make_daemon, signatures, sample):
    (signatures / "a.yar").write_text('rule Hunt : a hunting { condition: true } rule Low { meta: score = 69 condition: true } rule LowText { meta: score = "5" condition: true }\n'
                                      "rule High : a { meta: score = 70 condition: true } rule Named { condition: true }" + rule("Needs", "Hunt and Low and Named"))
    (signatures / "local.ign2").write_text("Named\n")
    daemon = make_daemon(yara={"exclude_tags": ["hunting"], "min_score": 70}).start()
    assert names_hit(daemon, sample) == ["High", "Needs"]
    assert daemon.status()["skipped_by_reason"] == {"YARA rule that is left out by its tag": 1, "YARA rule that is left out by its score": 2}


def test_a_hit_has_tags_meta_and_strings(make_daemon, signatures, files):
    (signatures / "a.yar").write_bytes(b'include "nowhere"\n' + rule("Bare", "filesize > 0").encode() + rb"""rule Full : one two {
        meta: description = "Says \"why\"" hash = "a" hash = "b\xff\x1b[2J" score = -5 sure = true
        strings: $needle = /ne+dle/ $hidden = "a n" private $absent = "absent" $short = "e" $placed = "e" condition: ($needle or $absent or $short) and $hidden and $placed at 7 }""")
    daemon = make_daemon(watch=[files], on_hit="quarantine").start()
    (files / "a").write_bytes(b"a needle" + MARKER)
    daemon.await_report(files / "a")
    labels = {"tags": ["one", "two"], "meta": {"description": 'Says "why"', "hash": ["a", "b\ufffd\x1b[2J"], "score": -5, "sure": True}}
    assert daemon.events()[0]["hits"] == [{"signature": "Marker", "offset": 8}, {"signature": "Bare", "offset": 0, "tags": [], "meta": {}}, {"signature": "Full", "offset": 0, **labels}]
    (other := signatures.parent / "b").write_text("a needle")
    hit = daemon.scan("--explain", other)[0]["hits"][1]
    assert [(part["pattern"], part["offset"], part["length"]) for part in hit["parts"]] == [("$needle", 2, 6), ("$short", 3, 1), ("$placed", 7, 1)]
    assert (hit["source"], hit["line"], hit["description"], hit["meta"]) == (f"{signatures}/a.yar", 3, 'Says "why"', labels["meta"])
    shown = daemon.run("scan", "--explain", other).stdout
    assert "tag: two" in shown and "score: -5" in shown and "pattern $needle at 2" in shown and "\x1b" not in shown


def test_a_change_to_an_included_file_is_loaded(make_daemon, signatures, folder, sample):
    (signatures / "a.yar").write_text('include "../shared/one.inc"\ninclude "../shared/one.inc"\n' + rule("Outer", "Inner"))
    daemon = make_daemon().start()
    assert names_hit(daemon, sample) == []
    (folder / "shared").mkdir()
    (folder / "shared/one.inc").write_text('include "two.inc"')
    (folder / "shared/two.inc").write_text('include "one.inc"\n' + rule("Inner"))
    wait_for(lambda: names_hit(daemon, sample) == ["Inner", "Outer"])
    assert daemon.scan("--explain", sample)[0]["hits"][0]["source"] == f"{signatures}/../shared/two.inc" and daemon.status()["skipped"] == 0
    daemon.stop()
    assert daemon.start().status()["from_cache"]
    daemon.stop()
    (folder / "shared/two.inc").write_text(rule("Inner", "false"))
    assert names_hit(daemon.start(), sample) == []


def test_included_files_travel_with_their_feed(make_daemon, folder, sample):
    (folder / "feed.tar").write_bytes(tarred({"rules/a.yar": b'include "../common/c.inc"\n' + rule("A", "C").encode(), "common/c.inc": b"private " + rule("C").encode()}))
    daemon = make_daemon(feeds=[{"name": "f", "url": f"file://{folder}/feed.tar", "unsigned": True}]).start()
    result = daemon.run("update")
    assert (result.returncode, result.stderr, names_hit(daemon, sample)) == (0, "", ["A"])


@pytest.mark.parametrize("after, cause", [(rule("B", "oops"), "a.yar:3:21: oops"), ('include "gone.inc"\n', "cannot include"), ("/* " + rule("B"), "never ends")])
def test_a_rule_that_served_and_broke_is_a_loss(make_daemon, signatures, sample, after, cause):
    start = rule("A") + rule("NeverGood", "oops")
    (signatures / "a.yar").write_text(start + rule("B"))
    daemon = make_daemon().start()
    assert daemon.warnings("rule_broken") == []
    (signatures / "a.yar").write_text(start + after)
    assert "the YARA rule B no longer loads" in daemon.run("reload").stderr
    daemon.stop()
    assert [cause in text for text in daemon.start().warnings("rule_broken")] == [True] and names_hit(daemon, sample) == ["A"]
    daemon.run("reload", "--accept-losses")
    assert daemon.warnings("rule_broken") == []


def test_a_rule_that_is_removed_or_mended_is_no_loss(make_daemon, signatures):
    (signatures / "a.yar").write_text(rule("A") + rule("B") + rule("C"))
    daemon = make_daemon().start()
    for text, count in [(rule("A") + rule("B") + rule("C", "oops"), 1), (rule("A") + rule("C"), 0)]:
        (signatures / "a.yar").write_text(text)
        daemon.run("reload")
        assert len(daemon.warnings("rule_broken")) == count


def test_millions_of_matches(scan, signatures):
    """Only a rule whose outcome lies beyond the first million is left open."""
    def scan_for(*conditions):
        (signatures / "a.yar").write_text("".join(f"rule R{number} {{ strings: $a = {{ 00 00 }} $b = /\\x00\\D/ condition: ({condition}) or (false and all of them) }}\n"
                                                  for number, condition in enumerate(conditions)))
        line = scan(bytes(3_000_000))
        return len(line["hits"]), line.get("reason")

    assert scan_for("#a > 5000 and #b >= 3", "@a[70000] == 69999", "$a at 2999998 and $b in (filesize - 9..filesize)", "#a in (10..5009) == 5000", "#a == 7") == (4, None)
    assert scan_for("#a == 2999999", "$a") == (1, "work limit reached in the YARA rule R0: one of its strings has too many matches")
    assert scan_for("#a == 2999999 or for any i in (0..999) : (i == 999)") == (1, None)
    assert scan_for("#a in (filesize - 200000..filesize) == 199999") == (1, None)


@pytest.mark.parametrize("call", ["count(i % 256, 0, filesize)", "count(i % 256)", "mode(0, filesize - i)"])
def test_a_module_that_reads_the_file_again_and_again_meets_the_work_limit(scan, signatures, call):
    (signatures / "a.yar").write_text('import "math"' + rule("Again", f"for any i in (0..filesize) : (math.{call} < 0)"))
    assert scan(NOISE)["reason"] == "work limit reached in the YARA rule Again"


def test_calls_that_take_turns_are_all_remembered(scan, signatures):
    calls = " or ".join(f'hash.md5({offset}, filesize - 30) == ""' for offset in range(30))
    (signatures / "a.yar").write_text('import "hash"' + "".join(rule(f"h{number}", calls) for number in range(300)))
    assert scan(bytes(1 << 20))["verdict"] == "clean"


def test_ordinary_sets_stay_within_the_work_limit(scan, signatures):
    chain = r"private rule p0 { strings: $a = /value\d+ / condition: $a }" + "".join("private " + rule(f"p{number + 1}", f"p{number}") for number in range(50))
    digests = "".join(rule(f"h{number}", f'hash.md5(0, filesize) == "{number:032x}" or math.entropy(0, filesize) > 7.9') for number in range(3000))
    open_ended = "".join(rf"rule e{number} {{ strings: $a = /\w{{1,12}}=value\w+;{number}/ condition: $a }}" for number in range(100))
    (signatures / "a.yar").write_text('import "hash" import "math"' + chain + rule("Last", "p50") + digests + open_ended)
    line = scan(b"".join(b"key%d=value%d and some words go here\n" % (number, number) for number in range(6000)))
    assert ([hit["signature"] for hit in line["hits"]], line.get("reason")) == (["Last"], None)


def test_a_rule_that_runs_away_costs_no_other_its_hit(scan, signatures):
    (signatures / "a.yar").write_text('import "math"\n' + rule("Endless", "for any i in (0..0x7fffffffffffffff) : (i < 0)")
                                      + rule("Nested", "for any a in (0..255) : (for any b in (0..255) : (for any c in (0..255) : (for any d in (0..255) : (a + b + c + d < 0))))")
                                      + rule("Heavy", "for any i in (0..filesize) : (math.entropy(i, filesize) > 9)")
                                      + 'rule Short { strings: $a = /\\w\\d\\w/ $b = "A" condition: all of them and math.mean(0, 9) > 0 and for any i in (0..999) : (i == 999) }')
    line = scan(NOISE)
    assert ([hit["signature"] for hit in line["hits"]], line["reason"]) == (["Short"], "work limit reached in the YARA rule Endless")


def test_a_huge_file_takes_little_memory(make_daemon, signatures, huge_file):
    (signatures / "a.yar").write_text('import "pe" rule End { strings: $a = /harm\\w+ marker/ $b = "ts" $c = { 61 20 68 [-] 74 73 } condition:'
                                      " @a > 0x1fffffff and #b == 1 and $c and uint8(filesize - 1) == 0x73 and not pe.is_pe }")
    daemon = make_daemon().start()
    before = memory_of(daemon.pids())
    assert names_hit(daemon, huge_file(size=1 << 29)) == ["Marker", "End"]
    assert memory_of(daemon.pids()) < before + (32 << 20)
