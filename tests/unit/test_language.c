/* What each key of a YAML signature means. */
#include <unistd.h>

#include "engine/database/limits.h"
#include "tests/unit/support/support.h"

#define MD5_OF_ABC "900150983cd24fb0d6963f7d28e17f72"
#define SHA1_OF_ABC "a9993e364706816aba3e25717850c26c9cd0d89d"
#define SHA256_OF_ABC "BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD"

static void check(const char *keys, slice text, const char *expected)
{
    char item[1024];
    snprintf(item, sizeof item, "- {name: S, %s}", keys);
    sigsift_db *db = load_items(item);
    const char *found = scan_all(db, text);
    if (strcmp(found, expected) != 0)
        fail_msg("%s: got \"%s\", not \"%s\"", keys, found, expected);
    sigsift_db_free(db);
}

TEST(text_and_its_modifiers)
{
    check("text: \"a\\0b\"", BYTES("a\0c a\0b"), "S@4");
    check("text: 12345", BYTES("012345"), "S@1");
    check("text: Evil, nocase: true", BYTES("EVIL evil %VIL"), "S@0 S@5");
    check("text: '[x]', nocase: true", BYTES("{x} [X]"), "S@4");
    check("text: ab, wide: true", BYTES("ab a\0b\0"), "S@3");
    check("text: ab, wide: true, ascii: true", BYTES("ab a\0b\0"), "S@0 S@3");
    check("text: \"\\u0416\\U0001F600\", wide: true", BYTES(".\x16\x04\x3D\xD8\x00\xDE"), "S@1");
    check("text: cat, fullword: true", BYTES("cat cats scat _cat"), "S@0 S@15");
    check("hex: '{ 4D 5a }'", BYTES(".MZ"), "S@1");
}

TEST(regular_expressions)
{
    check("regex: 'second\\s+marker'", BYTES("a second \n marker"), "S@2");
    check("regex: 'ab+c', nocase: true", BYTES("ABBC ac abc"), "S@0 S@8");
    check("regex: '\\d+', fullword: true", BYTES("a1 22 3b"), "S@3");
    check("regex: '[a-c]x', offset: 2-4", BYTES("ax bx cx"), "S@3");
    check("regex: '\\xff\\x00'", BYTES("a\xff\0"), "S@1");
}

TEST(a_regex_matches_across_the_windows_of_a_large_file)
{
    sigsift_db *db =
        load_items("- {name: S, regex: '(?<=x)begin[^!]*end'}\n- {name: Start, regex: '^[^a]'}");
    sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
    int fd = file_holding("a", 1);
    assert_true(write_at(fd, "xbegin", 6, REGEX_MAX_SPAN - 3) &&
                write_at(fd, "end!", 4, REGEX_MAX_SPAN + 5000));
    assert_int_equal(ftruncate(fd, 3 * (off_t)REGEX_MAX_SPAN), 0);
    assert_string_equal(summarise(sigsift_scan_fd(scratch, fd, NULL)), "S@8388606");
    close(fd);
    sigsift_scratch_free(scratch);
    sigsift_db_free(db);
}

TEST(types_and_sizes)
{
    check("text: abc, type: pe", BYTES("MZ abc"), "S@3");
    check("text: abc, type: pe", BYTES("ZM abc"), "");
    check("text: abc, type: [pdf, elf]", BYTES("\177ELF abc"), "S@5");
    check("text: abc, type: text", BYTES("<html>abc"), "S@6");
    check("text: abc, type: text", BYTES("\1abc"), "");
    check("text: abc, type: html", BYTES("abc"), "");
    check("text: abc, type: mail", BYTES("X-A: b\n c\nSubject: abc\n"), "S@19");
    check("text: abc, size: 4-5", BYTES("abc"), "");
    check("text: abc, size: 3", BYTES("abc"), "S@0");
    check("text: abc, size: -1K", BYTES("abc"), "S@0");
}

TEST(offsets_in_a_pe_file)
{
    uint8_t pe[TEST_PE_SIZE];
    make_pe(pe);
    pe[100] = pe[528] = pe[530] = pe[1023] = pe[1024] = pe[1535] = 0xAB;
    slice file = {(char *)pe, sizeof pe};
    check("hex: AB, offset: entry+0", file, "S@528");
    check("hex: AB, offset: entry-1..entry+2", file, "S@528 S@530");
    check("hex: AB, offset: section0", file, "S@528 S@530 S@1023");
    check("hex: AB, offset: section0+0x10", file, "S@528");
    check("hex: AB, offset: last_section+0", file, "S@1024");
    check("hex: AB, offset: section2+0", file, "");
    check("hex: AB, offset: end-1", file, "S@1535");
    check("hex: AB, offset: 100, sections: 2, entry_point: 500-600", file, "S@100");
    check("hex: AB, offset: 100, sections: 3-", file, "");
    check("hex: AB, offset: entry+0", BYTES("\xAB"), "");
}

