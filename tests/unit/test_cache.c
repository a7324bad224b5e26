/* Signature folders, and the compiled cache. */
#include <fcntl.h>
#include <glob.h>
#include <unistd.h>

#include "tests/unit/support/random.h"
#include "tests/unit/support/support.h"

#define FIRST "signatures: [{name: First, text: one}]"
#define OTHER "signatures: [{name: Other, text: two}]"

static sigsift_db *load_path(const char *name, bool allow_stale)
{
    sigsift_options options = collecting_options();
    options.cache_dir = scratch_path("cache");
    options.allow_stale = allow_stale;
    return sigsift_db_load((const char *[]){scratch_path(name)}, 1, &options);
}

static void expect_load(const char *name, bool from_cache, const char *hits)
{
    sigsift_db *db = load_path(name, false);
    REQUIRE(db);
    assert_int_equal(sigsift_db_describe(db)->from_cache, from_cache);
    assert_string_equal(scan(db, BYTES("one two")), hits);
    sigsift_db_free(db);
}

TEST(a_folder_gives_its_signature_files_and_nothing_else)
{
    static const char *const passed_over[] = {"f/a.yaml~",    "f/.hidden.yaml", "f/#a.yaml#",
                                              "f/a.yaml.bak", "f/.a.yaml.swp",  "f/README.md",
                                              "f/tmp.1/a.cvd"};
    assert_true(make_folders(scratch_path("f/deeper"), 0755) &&
                make_folders(scratch_path("f/tmp.1"), 0755));
    for (size_t i = 0; i < COUNT_OF(passed_over); i++)
        write_scratch_file(passed_over[i], BYTES("{{{"));
    write_scratch_file("f/a.yaml", BYTES(FIRST));
    write_scratch_file("f/deeper/b.YML", BYTES(OTHER));
    assert_int_equal(symlink("..", scratch_path("f/deeper/loop")), 0);
    expect_load("f", false, "First@0 Other@4");
    assert_int_equal(unlink(scratch_path("f/a.yaml")), 0);
    expect_load("f", false, "Other@4");
}

TEST(the_cache_serves_until_a_source_changes)
{
    write_scratch_file("a.yaml", BYTES(FIRST));
    expect_load("a.yaml", false, "First@0");
    expect_load("a.yaml", true, "First@0");
    /* In place, with the same size and the same mtime. */
    struct stat before;
    int fd = open(scratch_path("a.yaml"), O_WRONLY | O_CLOEXEC);
    assert_true(stat_fd(fd, &before) && write_fully(fd, OTHER, strlen(OTHER)));
    assert_int_equal(futimens(fd, (struct timespec[]){before.st_atim, before.st_mtim}), 0);
    close(fd);
    expect_load("a.yaml", false, "Other@4");
}

TEST(the_last_good_set_serves_only_on_request_and_only_for_its_own_paths)
{
    write_scratch_file("b.yaml", BYTES(FIRST));
    expect_load("b.yaml", false, "First@0");
    write_scratch_file("b.yaml", BYTES("signatures: [{name: Broken}]"));
    assert_null(load_path("b.yaml", false));
    sigsift_db *db = load_path("b.yaml", true);
    REQUIRE(db);
    assert_true(sigsift_db_describe(db)->stale);
    assert_contains(diagnostics(), "nothing to match");
    assert_string_equal(scan(db, BYTES("one")), "First@0");
    sigsift_db_free(db);
    assert_null(load_path("missing.yaml", true));
    assert_contains(diagnostics(), "missing.yaml:0:0 cannot read signatures: No such file");
}

TEST(a_damaged_cache_is_built_again)
{
    write_scratch_file("c.yaml", BYTES(FIRST));
    expect_load("c.yaml", false, "First@0");
    random_source r = {6};
    for (int round = 0; round < 12; round++) {
        glob_t caches;
        assert_int_equal(glob(scratch_path("cache/*.cache"), 0, NULL, &caches), 0);
        for (size_t i = 0; i < caches.gl_pathc; i++) {
            buffer bytes = {0};
            REQUIRE(read_file(caches.gl_pathv[i], SIZE_MAX, &bytes));
            size_t at = random_below(&r, round % 3 ? bytes.count : 400);
            bytes.items[at] ^= 0x10;
            assert_true(replace_file(caches.gl_pathv[i], bytes.items,
                                     round % 4 || bytes.count < 500 ? bytes.count : MAX(at, 500),
                                     0600));
            VECTOR_FREE(&bytes);
        }
        globfree(&caches);
        expect_load("c.yaml", false, "First@0");
        assert_contains(diagnostics(), "building the cache again");
    }
}

TEST(many_digests_are_all_found)
{
    enum { FILES = 3000 };
    buffer feed = {0};
    for (size_t i = 0; i < FILES; i++)
        buffer_printf(&feed, "%016lx%016lx:%zu:Pad\n", random_next(&(random_source){i}),
                      random_next(&(random_source){~i}), 1 + i % 5);
    buffer_printf(
        &feed,
        "900150983cd24fb0d6963f7d28e17f72:3:Exact\n900150983cd24fb0ffffffffffffffff:3:SamePrefix\n"
        "a9993e364706816aba3e25717850c26c9cd0d89d:*:AnySize:73\n");
    sigsift_db *db = load("t.hsb", buffer_text(&feed));
    assert_string_equal(scan(db, BYTES("abc")), "AnySize@0 Exact@0");
    assert_string_equal(scan(db, BYTES("abd")), "");
    sigsift_db_free(db);
    VECTOR_FREE(&feed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_folder_gives_its_signature_files_and_nothing_else),
        cmocka_unit_test(the_cache_serves_until_a_source_changes),
        cmocka_unit_test(the_last_good_set_serves_only_on_request_and_only_for_its_own_paths),
        cmocka_unit_test(a_damaged_cache_is_built_again),
        cmocka_unit_test(many_digests_are_all_found),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
