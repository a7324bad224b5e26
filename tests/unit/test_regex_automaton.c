/* The automaton may rule out only what PCRE2 would not match, and should rule out most of that. */
#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include "engine/search/regex_automaton.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/support.h"

#define ONE_OF(r, choices) (choices)[random_below(r, COUNT_OF(choices))]

/* Without `widens`, only syntax that the automaton follows exactly. */
static void write_expression(random_source *r, buffer *to, unsigned depth, bool widens)
{
    static const char *const bytes[] = {"a", "b", "B", ".", "[^a]", "[a-b]", "\\w", "\\n", "\\x61"};
    static const char *const exact_groups[] = {"(", "(?:", "(?i:", "(?-i:", "(?s:", "((?i)"};
    static const char *const wide_groups[] = {"(", "(?=", "(?!", "(?>", "(?P<n>", "(?|"};
    static const char *const wide_items[] = {"^",   "$",      "\\b",   "\\1",       "\\2", "(?P=n)",
                                             "\\R", "(?<!a)", "a{,2}", "(*ACCEPT)", "\\0", "b*+"};
    static const char *const quantifiers[] = {"", "", "", "*", "+?", "?", "{2}", "{0,2}", "{2,}"};
    for (size_t items = 1 + random_below(r, 4); items--;) {
        if (widens && random_below(r, 4) == 0) {
            buffer_printf(to, "%s", ONE_OF(r, wide_items));
            continue;
        }
        if (depth && random_below(r, 3) == 0) {
            bool is_wide = widens && random_below(r, 2);
            buffer_printf(to, "%s", is_wide ? ONE_OF(r, wide_groups) : ONE_OF(r, exact_groups));
            write_expression(r, to, depth - 1, widens);
            buffer_printf(to, ")");
        } else {
            buffer_printf(to, "%s", ONE_OF(r, bytes));
        }
        buffer_printf(to, "%s", ONE_OF(r, quantifiers));
        buffer_printf(to, "%s", random_below(r, 8) ? "" : "|");
    }
}

static bool may_match(const automaton *a, slice text)
{
    static findings report;
    findings_begin(&report, NULL, 100000);
    blob bytes = {(const uint8_t *)text.text, -1, 0, text.length};
    return automaton_may_match(a, &bytes, (range){0, text.length}, NULL, &report, 0);
}

static size_t compare_on_texts(random_source *r, const char *expression, uint32_t flags,
                               bool widens)
{
    int error;
    pcre2_code *code = pcre2_compile((PCRE2_SPTR)expression, PCRE2_ZERO_TERMINATED,
                                     flags ? PCRE2_CASELESS : 0, &error, &(size_t){0}, NULL);
    pcre2_match_data *match = pcre2_match_data_create(1, NULL);
    automaton a = {0};
    bool is_built = code && automaton_build(&a, slice_of(expression), flags);
    assert_true(is_built || widens);
    size_t ruled_out = 0;
    for (int round = 0; is_built && round < 8; round++) {
        char text[9] = "";
        for (size_t length = random_below(r, sizeof text); length--;)
            text[length] = "aabAB\n-"[random_below(r, 7)];
        bool matches = pcre2_match(code, (PCRE2_SPTR)text, strlen(text), 0, 0, match, NULL) >= 0;
        bool may = may_match(&a, slice_of(text));
        if (matches ? !may : may && !widens)
            fail_msg("/%s/ with flags %u on \"%s\": PCRE2 says %d", expression, flags, text,
                     matches);
        ruled_out += !may;
    }
    VECTOR_FREE(&a.nodes);
    pcre2_match_data_free(match);
    pcre2_code_free(code);
    return ruled_out;
}

TEST(it_agrees_with_pcre2)
{
    for (int widens = 0; widens < 2; widens++) {
        size_t ruled_out = 0;
        for (uint64_t seed = 1; seed <= 1000; seed += SEED_STEP) {
            random_source r = {seed};
            buffer expression = {0};
            write_expression(&r, &expression, 2, widens);
            ruled_out +=
                compare_on_texts(&r, buffer_text(&expression), seed % 3 ? 0 : REGEX_NOCASE, widens);
            VECTOR_FREE(&expression);
        }
        assert_true(ruled_out > 500 / SEED_STEP);
    }
}

TEST(a_caseless_reference_is_not_narrowed)
{
    automaton a = {0};
    assert_true(!automaton_build(&a, slice_of("((?-i:q))\\1"), REGEX_NOCASE) ||
                may_match(&a, BYTES("qQ")));
    VECTOR_FREE(&a.nodes);
}

/* The automaton cannot rule this out, and a single attempt takes tens of millions of steps. */
TEST(a_near_match_in_a_long_manual_leaves_it_clean)
{
    sigsift_db *db = load("t.ldb", "S;Target:0;1;6c657420;0/<script.*?\\s*\\{let (\\w)=\\1/s");
    buffer page = {0};
    buffer_printf(&page, "MZ<script>{let a=b}");
    while (page.count < 16 * MIB)
        buffer_printf(&page, "<p>Some words of a manual.</p>\n");
    assert_string_equal(scan(db, slice_of_buffer(&page)), "");
    VECTOR_FREE(&page);
    sigsift_db_free(db);
}

TEST(it_stays_right_when_its_states_overflow)
{
    automaton a = {0};
    assert_true(automaton_build(&a, slice_of("a[ab]{12}c"), 0));
    char text[20000];
    random_source r = {1};
    for (size_t i = 0; i < sizeof text; i++)
        text[i] = "ab"[random_below(&r, 2)];
    text[sizeof text - 1] = 'c';
    for (int matches = 0; matches < 2; matches++) {
        text[sizeof text - 14] = matches ? 'a' : 'b';
        assert_int_equal(may_match(&a, (slice){text, sizeof text}), matches);
    }
    VECTOR_FREE(&a.nodes);
}

/* Each { is tried against the rest of its block, which is long. */
TEST(a_long_manual_is_clean_and_a_match_in_it_is_found)
{
    sigsift_db *db = load("t.ldb", "S;Target:0;1;6c657420;0/<script.*?\\{[^}]*?let\\s*(?P<v>\\w+)="
                                   "\\[\\][^}]*?(?P=v)\\[\\d*\\]=(?P=v)/si");
    for (int matches = 0; matches < 2; matches++) {
        buffer page = {0};
        buffer_printf(&page, "\1<script>%s", matches ? "{ let a=[]; a[0]=a }" : "");
        for (int line = 0; line < 50000; line++)
            buffer_printf(&page, "if (ready) { let total = %d;\n", line);
        assert_string_equal(scan(db, slice_of_buffer(&page)), matches ? "S@1" : "");
        VECTOR_FREE(&page);
    }
    sigsift_db_free(db);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_agrees_with_pcre2),
        cmocka_unit_test(a_caseless_reference_is_not_narrowed),
        cmocka_unit_test(a_near_match_in_a_long_manual_leaves_it_clean),
        cmocka_unit_test(it_stays_right_when_its_states_overflow),
        cmocka_unit_test(a_long_manual_is_clean_and_a_match_in_it_is_found),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
