/* Every kernel, and the rolling hash alone, against a naive search. */
#include <unistd.h>

#include "engine/search/haystack.h"
#include "tests/unit/support/literals.h"
#include "tests/unit/support/random.h"

static const sigsift_request every = {.all = true};

static void check_every_kernel(const literal_set *literals, const slice *texts, size_t count,
                               bool from_file)
{
    for (size_t k = 0; sigsift_kernel_name(k); k++) {
        sigsift_db *db = build_literals(literals, sigsift_kernel_name(k), NULL);
        assert_string_equal(sigsift_db_describe(db)->kernel, sigsift_kernel_name(k));
        sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
        for (const slice *text = texts; text < texts + count; text++) {
            char *exact = malloc(text->length + !text->length);
            REQUIRE(exact);
            memcpy(exact, text->text, text->length);
            int fd = from_file ? file_holding(exact, text->length) : -1;
            assert_naive_agrees(from_file
                                    ? sigsift_scan_fd(scratch, fd, &every)
                                    : sigsift_scan_memory(scratch, exact, text->length, &every),
                                literals, *text);
            close_fd(&fd);
            free(exact);
        }
        sigsift_scratch_free(scratch);
        sigsift_db_free(db);
    }
}

TEST(the_textbook_example)
{
    for (size_t k = 0; sigsift_kernel_name(k); k++) {
        sigsift_db *db =
            build_literals(&(literal_set){&BYTES("AABA"), 1, 1}, sigsift_kernel_name(k), NULL);
        assert_string_equal(scan_all(db, BYTES("AABAACAADAABAAABAA")), "0@0 0@9 0@13");
        assert_string_equal(scan(db, BYTES("AABAACAADAABAAABAA")), "0@0");
        assert_string_equal(scan(db, BYTES("aaba AAB")), "");
        sigsift_db_free(db);
    }
}

/* Patterns are cut from the text, so they occur. Half then get one byte wrong. */
TEST(random_sets_of_every_size_and_length)
{
    static uint8_t text[20000];
    static uint8_t pool[300][48];
    for (uint64_t seed = 0; seed < 120; seed += SEED_STEP) {
        random_source r = {seed};
        size_t alphabet = (size_t[]){2, 3, 5, 8, 256}[seed % 5];
        size_t shortest = (size_t[]){1, 3, 4, 6, 8, 12, 16}[seed % 7];
        size_t size = random_between(&r, 48, shortest < 4 ? 600 : sizeof text);
        random_fill(&r, text, size, alphabet);
        literal_set literals = {0};
        for (size_t i = random_between(&r, 1, seed % 3 ? 12 : COUNT_OF(pool)); i-- > 0;) {
            size_t length =
                random_between(&r, shortest, one_in(&r, 2) ? shortest + 2 : sizeof pool[0]);
            memcpy(pool[i], text + random_below(&r, size - length + 1), length);
            if (one_in(&r, 2))
                pool[i][random_below(&r, length)] = random_letter(&r, alphabet);
            REQUIRE(VECTOR_PUSH(&literals, (slice){(char *)pool[i], length}));
        }
        check_every_kernel(&literals, &(slice){(char *)text, size}, 1, false);
        VECTOR_FREE(&literals);
    }
}

TEST(every_alignment_and_every_distance_from_the_end)
{
    enum { SHIFTS = 140, TEXTS = 2 * SHIFTS, SIZE = 8192 + 600 };
    static uint8_t texts[TEXTS][SIZE];
    static uint8_t pool[24][32];
    random_source r = {1};
    random_fill(&r, pool[0], sizeof pool, 256);
    for (size_t length = 1; length <= 18; length++) {
        /* One pattern gets a nibble gate, and two dozen a gram gate. */
        for (size_t count = 1; count <= COUNT_OF(pool); count += COUNT_OF(pool) - 1) {
            slice patterns[COUNT_OF(pool)];
            slice views[TEXTS];
            for (size_t i = 0; i < count; i++)
                patterns[i] = (slice){(char *)pool[i], length};
            for (size_t i = 0; i < TEXTS; i++) {
                bool is_short = i < SHIFTS;
                size_t size = is_short ? 3 * i + length : SIZE;
                memset(texts[i], '.', size);
                memcpy(texts[i] + (is_short ? i : 8192 + SHIFTS + 20 - i), pool[0], length);
                memcpy(texts[i] + size - length, pool[count - 1], length);
                views[i] = (slice){(char *)texts[i], size};
            }
            check_every_kernel(&(literal_set){patterns, count, count}, views, SHIFTS + 40, false);
        }
    }
}

TEST(runs_of_one_byte_and_patterns_longer_than_the_file)
{
    static const char zeros[9000];
    slice patterns[] = {{zeros, 1},  {zeros, 5},   {zeros, 16},
                        {zeros, 17}, {zeros, 100}, {zeros, 9000}};
    slice texts[] = {{zeros, 0},  {zeros, 1},    {zeros, 15},   {zeros, 16},
                     {zeros, 99}, {zeros, 3000}, {zeros, 9000}, BYTES("                    ")};
    check_every_kernel(&(literal_set){patterns, COUNT_OF(patterns), 0}, texts, COUNT_OF(texts),
                       false);
}

