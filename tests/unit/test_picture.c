/* The hash in two dimensions against a naive search. */
#include "engine/loaders/load.h"
#include "engine/loaders/open.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/support.h"

enum { LONGEST = 40, MOST_PATCHES = 12 };

typedef struct {
    size_t width, height;
    uint32_t pixels[LONGEST][LONGEST];
} rectangle;

typedef VECTOR(uint64_t) occurrences;

static buffer as_bitmap(const rectangle *picture)
{
    const uint32_t header[] = {
        0, 0, 54, 40, (uint32_t)picture->width, (uint32_t)picture->height, 32 << 16 | 1, 0, 0,
        0, 0, 0,  0};
    buffer file = {0};
    REQUIRE(buffer_append(&file, "BM", 2) && buffer_append(&file, header, sizeof header));
    for (size_t y = picture->height; y-- > 0;)
        REQUIRE(buffer_append(&file, picture->pixels[y], picture->width * sizeof(uint32_t)));
    return file;
}

static sigsift_db *load_patches(const rectangle *patches, size_t count, const uint64_t *primes)
{
    buffer yaml = {0};
    buffer_printf(&yaml, "signatures:\n");
    for (const rectangle *p = patches; p < patches + count; p++) {
        buffer_printf(&yaml, "- {name: '%td', picture: {width: %zu, height: %zu, pixels: '",
                      p - patches, p->width, p->height);
        for (size_t i = 0; i < p->width * p->height; i++)
            buffer_printf(&yaml, "%06x ", p->pixels[i / p->width][i % p->width]);
        buffer_printf(&yaml, "'}}\n");
    }
    sigsift_builder *b = sigsift_builder_new(NULL);
    REQUIRE(b && sigsift_builder_add_text(b, "a.yaml", yaml.items, yaml.count) &&
            compile_finish(b));
    sigsift_db *db = open_table_file(b->tables_fd, NULL, NULL, primes, &(problem){0});
    sigsift_builder_free(b);
    VECTOR_FREE(&yaml);
    REQUIRE(db);
    return db;
}

static void search_naively(const rectangle *picture, const rectangle *wanted, uint64_t number,
                           occurrences *found)
{
    for (size_t y = 0; y + wanted->height <= picture->height; y++) {
        for (size_t x = 0; x + wanted->width <= picture->width; x++) {
            size_t row = 0;
            while (row < wanted->height && memcmp(&picture->pixels[y + row][x], wanted->pixels[row],
                                                  wanted->width * sizeof(uint32_t)) == 0)
                row++;
            if (row == wanted->height)
                REQUIRE(VECTOR_PUSH(found, number << 32 | (y * SIGSIFT_PICTURE_ROW + x)));
        }
    }
}

/* Often at an edge or in a corner. */
static size_t random_start(random_source *r, size_t last)
{
    return one_in(r, 3) ? 0 : one_in(r, 2) ? last : random_below(r, last + 1);
}

/* Cut from the picture, so that it occurs. Some then get a wrong pixel, or grow too large. */
static rectangle random_patch(random_source *r, const rectangle *picture, const rectangle *before)
{
    size_t longest = one_in(r, 2) ? 3 : LONGEST;
    rectangle cut = {random_between(r, 1, MIN(longest, picture->width)),
                     random_between(r, 1, MIN(longest, picture->height))};
    if (before && before->width <= picture->width && one_in(r, 2))
        cut = (rectangle){before->width, before->height};
    size_t left = random_start(r, picture->width - cut.width);
    size_t top = random_start(r, picture->height - cut.height);
    for (size_t y = 0; y < cut.height; y++)
        memcpy(cut.pixels[y], &picture->pixels[top + y][left], cut.width * sizeof(uint32_t));
    size_t wrong_row = random_start(r, cut.height - 1);
    size_t wrong_column = random_start(r, cut.width - 1);
    if (one_in(r, 4))
        cut.pixels[wrong_row][wrong_column] ^= 1U << random_below(r, 24);
    cut.width += cut.width < LONGEST && one_in(r, 8);
    return cut;
}

