#include "tests/unit/support/literals.h"

#include "engine/loaders/load.h"
#include "engine/loaders/open.h"

sigsift_db *build_literals(const literal_set *literals, const char *kernel_name,
                           const uint64_t *primes)
{
    sigsift_builder *b = sigsift_builder_new(NULL);
    REQUIRE(b);
    for (size_t i = 0; i < literals->count; i++) {
        char name[24];
        snprintf(name, sizeof name, "%zu", i);
        REQUIRE(sigsift_builder_add_literal(b, name, literals->items[i].text,
                                            literals->items[i].length));
    }
    REQUIRE(compile_finish(b));
    sigsift_db *db = open_table_file(b->tables_fd, NULL, kernel_name, primes, &(problem){0});
    sigsift_builder_free(b);
    REQUIRE(db);
    return db;
}

typedef VECTOR(uint64_t) occurrences;

static int by_value(const void *a, const void *b)
{
    return COMPARE(load64(a), load64(b));
}

void assert_naive_agrees(const sigsift_result *result, const literal_set *literals, slice text)
{
    occurrences expected = {0};
    occurrences found = {0};
    for (size_t i = 0; i < literals->count; i++) {
        slice literal = literals->items[i];
        for (size_t at = 0; at + literal.length <= text.length; at++) {
            if (text.text[at] == literal.text[0] &&
                memcmp(text.text + at, literal.text, literal.length) == 0)
                REQUIRE(VECTOR_PUSH(&expected, i << 32 | at));
        }
    }
    for (size_t i = 0; i < result->hit_count; i++)
        REQUIRE(VECTOR_PUSH(&found, strtoul(result->hits[i].signature, NULL, 10) << 32 |
                                        result->hits[i].offset));
    VECTOR_SORT(&found, by_value);
    REQUIRE(!result->reason);
    assert_int_equal(result->truncated,
                     expected.count > found.count && found.count >= SIGSIFT_MAX_HITS);
    for (size_t i = 0, k = 0; i < found.count; i++, k++) {
        while (result->truncated && k < expected.count && expected.items[k] < found.items[i])
            k++;
        REQUIRE(k < expected.count);
        assert_int_equal(found.items[i], expected.items[k]);
    }
    assert_true(result->truncated || found.count == expected.count);
    VECTOR_FREE(&expected);
    VECTOR_FREE(&found);
}
