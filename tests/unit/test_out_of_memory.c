/* Fails each allocation of the engine in turn. The linker sends them here: see CMakeLists.txt. */
#include <errno.h>

#include "tests/unit/support/support.h"

static long allocations_until_failure = -1;

static bool must_fail(void)
{
    if (allocations_until_failure < 0 || allocations_until_failure-- > 0)
        return false;
    errno = ENOMEM;
    return true;
}

#define WRAP(name, parameters, arguments)                                    \
    void *__real_##name parameters; /* NOLINT(bugprone-macro-parentheses) */ \
    void *__wrap_##name parameters; /* NOLINT(bugprone-macro-parentheses) */ \
    void *__wrap_##name parameters  /* NOLINT(bugprone-macro-parentheses) */ \
    {                                                                        \
        return must_fail() ? NULL : __real_##name arguments;                 \
    }

WRAP(malloc, (size_t size), (size))
WRAP(calloc, (size_t count, size_t size), (count, size))
WRAP(realloc, (void *old, size_t size), (old, size))
WRAP(aligned_alloc, (size_t alignment, size_t size), (alignment, size))
WRAP(strdup, (const char *text), (text))

static const char *const sources[][2] = {
    {"a.yaml",
     "signatures:\n- {name: A, hex: '61 62 [1-3] (63 | 64) * 66 67', tests: {match: [x]}}\n"
     "- {name: B, patterns: {a: {text: Hello, wide: yes, ascii: yes}, r: {regex: 'wor+ld', "
     "fullword: yes}}, condition: a and 1 of (r)}\n"
     "- {name: C, text: hidden, container: mail}\n- {name: V, text: 'hello world', view: "
     "text}\nallow: [{signature: X}]"},
    {"b.ldb", "L;Target:0;0&(1|2)>1;6162;6667;0/ab/\nSkipped;Target:1,IconGroup1:X;0;6161\n"},
    {"c.hsb", "662f707d5491e9bce8238a6c0be92190:6:Digest\n"},
    {"d.yar", "include \"e.inc\" import \"math\" import \"hash\" import \"pe\"\n"
              "rule Y : tag { meta: a = \"b\" strings: $a = \"hidden\" xor $b = /l+o\\s+wor/ "
              "nocase $c = { 61 62 [300-] 66 }"
              " $d = \"hid\" base64 $e = /\\w+/ condition: G and 2 of them and for any i in "
              "(1..#e) : (!e[i] > 3) }\n"
              "rule Z { condition: hash.md5(0, 2) matches /^a/ or pe.exports(/x/) or "
              "math.mean(\"a\") == 97 }\n"
              "rule Bad { condition: nonsense }"},
    {"e.inc", "global rule G { strings: $a = { 68 ( 69 | 65 6C ) } condition: #a < 9 }"},
};

static const char mail[] =
    "From: a\nContent-Type: multipart/mixed; boundary=b\n\n--b\n\nHello  world ab.c fg\n--b\n"
    "Content-Transfer-Encoding: base64\n\naGlkZGVu\n--b--\n";

static sigsift_db *load_sources(void)
{
    return sigsift_db_load((const char *[]){scratch_path("")}, 1, NULL);
}

static void write_sources(void)
{
    for (size_t i = 0; i < COUNT_OF(sources); i++)
        write_scratch_file(sources[i][0], slice_of(sources[i][1]));
}

TEST(a_load_fails_whole)
{
    write_sources();
    for (long nth = 0;; nth++) {
        allocations_until_failure = nth;
        sigsift_db *db = load_sources();
        bool met_failure = allocations_until_failure < 0;
        allocations_until_failure = -1;
        if (met_failure == (db != NULL))
            fail_msg("allocation %ld", nth);
        sigsift_db_free(db);
        if (!met_failure) {
            assert_true(nth > 100);
            return;
        }
    }
}

TEST(a_scan_says_so_and_the_scratch_recovers)
{
    write_sources();
    sigsift_db *db = load_sources();
    const sigsift_request request = {.all = true, .explain = true};
    char expected[1024];
    snprintf(expected, sizeof expected, "%s", scan_all(db, BYTES(mail)));
    assert_contains(expected, "C@0:part 2 Digest@0:part 2");
    for (long nth = 0;; nth++) {
        allocations_until_failure = nth;
        sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
        const sigsift_result *result =
            scratch ? sigsift_scan_memory(scratch, mail, strlen(mail), &request) : NULL;
        bool met_failure = allocations_until_failure < 0;
        allocations_until_failure = -1;
        if (result) {
            assert_int_not_equal(result->verdict, SIGSIFT_CLEAN);
            assert_int_equal(result->cause,
                             met_failure ? SIGSIFT_CAUSE_FAILURE : SIGSIFT_CAUSE_NONE);
            assert_string_equal(
                summarise(sigsift_scan_memory(scratch, mail, strlen(mail), &request)), expected);
        }
        sigsift_scratch_free(scratch);
        if (!met_failure) {
            assert_true(nth > 30);
            break;
        }
    }
    sigsift_db_free(db);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_load_fails_whole),
        cmocka_unit_test(a_scan_says_so_and_the_scratch_recovers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
