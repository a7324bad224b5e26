/* The map, the search for a short text, and the scanner's queue. */
#include "daemon/scanner/fair_queue.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/support.h"

TEST(a_map_agrees_with_an_array)
{
    uint64_t values[500] = {0};
    map m = {0};
    random_source r = {7};
    for (uint64_t step = 1; step < 50000; step++) {
        size_t key = random_between(&r, 1, COUNT_OF(values) - 1);
        const uint64_t *found = map_find(&m, key);
        assert_int_equal(found ? *found : 0, values[key]);
        values[key] = one_in(&r, 3) ? 0 : step;
        if (values[key])
            assert_true(map_put(&m, key, step));
        else
            map_remove(&m, key);
    }
    map_free(&m);
}

static const uint8_t *find_naively(const uint8_t *bytes, size_t size, const char *text,
                                   bool in_any_case)
{
    size_t length = strlen(text);
    for (const uint8_t *at = bytes; at + length <= bytes + size; at++) {
        if ((in_any_case ? strncasecmp : strncmp)((const char *)at, text, length) == 0)
            return at;
    }
    return NULL;
}

TEST(finding_a_text_agrees_with_a_naive_search)
{
    static const char *const texts[] = {"a", "1", "ab", "a b1", "1\377a", "bbbbbb", "ab ab ab"};
    random_source r = {11};
    for (int round = 0; round < 20000; round++) {
        size_t size = random_below(&r, 400);
        uint8_t *bytes = malloc(size + 1);
        REQUIRE(bytes);
        random_fill(&r, bytes, size, random_between(&r, 2, 9));
        const char *text = texts[random_below(&r, COUNT_OF(texts))];
        assert_ptr_equal(find_bytes(bytes, size, text), find_naively(bytes, size, text, false));
        assert_ptr_equal(find_bytes_nocase(bytes, size, text),
                         find_naively(bytes, size, text, true));
        free(bytes);
    }
}

TEST(clients_take_turns_and_go_before_background_work)
{
    static const uint64_t owners[] = {0, 0, 5, 5, 5, 6, 6};
    static const uint64_t expected[] = {5, 6, 5, 6, 5, 0, 0};
    queue_item items[COUNT_OF(owners)] = {0};
    fair_queue q;
    fair_queue_init(&q);
    for (size_t i = 0; i < COUNT_OF(owners); i++)
        fair_queue_add(&q, &items[i], owners[i], owners[i] ? PRIORITY_CLIENT : PRIORITY_BACKGROUND);
    for (size_t i = 0; i < COUNT_OF(owners); i++)
        assert_int_equal(fair_queue_take(&q, false)->owner->id, expected[i]);
    assert_null(fair_queue_take(&q, false));
    for (size_t i = 0; i < COUNT_OF(owners); i++)
        fair_queue_done(&q, &items[i]);
    assert_int_equal(q.owners.count, 0);
    map_free(&q.owners);
}

TEST(a_spare_serves_only_an_owner_with_nothing_running)
{
    queue_item items[3] = {0};
    fair_queue q;
    fair_queue_init(&q);
    fair_queue_add(&q, &items[0], 5, PRIORITY_CLIENT);
    fair_queue_add(&q, &items[1], 5, PRIORITY_CLIENT);
    assert_ptr_equal(fair_queue_take(&q, false), &items[0]);
    assert_null(fair_queue_take(&q, true));
    fair_queue_add(&q, &items[2], 0, PRIORITY_BACKGROUND);
    assert_ptr_equal(fair_queue_take(&q, true), &items[2]);
    assert_ptr_equal(fair_queue_take_from(&q, 5), &items[1]);
    for (size_t i = 0; i < COUNT_OF(items); i++)
        fair_queue_done(&q, &items[i]);
    map_free(&q.owners);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_map_agrees_with_an_array),
        cmocka_unit_test(finding_a_text_agrees_with_a_naive_search),
        cmocka_unit_test(clients_take_turns_and_go_before_background_work),
        cmocka_unit_test(a_spare_serves_only_an_owner_with_nothing_running),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
