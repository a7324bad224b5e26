/* Files made to be slow. The work is counted here; tests/bench measures the time. */
#include "tests/unit/support/literals.h"
#include "tests/unit/support/random.h"

enum { SIZE = 1 << 20 };

static char text[SIZE];

static void repeat(const char *unit)
{
    for (size_t length = strlen(unit), at = 0; at < SIZE; at++)
        text[at] = unit[at % length];
}

/* Returns the windows that were hashed. */
static uint64_t expect(const char *items, const char *outcome)
{
    sigsift_db *db = load_items(items);
    sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
    const sigsift_result *result = sigsift_scan_memory(scratch, text, SIZE, NULL);
    assert_string_equal(summarise(result), outcome);
    uint64_t candidates = result->counters.gate_candidates;
    sigsift_scratch_free(scratch);
    sigsift_db_free(db);
    return candidates;
}

TEST(repetition_is_skipped_but_its_end_is_not)
{
    const char *items = "- {name: S, hex: '61 62 61 62 61 62 61 62 61 62 [0-9] 63'}";
    repeat("ab");
    assert_true(expect(items, "") < SIZE / 20);
    text[500000] = 'c';
    assert_true(expect(items, "S@499982") < SIZE / 20);
}

TEST(skipping_never_loses_a_match)
{
    for (uint64_t seed = 0; seed < 150; seed += SEED_STEP) {
        random_source r = {seed};
        size_t size = 60000;
        size_t period = random_between(&r, 1, seed % 2 ? 4 : 30);
        random_fill(&r, (uint8_t *)text, period, 2);
        for (size_t at = period; at < size; at++)
            text[at] = text[at - period];
        /* A literal that differs from the repetition only in case has an anchor that is everywhere.
         */
        size_t flaw = random_between(&r, 9000, size - 400);
        text[flaw] ^= 0x20;
        size_t before = random_below(&r, 300);
        slice literal = {text + flaw - before, before + random_between(&r, 1, 300)};
        literal_set literals = {&literal, 1, 1};
        sigsift_db *db = build_literals(&literals, NULL, NULL);
        sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
        assert_naive_agrees(
            sigsift_scan_memory(scratch, text, size, &(sigsift_request){.all = true}), &literals,
            (slice){text, size});
        sigsift_scratch_free(scratch);
        sigsift_db_free(db);
    }
}

TEST(signatures_that_share_a_prefix_get_anchors_of_their_own)
{
    buffer items = {0};
    for (int i = 0; i < 3000; i++)
        buffer_printf(&items, "- {name: S%d, text: 'q7#Zk9!vX2$mW4&pL8@nB5^c%04d'}\n", i, i);
    repeat("q7#Zk9!vX2$mW4&pL8@nB5^c....");
    assert_true(expect(buffer_text(&items), "") < SIZE / 20);
    VECTOR_FREE(&items);
}

TEST(a_first_part_that_is_everywhere_needs_no_limit)
{
    repeat("first..");
    memcpy(text, (char[]){'l', 'a', 's', 't'}, 4);
    expect("- {name: A, hex: '66 69 72 73 74 * 6C 61 73 74'}\n- {name: B, hex: '66 69 72 73 74 "
           "[5000-90000] 6C 61 73 74'}",
           "");
}

TEST(a_runaway_regex_is_incomplete_and_the_others_still_run)
{
    repeat("ab");
    expect("- {name: RuledOut, regex: 'ab[^x]*[xy]'}", "");
    expect("- {name: Slow, regex: 'ab[^x]*(?=[xy])'}\n- {name: Other, regex: 'bab(a|c)'}",
           "Other@1[infected: the regular expression of Slow reached its step limit]");
    expect("- name: Not\n  patterns: {r: {regex: 'ab[^x]*(?=[xy])'}}\n  condition: not r",
           "[incomplete: the regular expression of Not reached its step limit]");
}

TEST(a_regex_of_texts_and_gaps_reads_the_file_once)
{
    repeat("ab cd ");
    expect("- {name: S, regex: '(?s)ab.*?cd.*?[xy]'}", "");
    text[SIZE - 1] = 'y';
    expect("- {name: S, regex: '(?s)ab.*?cd.*?[xy]'}", "S@0");
}

TEST(near_matches_without_end_reach_the_work_limit)
{
    buffer items = {0};
    for (int i = 1; i < 200; i++)
        buffer_printf(&items, "- {name: S%d, hex: '61 [%d-700] F?'}\n", i, i);
    random_fill(&(random_source){1}, (uint8_t *)text, SIZE, 2);
    expect(buffer_text(&items), "[incomplete: work limit reached: too many near matches]");
    VECTOR_FREE(&items);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(repetition_is_skipped_but_its_end_is_not),
        cmocka_unit_test(skipping_never_loses_a_match),
        cmocka_unit_test(signatures_that_share_a_prefix_get_anchors_of_their_own),
        cmocka_unit_test(a_first_part_that_is_everywhere_needs_no_limit),
        cmocka_unit_test(a_runaway_regex_is_incomplete_and_the_others_still_run),
        cmocka_unit_test(a_regex_of_texts_and_gaps_reads_the_file_once),
        cmocka_unit_test(near_matches_without_end_reach_the_work_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
