/* What people are told about their signature files. */
#include "tests/unit/support/support.h"

#define ITEM "signatures:\n  - name: A\n    "

TEST(each_mistake_is_refused_with_its_place_and_cause)
{
    static const char *const cases[][2] = {
        {ITEM "txet: a", ":3:5 unknown key \"txet\"; did you mean \"text\"?"},
        {ITEM "text: a\n    text: b", ":4:5 duplicate key \"text\" (first on line 3)"},
        {ITEM "text: a\n  - {name: A, text: b}", ":4:12 duplicate name \"A\" (first at t.yaml:2)"},
        {ITEM "text: ''", ":3:11 text is empty"},
        {ITEM "text: #x", "quote a value that starts with #"},
        {ITEM "hex: 4D 5", ":3:10 bad hex pattern, at character 4: odd number of hex digits"},
        {ITEM "hex: 4D 5G", ":3:10 bad hex pattern, at character 5: not a hex digit"},
        {ITEM "hex: { 4D 5A }", ":3:10 hex must be a single value; quote one that starts with {"},
        {ITEM "hex: '?? ?\?'", "only wildcards"},
        {ITEM "hex: '41 [5-2] 42'", "lower bound is above"},
        {ITEM "hex: '[2] 42'", "may not begin or end with a gap"},
        {ITEM "hex: '41 (42 | ) 43'", "an alternative is empty"},
        {ITEM "hex: '41 (42'", "never closed"},
        {ITEM "hex: '41 42)'", "without an opening ("},
        {ITEM "hex: '41 !(42 | 43 44)'", "must all have one length"},
        {ITEM "hex: '41 (42 * 43 | 44)'", "vary in length"},
        {ITEM "hex: '(((((((((41)))))))))'", "nested more than 8 deep"},
        {ITEM "text: a\n    hex: 41", ":4:5 a pattern has only one of"},
        {ITEM "description: x", ":2:5 there is nothing to match"},
        {ITEM "regex: 'a('",
         ":3:12 bad regular expression, at character 3: missing closing parenthesis"},
        {ITEM "regex: \"a\\s\"", "inside 'single quotes' a backslash"},
        {ITEM "text: a\n    nocase: maybe", ":4:13 nocase must be true or false"},
        {ITEM "text: a\n    offset: end+4", ":4:13 bad offset"},
        {ITEM "text: a\n    type: exe", ":4:11 unknown type \"exe\""},
        {ITEM "text: a\n    size: 5-4", ":4:11 size must be a number or a range"},
        {ITEM "sha256: abcd", ":3:13 sha256 must be 64 hex digits"},
        {ITEM "md5: 900150983cd24fb0d6963f7d28e17f72\n    type: pe",
         ":4:5 type does not go with a digest"},
        {ITEM "patterns: {a: {text: a}}\n    condition: a and b",
         ":4:16 bad condition: there is no pattern \"b\""},
        {ITEM "patterns: {a: {text: a}}\n    condition: a and #a > 1",
         "an unquoted # starts a comment"},
        {ITEM "patterns: {a: {text: a}}\n    condition: 2 of them", "asks for 2 of 1 patterns"},
        {ITEM "patterns: {a: {text: a}}\n    nocase: true",
         ":4:5 nocase does not go beside patterns"},
        {ITEM "text: caf\xE9 au lait", ":3:14 byte 0xE9 is not UTF-8 text (is the file Latin-1"},
        {ITEM "text: *.exe", "quote a value that starts with *"},
        {ITEM "text: !important", "tags and anchors are not supported"},
        {ITEM "text: a\n---\nsignatures: []", ":4:1 a second YAML document"},
        {ITEM "text: [[[[[[[[[[[[[[[[[[[[[[[[", ":3:25 nesting is too deep"},
        {"signatures:\n\t- name: A", "indent with spaces"},
        {"signatures:\n  - text: a", ":2:5 this signature has no name"},
        {"signatures:\n  - {name: \"a\\nb\", text: a}", "may not hold control characters"},
        {"signatures:\n  name: A", ":2:3 signatures must be a list"},
        {"signature: []", ":1:1 unknown key \"signature\"; did you mean \"signatures\"?"},
        {"version: 2\nsignatures: [{name: A, novel: 1}]", ":1:10 version \"2\" is not supported"},
        {"allow: [{size: 1}]", "needs either a signature or a digest"},
        {"- name: A", ":1:1 the file must be a mapping"},
        {"", "t.yaml:1:1 the file has no \"signatures\""},
        {"signatures: []", "no signatures were loaded"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_null(try_to_load("t.yaml", slice_of(cases[i][0])));
        assert_contains(diagnostics(), cases[i][1]);
    }
}

TEST(several_mistakes_are_shown_at_once)
{
    assert_null(try_to_load(
        "t.yaml", BYTES("signatures:\n- {name: A, hex: x}\n- {name: B, text: b}\n- {name: C}")));
    assert_contains(diagnostics(), "error t.yaml:2:");
    assert_contains(diagnostics(), "error t.yaml:4:");
}

TEST(what_yaml_changes_quietly_is_warned_of)
{
    static const char *const cases[][2] = {
        {ITEM "description: \xC3\xA9\xC3\xA9\n    text: evil #1",
         "warning t.yaml:4:11 the unquoted pattern ends at the #"},
        {ITEM "text: \"\\xff\"", "take two bytes of UTF-8"},
        {ITEM "regex: \"\\bword\"", "is a backspace"},
        {ITEM "text: two\xC2\xA0words", "holds a no-break space"},
        {ITEM "patterns: {a: {text: a}, b: {text: b}}\n    condition: a",
         "does not use pattern \"b\""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        sigsift_db_free(load("t.yaml", cases[i][0]));
        assert_contains(diagnostics(), cases[i][1]);
    }
    sigsift_db_free(load("t.yaml", ITEM "text: \"\\\\xff \xC3\xA9\" # fine"));
    assert_string_equal(diagnostics(), "");
}

TEST(slow_and_broad_signatures_get_advice)
{
    static const char *const cases[][2] = {
        {ITEM "text: abc", "A is too broad"},
        {ITEM "hex: 00 00 00 00 00 00 00 00 00", "A is too broad"},
        {ITEM "patterns: {a: {text: a long marker}}\n    condition: not a",
         "hold none of its patterns"},
        {ITEM "regex: '[a-z]{40}'", "A will be slow: no fixed bytes"},
        {ITEM "hex: 41 42 ?? 43 44 ?? 45 46 ?? 47", "A will be slow"},
        {ITEM "regex: 'a\\s+long marker'", ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        sigsift_options options = collecting_options();
        options.lint = true;
        sigsift_builder *builder = sigsift_builder_new(&options);
        sigsift_builder_add_text(builder, "t.yaml", cases[i][0], strlen(cases[i][0]));
        sigsift_db_free(sigsift_builder_finish(builder));
        assert_contains(diagnostics(), cases[i][1]);
        assert_int_equal(!*diagnostics(), !*cases[i][1]);
    }
}

/* `unit` is 1 for UTF-8, 2 for UTF-16LE and -2 for UTF-16BE. */
static void save_as(const char *text, int unit, bool with_mark, const char *line_end, buffer *saved)
{
    saved->count = 0;
    if (with_mark)
        buffer_append(saved,
                      unit == 1   ? "\xEF\xBB\xBF"
                      : unit == 2 ? "\xFF\xFE"
                                  : "\xFE\xFF",
                      unit == 1 ? 3 : 2);
    for (; *text; text++) {
        for (const char *c = *text == '\n' ? line_end : (const char[]){*text, 0}; *c; c++)
            buffer_append(saved, unit == -2 ? (char[]){0, *c} : (char[]){*c, 0}, (size_t)abs(unit));
    }
}

TEST(files_load_alike_however_they_were_saved)
{
    static const char *const files[][2] = {
        {"t.YAML", "signatures:\n  - name: A\n    hex: 6D61726b\n"},
        {"t.NDB", "# comment\nA:0:*:6D61726b\n"},
        {"t.Ldb", "A;Target:0;0;6D61726b\n"},
        {"t.hdb", "EA82410C7A9991816B5EEEEBE195E20A:4:A\n"},
        {"t.YAR", "rule A {\nstrings: $a = \"mark\"\ncondition: $a }\n"},
    };
    buffer saved = {0};
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        for (int way = 0; way < 24; way++) {
            save_as(files[i][1], (int[]){1, 2, -2}[way % 3], way / 3 % 2,
                    (const char *[]){"\n", "\r\n", "\r", "  \n\n"}[way / 6], &saved);
            sigsift_db *db = try_to_load(files[i][0], slice_of_buffer(&saved));
            assert_string_equal(diagnostics(), "");
            assert_string_equal(scan(db, BYTES("mark")), "A@0");
            sigsift_db_free(db);
        }
    }
    VECTOR_FREE(&saved);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_mistake_is_refused_with_its_place_and_cause),
        cmocka_unit_test(several_mistakes_are_shown_at_once),
        cmocka_unit_test(what_yaml_changes_quietly_is_warned_of),
        cmocka_unit_test(slow_and_broad_signatures_get_advice),
        cmocka_unit_test(files_load_alike_however_they_were_saved),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
