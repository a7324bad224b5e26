/* Random patterns and conditions against a naive evaluator. */
#include <unistd.h>

#include "engine/compile/regex_literal.h"
#include "engine/search/haystack.h"
#include "engine/search/regex_syntax.h"
#include "tests/unit/support/model.h"
#include "tests/unit/support/support.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

enum { PATTERNS = 4 };

static model_pattern patterns[PATTERNS];

static void make_text(random_source *r, buffer *text)
{
    text->count = 0;
    for (size_t pieces = random_below(r, 12); pieces > 0; pieces--) {
        for (size_t noise = random_below(r, one_in(r, 8) ? 300 : 12); noise > 0; noise--)
            buffer_append(text, &(uint8_t){random_letter(r, patterns[0].alphabet)}, 1);
        model_instantiate(&patterns[random_below(r, PATTERNS)], r, text);
    }
    REQUIRE(VECTOR_RESERVE(text, 1));
}

static sigsift_db *one_signature_each(random_source *r, size_t alphabet, buffer *yaml)
{
    yaml->count = 0;
    for (size_t i = 0; i < PATTERNS; i++) {
        model_generate(&patterns[i], r, alphabet, true);
        buffer_printf(yaml, "- {name: %zu, ", i);
        model_describe(&patterns[i], yaml);
        buffer_printf(yaml, "}\n");
    }
    return load_items(buffer_text(yaml));
}

/* Returns how many of the patterns matched. */
static size_t check_offsets(const sigsift_result *result, bool all, const buffer *text,
                            const char *yaml)
{
    size_t matched = 0;
    REQUIRE(!result->reason);
    for (size_t i = 0; i < PATTERNS; i++) {
        uint8_t *starts = model_starts(&patterns[i], text->items, text->count);
        size_t expected = 0;
        size_t found = 0;
        for (size_t at = 0; at < text->count; at++)
            expected += starts[at];
        for (size_t k = 0; k < result->hit_count; k++) {
            const sigsift_hit *hit = &result->hits[k];
            if (hit->signature[0] != (char)('0' + i))
                continue;
            if (starts[hit->offset] != 1 && !(starts[hit->offset] && patterns[i].has_long_gap))
                fail_msg("pattern %zu does not start at %lu, or is listed twice:\n%s", i,
                         hit->offset, yaml);
            starts[hit->offset] = 2;
            found++;
        }
        bool lists_every_start = all && !patterns[i].has_long_gap && !result->truncated;
        if (lists_every_start ? found != expected : !found != !expected)
            fail_msg("pattern %zu: %zu hits, not %zu:\n%s", i, found, expected, yaml);
        matched += found > 0;
        free(starts);
    }
    return matched;
}

TEST(patterns_match_where_a_naive_matcher_says)
{
    buffer yaml = {0};
    buffer text = {0};
    size_t matched = 0;
    size_t tried = 0;
    for (uint64_t seed = 0; seed < 700; seed += SEED_STEP) {
        random_source r = {seed};
        sigsift_db *db = one_signature_each(&r, (size_t[]){2, 4, 8, 256}[seed % 4], &yaml);
        sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
        for (int round = 0; round < 6; round++, tried += PATTERNS) {
            make_text(&r, &text);
            const sigsift_result *result = sigsift_scan_memory(
                scratch, text.items, text.count, &(sigsift_request){.all = round % 2});
            matched += check_offsets(result, round % 2, &text, buffer_text(&yaml));
        }
        sigsift_scratch_free(scratch);
        sigsift_db_free(db);
    }
    assert_in_range(matched, tried / 4, tried * 3 / 4); /* Both outcomes were put to the test. */
    VECTOR_FREE(&yaml);
    VECTOR_FREE(&text);
}

TEST(patterns_match_across_read_boundaries)
{
    const size_t size = 9 * (size_t)BLOB_CHUNK;
    buffer yaml = {0};
    buffer piece = {0};
    buffer text = {0};
    size_t matched = 0;
    REQUIRE(VECTOR_RESERVE(&text, size));
    text.count = size;
    for (uint64_t seed = 0; seed < 6; seed += SEED_STEP) {
        random_source r = {1000 + seed};
        sigsift_db *db = one_signature_each(&r, 8, &yaml);
        memset(text.items, 0x77, size);
        for (size_t boundary = BLOB_CHUNK; boundary < size; boundary += BLOB_CHUNK) {
            piece.count = 0;
            model_instantiate(&patterns[boundary / BLOB_CHUNK % PATTERNS], &r, &piece);
            memcpy(text.items + boundary - random_below(&r, piece.count), piece.items, piece.count);
        }
        sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
        int fd = file_holding(text.items, size);
        matched += check_offsets(sigsift_scan_fd(scratch, fd, &(sigsift_request){.all = true}),
                                 true, &text, buffer_text(&yaml));
        close(fd);
        sigsift_scratch_free(scratch);
        sigsift_db_free(db);
    }
    assert_true(matched >= 8 / SEED_STEP);
    VECTOR_FREE(&yaml);
    VECTOR_FREE(&piece);
    VECTOR_FREE(&text);
}