static int by_value(const void *a, const void *b)
{
    return COMPARE(load64(a), load64(b));
}

/* Adds the scan's counters to `total`. */
static void check_one(uint64_t seed, const uint64_t *primes, sigsift_counters *total)
{
    static rectangle picture;
    static rectangle patches[MOST_PATCHES];
    random_source r = {seed};
    size_t colours = (size_t[]){1, 2, 3, 1 << 24}[seed % 4];
    picture = (rectangle){random_between(&r, 1, LONGEST), random_between(&r, 1, LONGEST)};
    for (size_t i = 0; i < picture.width * picture.height; i++)
        picture.pixels[i / picture.width][i % picture.width] =
            0xFFFFFF - (uint32_t)random_below(&r, colours);
    size_t count = random_between(&r, 1, MOST_PATCHES);
    occurrences expected = {0};
    for (size_t i = 0; i < count; i++) {
        patches[i] = random_patch(&r, &picture, i ? &patches[i - 1] : NULL);
        search_naively(&picture, &patches[i], i, &expected);
    }

    sigsift_db *db = load_patches(patches, count, primes);
    sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
    buffer file = as_bitmap(&picture);
    const sigsift_result *result =
        sigsift_scan_memory(scratch, file.items, file.count, &(sigsift_request){.all = true});
    occurrences found = {0};
    for (size_t i = 0; i < result->hit_count; i++)
        REQUIRE(VECTOR_PUSH(&found, strtoul(result->hits[i].signature, NULL, 10) << 32 |
                                        result->hits[i].offset));
    VECTOR_SORT(&found, by_value);
    assert_null(result->reason);
    assert_int_equal(found.count, expected.count);
    for (size_t i = 0; i < MIN(found.count, expected.count); i++)
        assert_int_equal(found.items[i], expected.items[i]);
    total->collisions += result->counters.collisions;
    total->verified_hits += result->counters.verified_hits;
    VECTOR_FREE(&found);
    VECTOR_FREE(&expected);
    VECTOR_FREE(&file);
    sigsift_scratch_free(scratch);
    sigsift_db_free(db);
}

TEST(patches_are_found_where_a_naive_search_finds_them)
{
    sigsift_counters total = {0};
    for (uint64_t seed = 0; seed < 300; seed += SEED_STEP)
        check_one(seed, NULL, &total);
    assert_true(total.verified_hits > 1000);
    assert_int_equal(total.collisions, 0);
}

TEST(tiny_primes_collide_and_change_nothing)
{
    sigsift_counters total = {0};
    for (uint64_t seed = 0; seed < 300; seed += SEED_STEP)
        check_one(seed, seed % 3 ? (uint64_t[]){3, 5} : (uint64_t[]){11, 251}, &total);
    assert_true(total.collisions > 1000);
}

TEST(mistakes_in_a_picture_are_named)
{
    static const char *const cases[][2] = {
        {"picture: {width: 2, height: 1, pixels: ff0000}",
         "there are 1 pixels, but width and height make 2"},
        {"picture: {width: 2, height: 1, pixels: ff0000 ff00}", "pixel 2 is not six hex digits"},
        {"picture: {width: 1025, height: 1, pixels: ff0000}", "1024"},
        {"picture: {width: 1, pixels: ff0000}", "needs width, height and pixels"},
        {"picture: {width: 1, height: 1, pixels: ff0000}, text: a",
         "text does not go with a picture"},
        {"picture: {width: 1, height: 1, pixels: ff0000}, view: text",
         "view does not go with a picture"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char text[200];
        snprintf(text, sizeof text, "signatures:\n- {name: A, %s}\n", cases[i][0]);
        assert_null(try_to_load("a.yaml", slice_of(text)));
        assert_contains(diagnostics(), cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(patches_are_found_where_a_naive_search_finds_them),
        cmocka_unit_test(tiny_primes_collide_and_change_nothing),
        cmocka_unit_test(mistakes_in_a_picture_are_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