TEST(sets_too_large_for_the_small_filter)
{
    static uint8_t text[12000];
    slice patterns[1500];
    random_source r = {3};
    random_fill(&r, text, sizeof text, 256);
    for (size_t length = 2; length <= 16; length += 1 + length / 4) {
        for (size_t i = 0; i < COUNT_OF(patterns); i++)
            patterns[i] = (slice){(char *)text + random_below(&r, sizeof text - length), length};
        check_every_kernel(&(literal_set){patterns, COUNT_OF(patterns), 0},
                           &(slice){(char *)text, sizeof text}, 1, false);
    }
}

/* Short anchors of several widths share one gate, which has more tables the more they are. */
TEST(short_anchors_of_mixed_widths_in_any_number)
{
    static uint8_t text[9000];
    static slice patterns[6000];
    const size_t counts[] = {9, 60, 700, 1400, 3000, 4096, COUNT_OF(patterns)};
    for (uint64_t seed = 0; seed < 2 * COUNT_OF(counts); seed += SEED_STEP) {
        random_source r = {seed};
        size_t count = counts[seed / 2];
        random_fill(&r, text, sizeof text, 256);
        for (size_t i = 0; seed % 2 && i < 10; i++)
            memset(text + random_below(&r, sizeof text - 8), one_in(&r, 2) ? 0 : ' ',
                   random_between(&r, 3, 6));
        for (size_t i = 0; i < count; i++)
            patterns[i] = (slice){(char *)text + random_below(&r, sizeof text - 12),
                                  random_between(&r, 4, 9)};
        check_every_kernel(&(literal_set){patterns, count, 0}, &(slice){(char *)text, sizeof text},
                           1, false);
    }
}

TEST(a_muted_word_hides_neither_its_other_case_nor_itself_in_the_next_file)
{
    static char text[100000];
    slice patterns[] = {BYTES("word"), BYTES("WORD"), BYTES("wordy!")};
    random_source r = {6};
    for (size_t at = 0; at < sizeof text; at += 10) {
        random_fill(&r, (uint8_t *)text + at, 10, 256);
        memcpy(text + at, patterns[0].text, patterns[0].length);
    }
    memcpy(text + sizeof text - 20, patterns[2].text, patterns[2].length);
    memcpy(text + sizeof text - 10, patterns[1].text, patterns[1].length);
    for (size_t k = 0; strcmp(sigsift_kernel_name(k), "rolling") != 0; k++) {
        sigsift_db *db = build_literals(&(literal_set){patterns, COUNT_OF(patterns), 0},
                                        sigsift_kernel_name(k), NULL);
        sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
        for (int round = 0; round < 2; round++) {
            const sigsift_result *result = sigsift_scan_memory(scratch, text, sizeof text, NULL);
            assert_string_equal(summarise(result), "0@0 2@99980 1@99990");
            assert_true(result->counters.hash_hits < sizeof text / 10 / 4);
        }
        sigsift_scratch_free(scratch);
        sigsift_db_free(db);
    }
}

TEST(sets_that_crowd_the_cache)
{
    static uint8_t pool[1 << 20];
    static slice patterns[100000];
    random_source r = {5};
    random_fill(&r, pool, sizeof pool, 256);
    for (size_t i = 0; i < COUNT_OF(patterns); i++)
        patterns[i] = (slice){(char *)pool + random_below(&r, sizeof pool - 16),
                              (size_t[]){6, 8, 16, 16}[i % 4]};
    check_every_kernel(&(literal_set){patterns, COUNT_OF(patterns), 0}, &(slice){(char *)pool, 400},
                       1, false);
}

/* Zeros and spaces are one anchor, so a run of either can be muted while the other still counts. */
TEST(muted_runs_hide_nothing)
{
    static char text[40000];
    for (uint64_t seed = 0; seed < 60; seed += SEED_STEP) {
        random_source r = {seed};
        for (size_t at = 0, length; at < sizeof text; at += length) {
            length = random_between(&r, 1, 24);
            length = MIN(length, sizeof text - at);
            size_t kinds = at < sizeof text - 2000 ? 3 : 6;
            memset(text + at, "\0a. A!"[random_below(&r, kinds)], length);
        }
        /* With others enough, short anchors get a gram gate. */
        slice patterns[206];
        uint8_t others[240];
        random_fill(&r, others, sizeof others, 256);
        for (size_t i = 6; i < COUNT_OF(patterns); i++)
            patterns[i] = (slice){(char *)others + i, 2 + i % 3};
        for (size_t i = 0; i < 6; i++) {
            do {
                patterns[i].text = text + sizeof text - random_between(&r, 20, 2000);
                patterns[i].length = random_between(&r, 1, seed % 4 < 2 ? 18 : 5);
            } while (!memchr(patterns[i].text, " A"[i % 2], patterns[i].length));
        }
        check_every_kernel(&(literal_set){patterns, seed % 2 ? COUNT_OF(patterns) : 6, 0},
                           &(slice){text, sizeof text}, 1, false);
    }
}