/* Writes a random condition and returns its value. The same seed gives the same condition. */
static bool make_condition(random_source *r, const size_t *counts, unsigned depth, buffer *text)
{
    size_t index = random_below(r, PATTERNS);
    size_t number = random_between(r, 1, 3);
    size_t present = MIN(counts[0], 1) + MIN(counts[1], 1) + MIN(counts[2], 1);
    size_t form = random_below(r, depth < 3 ? 9 : 4);
    if (form == 0) {
        size_t relation = random_below(r, 6);
        size_t count = counts[index];
        buffer_printf(text, "count(p%zu) %s %zu", index,
                      (const char *[]){"<", "<=", "==", "!=", ">=", ">"}[relation], number);
        return (bool[]){
            count<number, count <= number, count == number, count != number, count >= number, count>
                number}[relation];
    }
    if (form == 1) {
        buffer_printf(text, index ? "%zu of them" : "%zu of (p0, p1, p2)", number);
        return present + (index && counts[3]) >= number;
    }
    if (form < 4) {
        buffer_printf(text, "p%zu", index);
        return counts[index] > 0;
    }
    buffer_printf(text, form == 4 ? "not (" : "(");
    bool value = make_condition(r, counts, depth + 1, text);
    if (form > 4) {
        buffer_printf(text, form % 2 ? " and " : " or ");
        bool other = make_condition(r, counts, depth + 1, text);
        value = form % 2 ? value && other : value || other;
    }
    buffer_printf(text, ")");
    return form == 4 ? !value : value;
}

static sigsift_db *signature_with_condition(random_source *r, uint64_t condition_seed, buffer *yaml)
{
    yaml->count = 0;
    buffer_printf(yaml, "- name: C\n  condition: ");
    make_condition(&(random_source){condition_seed}, (size_t[PATTERNS]){0}, 0, yaml);
    buffer_printf(yaml, "\n  patterns:\n");
    for (size_t i = 0; i < PATTERNS; i++) {
        model_generate(&patterns[i], r, condition_seed % 2 ? 8 : 256, false);
        buffer_printf(yaml, "    p%zu: {", i);
        model_describe(&patterns[i], yaml);
        buffer_printf(yaml, "}\n");
    }
    return load_items(buffer_text(yaml));
}

TEST(conditions_hold_when_a_naive_evaluator_says)
{
    buffer yaml = {0};
    buffer text = {0};
    buffer ignored = {0};
    size_t outcomes[2] = {0};
    for (uint64_t seed = 0; seed < 600; seed += SEED_STEP) {
        random_source r = {~seed};
        sigsift_db *db = signature_with_condition(&r, seed, &yaml);
        for (int round = 0; round < 8; round++) {
            make_text(&r, &text);
            size_t counts[PATTERNS] = {0};
            for (size_t i = 0; i < PATTERNS; i++) {
                uint8_t *starts = model_starts(&patterns[i], text.items, text.count);
                for (size_t at = 0; at < text.count; at++)
                    counts[i] += starts[at];
                free(starts);
            }
            bool expected = make_condition(&(random_source){seed}, counts, 0, &ignored);
            outcomes[expected]++;
            const char *found = (round % 2 ? scan : scan_all)(db, slice_of_buffer(&text));
            if ((found[0] == 'C') != expected)
                fail_msg("got \"%s\" with the counts %zu %zu %zu %zu:\n%s", found, counts[0],
                         counts[1], counts[2], counts[3], buffer_text(&yaml));
        }
        sigsift_db_free(db);
    }
    assert_true(MIN(outcomes[false], outcomes[true]) > 1000 / SEED_STEP);
    VECTOR_FREE(&yaml);
    VECTOR_FREE(&text);
    VECTOR_FREE(&ignored);
}