TEST(offsets_in_an_elf_file)
{
    uint8_t elf[400] = {0x7F, 'E', 'L', 'F', 2, 1};
    elf[24] = 0x48; /* The entry point's address. */
    elf[32] = 64;   /* One segment, which puts the address 0x40 at the offset 0x150. */
    elf[56] = 1;
    elf[64 + 8] = 0x50;
    elf[64 + 9] = 0x01;
    elf[64 + 16] = 0x40;
    elf[64 + 40] = 0x20;
    elf[40] = 128; /* Two sections, the second at 0x160. */
    elf[60] = 2;
    elf[192 + 24] = 0x60;
    elf[192 + 25] = 0x01;
    elf[192 + 32] = 8;
    elf[0x158] = elf[0x162] = 0xAB;
    check("hex: AB, offset: entry", (slice){(char *)elf, sizeof elf}, "S@344");
    check("hex: AB, offset: section1", (slice){(char *)elf, sizeof elf}, "S@354");
}

TEST(digests)
{
    check("md5: " MD5_OF_ABC, BYTES("abc"), "S@0");
    check("sha1: " SHA1_OF_ABC ", size: 3", BYTES("abc"), "S@0");
    check("sha1: " SHA1_OF_ABC ", size: 4", BYTES("abc"), "");
    check("sha256: " SHA256_OF_ABC, BYTES("abc"), "S@0");
    check("sha256: " SHA256_OF_ABC, BYTES("abd"), "");
    uint8_t pe[TEST_PE_SIZE];
    make_pe(pe);
    pe[600] = 1;
    check("section_md5: bf619eac0cdf3f68d496ea9344137e8b, size: 512",
          (slice){(char *)pe, sizeof pe}, "S@1024");
}

TEST(allow_lists)
{
    sigsift_db *db =
        load("a.yaml", "signatures:\n- {name: A, text: ab}\n- {name: Noisy, text: b}\n- {name: D, "
                       "md5: 0cc175b9c0f1b6a831c399e269772661}\n"
                       "allow:\n- signature: Noisy\n- signature: D\n- sha256: " SHA256_OF_ABC);
    assert_string_equal(scan(db, BYTES("abd")), "A@0");
    assert_string_equal(scan(db, BYTES("abc")), "");
    assert_string_equal(scan(db, BYTES("a")), "");
    sigsift_db_free(db);
}

TEST(views)
{
    check("text: 'eval (x', view: text", BYTES("EVAL \t\n(X"), "S@0/text");
    check("text: 'eval (x', view: text", BYTES("<html>EVAL  (X"), "S@6/text");
    check("text: '<a href=\"x\">', view: html", BYTES("<A  HREF = 'X' >"), "S@0/html");
    check("text: 'n000=\"ab\"', view: script", BYTES("<script>var X = 'a' + 'B'"), "S@12/script");
    check("text: 'pay now', view: html", BYTES("<html>Pay<b>NOW"), "S@1/html-text");
}

TEST(a_condition_binds_not_then_and_then_or)
{
    const char *patterns = "patterns: {a: {text: a}, b: {text: b}, c1: {text: c}, c2: {text: d}}";
    static const char *const cases[][3] = {
        {"a or b and c1", "a", "S@0"},   {"not a and b", "a", ""},
        {"not a and b", ".b", "S@1"},    {"all of (c*)", "dc", "S@0"},
        {"any of (c*) AND $a", "a", ""}, {"#a > 1", "a.a", "S@0"},
        {"count(a) == 0", "", "S@0"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char keys[200];
        snprintf(keys, sizeof keys, "%s, condition: '%s'", patterns, cases[i][0]);
        check(keys, slice_of(cases[i][1]), cases[i][2]);
    }
    check(patterns, BYTES("abc"), "");
    check(patterns, BYTES("abcd"), "S@0");
}

TEST(tests_in_a_signature_are_run)
{
    sigsift_db *db = load_items(
        "- name: A\n  text: abc\n  tests:\n    match: [xabc, {hex: 61 62 63}]\n    clean: ab\n"
        "- name: B\n  text: xyz\n  tests:\n    match: [xy]\n    clean: [xyz]");
    size_t run;
    assert_false(sigsift_db_run_tests(db, collecting_options().report, NULL, &run));
    assert_int_equal(run, 5);
    assert_string_equal(
        diagnostics(),
        "error test.yaml:10:0 test of B failed: it does not match a sample that it should\n"
        "error test.yaml:11:0 test of B failed: it matches a sample that should be clean\n");
    sigsift_db_free(db);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(text_and_its_modifiers),
        cmocka_unit_test(regular_expressions),
        cmocka_unit_test(a_regex_matches_across_the_windows_of_a_large_file),
        cmocka_unit_test(types_and_sizes),
        cmocka_unit_test(offsets_in_a_pe_file),
        cmocka_unit_test(offsets_in_an_elf_file),
        cmocka_unit_test(digests),
        cmocka_unit_test(allow_lists),
        cmocka_unit_test(views),
        cmocka_unit_test(a_condition_binds_not_then_and_then_or),
        cmocka_unit_test(tests_in_a_signature_are_run),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
