/* The shared ways to make a member, and the table of formats. */
#include <zlib.h>

#include "engine/scan/scratch.h"
#include "engine/unpack/decode.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/support.h"

enum { PLAIN_SIZE = 400000 };

static uint8_t plain[PLAIN_SIZE];
static uint8_t packed[PLAIN_SIZE];
static size_t packed_size = sizeof packed - 1;
static sigsift_db *db;

static int make_inputs(void **state)
{
    (void)state;
    random_fill(&(random_source){1}, plain, sizeof plain, 2);
    memcpy(plain + 10, "first", 5);
    memcpy(plain + sizeof plain - 4, "last", 4);
    db = load_items("- {name: First, text: first}\n- {name: Last, text: last, container: zip}");
    return compress(packed, &packed_size, plain, sizeof plain);
}

static int free_inputs(void **state)
{
    (void)state;
    sigsift_db_free(db);
    return 0;
}

typedef enum { STORED, INFLATED } way;

/* Sets `left` to the number of bytes that were not consumed. */
static const char *unpack(way how, const uint8_t *bytes, size_t size, uint64_t limit,
                          uint64_t *left)
{
    sigsift_scratch *s = sigsift_scratch_new(db, &(sigsift_limits){.max_expanded = limit});
    findings_begin(&s->report, NULL, 100000);
    blob_window window;
    cursor in = window_open(&window, (blob){bytes, -1, 0, size}, &s->report);
    const ancestor zip = {"zip"};
    assert_true(how == STORED ? scan_stored(&s->members, in, "m", &zip)
                              : scan_inflated(&s->members, &in, ZLIB_DEFLATE, "m", &zip));
    *left = cursor_left(&in);
    const char *found = summarise(findings_finish(&s->report));
    window_close(&window);
    sigsift_scratch_free(s);
    return found;
}

TEST(inflating_stops_at_the_end_of_the_data_whatever_its_checksum)
{
    uint64_t left;
    packed[packed_size - 1] ^= 1;
    assert_string_equal(unpack(INFLATED, packed, packed_size + 1, 0, &left),
                        "First@10:m Last@399996:m");
    assert_int_equal(left, 1);
}

TEST(what_precedes_damage_or_a_limit_is_scanned)
{
    uint64_t left;
    assert_string_equal(
        unpack(INFLATED, packed, packed_size / 2, 0, &left),
        "First@10:m[infected: damaged or unsupported deflate data (it is cut short), in member m]");
    assert_contains(unpack(INFLATED, (const uint8_t *)"x\x9C\xFF\xFF", 4, 0, &left),
                    "[incomplete: damaged");
    assert_contains(unpack(INFLATED, packed, packed_size, 1000, &left),
                    "First@10:m[infected: limit of 1000");
    assert_contains(unpack(STORED, plain, sizeof plain, 1000, &left),
                    "First@10:m[infected: limit of 1000");
    assert_string_equal(unpack(STORED, plain, sizeof plain, 0, &left), "First@10:m Last@399996:m");
}

TEST(signatures_can_name_every_format)
{
    for (size_t i = 0; format_at(i); i++) {
        const format *row = format_at(i);
        char text[200];
        snprintf(text, sizeof text, "- {name: S, text: abc, container: '%s'}", row->name);
        sigsift_db_free(load_items(text));
        assert_true(*row->description && !strchr(row->name, ' ') && (!row->probe || row->unpack));
        for (size_t earlier = 0; earlier < i; earlier++)
            assert_string_not_equal(format_at(earlier)->name, row->name);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(inflating_stops_at_the_end_of_the_data_whatever_its_checksum),
        cmocka_unit_test(what_precedes_damage_or_a_limit_is_scanned),
        cmocka_unit_test(signatures_can_name_every_format),
    };
    return cmocka_run_group_tests(tests, make_inputs, free_inputs);
}