/* The literal that gates a regex must never hide a match. */
TEST(regexes_match_when_pcre2_alone_says)
{
    static const char *const pieces[] = {
        "a",    "b",    "ab",  "ba",    "aa",     "?",        "*",         "+",        "{0,2}",
        "{2}",  "|",    "(",   ")",     "(?:",    "(?i)",     "(?=",       "(?!",      "[ab]",
        "[^a]", "[]a]", ".",   "\\x61", "\\b",    "\\Qa|\\E", "\\1",       "^",        "$",
        " ",    "(?x)", "\\{", "(?#a)", "(a|bb)", "(?:ab|)",  "(?:b|a b)", "(?:a|b)?", "(a|b+)"};
    size_t gated = 0;
    pcre2_match_data *match = pcre2_match_data_create(1, NULL);
    for (uint64_t seed = 0; seed < 2500; seed += SEED_STEP) {
        random_source r = {seed};
        char expression[128] = "";
        char *end = expression;
        for (size_t count = random_between(&r, 2, 7); count > 0; count--)
            end = stpcpy(end, pieces[random_below(&r, one_in(&r, 2) ? 5 : COUNT_OF(pieces))]);
        pcre2_code *code = pcre2_compile((PCRE2_SPTR)expression, PCRE2_ZERO_TERMINATED, 0,
                                         &(int){0}, &(size_t){0}, NULL);
        if (!code)
            continue;
        char item[200];
        snprintf(item, sizeof item, "- {name: R, regex: '%s'}", expression);
        sigsift_db *db = load_items(item);
        regex_literals literals = required_literals(slice_of(expression));
        gated += shortest_literal(&literals) >= 2;
        for (int round = 0; round < 8; round++) {
            uint8_t text[12];
            random_fill(&r, text, sizeof text, round % 2 ? 2 : 5);
            bool expected = pcre2_match(code, text, sizeof text, 0, 0, match, NULL) >= 0;
            if ((scan(db, (slice){(char *)text, sizeof text})[0] == 'R') != expected)
                fail_msg("%s, seed %lu", expression, seed);
        }
        sigsift_db_free(db);
        pcre2_code_free(code);
    }
    pcre2_match_data_free(match);
    assert_true(gated > 500 / SEED_STEP);
}

TEST(a_regex_that_stops_retrying_loses_no_match)
{
    static const char *const pieces[] = {"a",    "b",   "ab",    ".*?",      ".*?",    ".*",
                                         ".*+",  "?",   "|",     "[ab]",     "$",      "(a|b)",
                                         "(b+)", "\\1", "(?-s)", "(?P<n>.)", "(?P=n)", "(?<=ba)"};
    size_t committed = 0;
    buffer quicker = {0};
    pcre2_match_data *match = pcre2_match_data_create(1, NULL);
    for (uint64_t seed = 0; seed < 3000; seed += SEED_STEP) {
        random_source r = {seed};
        char expression[128];
        char *end = stpcpy(expression, one_in(&r, 8) ? "(?i)a" : "(?s)a");
        for (size_t count = random_between(&r, 2, 7); count > 0; count--)
            end = stpcpy(end, pieces[random_below(&r, one_in(&r, 2) ? 6 : COUNT_OF(pieces))]);
        pcre2_code *code = pcre2_compile((PCRE2_SPTR)expression, PCRE2_ZERO_TERMINATED, 0,
                                         &(int){0}, &(size_t){0}, NULL);
        if (!code)
            continue;
        quicker.count = 0;
        REQUIRE(append_with_commits(&quicker, slice_of(expression), false));
        committed += quicker.count > strlen(expression);
        char item[200];
        snprintf(item, sizeof item, "- {name: R, regex: '%s'}", expression);
        sigsift_db *db = load_items(item);
        for (int round = 0; round < 8; round++) {
            uint8_t text[10];
            for (size_t i = 0; i < sizeof text; i++)
                text[i] = (uint8_t) "aabb\nc"[random_below(&r, 6)];
            char expected[32] = "";
            if (pcre2_match(code, text, sizeof text, 0, 0, match, NULL) >= 0)
                snprintf(expected, sizeof expected, "R@%zu", *pcre2_get_ovector_pointer(match));
            if (strcmp(scan(db, (slice){(char *)text, sizeof text}), expected) != 0)
                fail_msg("%s, seed %lu", expression, seed);
        }
        sigsift_db_free(db);
        pcre2_code_free(code);
    }
    pcre2_match_data_free(match);
    VECTOR_FREE(&quicker);
    assert_true(committed > 400 / SEED_STEP);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(patterns_match_where_a_naive_matcher_says),
        cmocka_unit_test(patterns_match_across_read_boundaries),
        cmocka_unit_test(conditions_hold_when_a_naive_evaluator_says),
        cmocka_unit_test(regexes_match_when_pcre2_alone_says),
        cmocka_unit_test(a_regex_that_stops_retrying_loses_no_match),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