TEST(padding_is_not_hashed_again_once_its_signature_has_matched)
{
    static char text[100000];
    random_source r = {4};
    for (size_t at = 0; at < sizeof text; at++)
        text[at] = one_in(&r, 20) ? 'x' : 0;
    memset(text, 0, 4);
    sigsift_db *db = build_literals(&(literal_set){&BYTES("\0\0\0\0"), 1, 1}, NULL, NULL);
    sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
    for (int round = 0; round < 2; round++) {
        const sigsift_result *result = sigsift_scan_memory(scratch, text, sizeof text, NULL);
        assert_string_equal(summarise(result), "0@0");
        assert_true(result->counters.gate_candidates < sizeof text / 4);
    }
    sigsift_scratch_free(scratch);
    sigsift_db_free(db);
}

TEST(matches_straddle_every_read_boundary)
{
    enum { CHUNKS = 12, LONGEST = 70000 };
    const size_t size = CHUNKS * (size_t)BLOB_CHUNK;
    uint8_t *text = malloc(size);
    REQUIRE(text);
    random_fill(&(random_source){2}, text, size, 256);
    for (int with_long = 0; with_long < 2; with_long++) {
        literal_set literals = {0};
        for (size_t chunk = 1; chunk < CHUNKS; chunk++) {
            size_t length = with_long && chunk % 2 ? LONGEST * chunk / 4 : 3 * chunk + 1;
            REQUIRE(VECTOR_PUSH(&literals,
                                (slice){(char *)text + chunk * BLOB_CHUNK - length / 2, length}));
            REQUIRE(VECTOR_PUSH(&literals, (slice){(char *)text + chunk * BLOB_CHUNK - 1, length}));
        }
        REQUIRE(VECTOR_PUSH(&literals, (slice){(char *)text + size - 20, 20}));
        check_every_kernel(&literals, &(slice){(char *)text, size}, 1, true);
        VECTOR_FREE(&literals);
    }
    free(text);
}

TEST(the_hash_rolls_only_where_candidates_are_dense)
{
    static char text[4000];
    memset(text, '.', sizeof text);
    sigsift_db *db = build_literals(&(literal_set){&BYTES("aaaaaaaaaaaaaaaa"), 1, 1}, NULL, NULL);
    sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
    memset(text + 100, 'a', 16);
    const sigsift_result *result = sigsift_scan_memory(scratch, text, sizeof text, &every);
    assert_int_equal(result->counters.rolled, 0);
    assert_int_equal(result->counters.verified_hits, 1);
    memset(text + 100, 'a', 1015);
    result = sigsift_scan_memory(scratch, text, sizeof text, &every);
    assert_in_range(result->counters.rolled, 1000, 1016);
    assert_int_equal(result->hit_count, 1000);
    sigsift_scratch_free(scratch);
    sigsift_db_free(db);
}

TEST(beyond_the_cap_other_signatures_are_still_listed)
{
    static char text[3 * SIGSIFT_MAX_HITS];
    memset(text, 'a', sizeof text - 1);
    text[sizeof text - 1] = 'z';
    sigsift_db *db =
        build_literals(&(literal_set){(slice[]){BYTES("a"), BYTES("z")}, 2, 2}, NULL, NULL);
    sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
    const sigsift_result *result = sigsift_scan_memory(scratch, text, sizeof text, &every);
    assert_true(result->truncated);
    assert_int_equal(result->hit_count, SIGSIFT_MAX_HITS + 1);
    assert_string_equal(result->hits[SIGSIFT_MAX_HITS].signature, "1");
    sigsift_scratch_free(scratch);
    sigsift_db_free(db);
}

TEST(an_unknown_kernel_is_refused)
{
    sigsift_options options = collecting_options();
    options.kernel = "mmx";
    sigsift_builder *builder = sigsift_builder_new(&options);
    sigsift_builder_add_literal(builder, "a", "abc", 3);
    assert_null(sigsift_builder_finish(builder));
    assert_contains(diagnostics(), "no kernel \"mmx\"");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_textbook_example),
        cmocka_unit_test(random_sets_of_every_size_and_length),
        cmocka_unit_test(every_alignment_and_every_distance_from_the_end),
        cmocka_unit_test(runs_of_one_byte_and_patterns_longer_than_the_file),
        cmocka_unit_test(sets_too_large_for_the_small_filter),
        cmocka_unit_test(short_anchors_of_mixed_widths_in_any_number),
        cmocka_unit_test(a_muted_word_hides_neither_its_other_case_nor_itself_in_the_next_file),
        cmocka_unit_test(sets_that_crowd_the_cache),
        cmocka_unit_test(muted_runs_hide_nothing),
        cmocka_unit_test(padding_is_not_hashed_again_once_its_signature_has_matched),
        cmocka_unit_test(matches_straddle_every_read_boundary),
        cmocka_unit_test(the_hash_rolls_only_where_candidates_are_dense),
        cmocka_unit_test(beyond_the_cap_other_signatures_are_still_listed),
        cmocka_unit_test(an_unknown_kernel_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
