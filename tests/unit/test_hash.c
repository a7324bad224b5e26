/* The primes, the double hash, and inputs that were made to collide. */
#include <openssl/bn.h>

#include "base/map.h"
#include "engine/loaders/open.h"
#include "engine/match/gate.h"
#include "tests/unit/support/literals.h"
#include "tests/unit/support/random.h"

static bool openssl_says_prime(uint64_t value)
{
    BIGNUM *number = BN_new();
    BN_set_word(number, value);
    bool prime = BN_check_prime(number, NULL, NULL) == 1;
    BN_free(number);
    return prime;
}

TEST(primality_agrees_with_openssl)
{
    /* Carmichael numbers, and composites that fool Miller-Rabin for the first 1, 4, 8 and 9 primes.
     */
    static const uint64_t liars[] = {561,        41041,           2047,
                                     3215031751, 341550071728321, 3825123056546413051};
    for (size_t i = 0; i < COUNT_OF(liars); i++)
        assert_false(is_prime(liars[i]));
    random_source r = {3};
    for (uint64_t i = 0; i < 3000; i++) {
        uint64_t value = i < 1500 ? i : random_next(&r) | 1;
        assert_int_equal(is_prime(value), openssl_says_prime(value));
    }
}

TEST(each_build_draws_two_new_primes)
{
    uint64_t seen[20];
    for (size_t count = 0; count < COUNT_OF(seen);) {
        sigsift_db *db = load_items("- {name: A, text: same}");
        for (size_t i = 0; i < 2; i++, count++) {
            seen[count] = db->core.keys.moduli[i].prime;
            assert_true(openssl_says_prime(seen[count]));
            assert_int_equal(seen[count] >> (PRIME_BITS - 1), 1);
            assert_null(memmem(db->core.shards[0].mapping, db->core.shards[0].size, &seen[count],
                               sizeof seen[count]));
            for (size_t earlier = 0; earlier < count; earlier++)
                assert_int_not_equal(seen[earlier], seen[count]);
        }
        sigsift_db_free(db);
    }
}

TEST(direct_and_rolled_fingerprints_are_the_window_modulo_each_prime)
{
    static hash_keys keys;
    uint8_t text[200 + WINDOW_MAX_WIDTH];
    random_fill(&(random_source){4}, text, sizeof text, 256);
    memset(text + 50, 0xFF, 40);
    for (int round = 0; round < 6; round++) {
        assert_true(hash_keys_draw(&keys));
        if (round < 2)
            hash_keys_set_primes(&keys, round ? (uint64_t[]){3, 251}
                                              : (uint64_t[]){257, ((uint64_t)1 << 61) - 1});
        for (unsigned width = 1; width <= WINDOW_MAX_WIDTH; width++) {
            fingerprint rolled = fingerprint_of(&keys, window_at(text, window_mask(width)));
            for (size_t at = 0; at < 200; at++) {
                uint128 number = 0;
                for (size_t i = width; i-- > 0;)
                    number = number << 8 | text[at + i] | FOLD_BYTE;
                fingerprint direct =
                    fingerprint_of(&keys, window_at(text + at, window_mask(width)));
                for (size_t i = 0; i < 2; i++) {
                    assert_int_equal(direct.residues[i], (uint64_t)(number % keys.moduli[i].prime));
                    assert_int_equal(rolled.residues[i], direct.residues[i]);
                }
                rolled = fingerprint_rolled(&keys, rolled, text + at, width);
            }
        }
    }
}

/* `modulo` 0 stands for 2^64. */
static uint64_t textbook_hash(const char *text, size_t size, uint64_t base, uint64_t modulo)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < size; i++)
        hash = modulo ? (hash * base + (uint8_t)text[i]) % modulo : hash * base + (uint8_t)text[i];
    return hash;
}

/* With every window hashed, the twin must neither match nor collide. */
static void assert_told_apart(slice wanted, slice twin)
{
    sigsift_db *db = build_literals(&(literal_set){&wanted, 1, 1}, "rolling", NULL);
    sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
    const sigsift_result *result = sigsift_scan_memory(scratch, twin.text, twin.length, NULL);
    assert_int_equal(result->verdict, SIGSIFT_CLEAN);
    assert_true(result->counters.gate_candidates > 0);
    assert_int_equal(result->counters.collisions, 0);
    assert_int_equal(sigsift_scan_memory(scratch, wanted.text, wanted.length, NULL)->verdict,
                     SIGSIFT_INFECTED);
    sigsift_scratch_free(scratch);
    sigsift_db_free(db);
}

static void word_for(uint64_t seed, char word[WINDOW_MAX_WIDTH])
{
    random_source r = {seed};
    for (size_t i = 0; i < WINDOW_MAX_WIDTH; i++)
        word[i] = (char)('a' + random_below(&r, 26));
}

TEST(collisions_of_the_usual_fixed_hashes_do_not_collide)
{
    static const uint64_t bases[] = {31, 131, 256, 257};
    static const uint64_t moduli[] = {1000000007, 2147483647};
    for (size_t choice = 0; choice < COUNT_OF(bases) * COUNT_OF(moduli); choice++) {
        uint64_t base = bases[choice / 2];
        uint64_t modulo = moduli[choice % 2];
        char first[WINDOW_MAX_WIDTH];
        char second[WINDOW_MAX_WIDTH];
        map seeds = {0};
        const uint64_t *earlier = NULL;
        for (uint64_t seed = 0; !earlier; seed++) { /* A birthday search. */
            word_for(seed, second);
            uint64_t key = textbook_hash(second, sizeof second, base, modulo) + 1;
            if (!(earlier = map_find(&seeds, key)))
                REQUIRE(map_put(&seeds, key, seed));
        }
        word_for(*earlier, first);
        map_free(&seeds);
        assert_memory_not_equal(first, second, sizeof first);
        assert_int_equal(textbook_hash(first, sizeof first, base, modulo),
                         textbook_hash(second, sizeof second, base, modulo));
        assert_told_apart((slice){first, sizeof first}, (slice){second, sizeof second});
    }
}

TEST(thue_morse_strings_do_not_collide)
{
    static char word[2048];
    static char opposite[sizeof word];
    for (unsigned i = 0; i < sizeof word; i++) {
        word[i] = __builtin_parity(i) ? 'b' : 'a';
        opposite[i] = __builtin_parity(i) ? 'a' : 'b';
    }
    assert_int_equal(textbook_hash(word, sizeof word, 131, 0),
                     textbook_hash(opposite, sizeof word, 131, 0));
    assert_told_apart((slice){word, sizeof word}, (slice){opposite, sizeof word});
}

TEST(with_tiny_primes_collisions_abound_and_results_stay_exact)
{
    static uint8_t text[6000];
    random_source r = {5};
    random_fill(&r, text, sizeof text, 5);
    literal_set literals = {0};
    for (size_t i = 0; i < 200; i++)
        REQUIRE(VECTOR_PUSH(&literals, (slice){(char *)text + random_below(&r, sizeof text - 40),
                                               random_between(&r, 4, 40)}));
    for (size_t k = 0; sigsift_kernel_name(k); k++) {
        sigsift_db *db = build_literals(&literals, sigsift_kernel_name(k), (uint64_t[]){3, 7});
        sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
        const sigsift_result *result =
            sigsift_scan_memory(scratch, text, sizeof text, &(sigsift_request){.all = true});
        assert_naive_agrees(result, &literals, (slice){(char *)text, sizeof text});
        assert_true(result->counters.collisions > 100);
        sigsift_scratch_free(scratch);
        sigsift_db_free(db);
    }
    VECTOR_FREE(&literals);
}

/* Only eight bits of a key reach the product of a word's top byte, so two such could cancel. */
TEST(grams_that_differ_in_few_bytes_have_different_hashes)
{
    hash_keys keys;
    gate g;
    size_t collisions = 0;
    REQUIRE(hash_keys_draw(&keys));
    gate_plan(&g, WINDOW_MAX_WIDTH, 1, &keys, (gate_style){0});
    for (unsigned bytes = 0; bytes < 0x10000; bytes++) {
        const uint8_t padding[8] = {0};
        const uint8_t gram[8] = {[3] = (uint8_t)bytes, [7] = (uint8_t)(bytes >> 8)};
        collisions += !(bytes & 0x2020) && bytes && gram_hash(&g, gram) == gram_hash(&g, padding);
    }
    assert_int_equal(collisions, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(primality_agrees_with_openssl),
        cmocka_unit_test(each_build_draws_two_new_primes),
        cmocka_unit_test(direct_and_rolled_fingerprints_are_the_window_modulo_each_prime),
        cmocka_unit_test(collisions_of_the_usual_fixed_hashes_do_not_collide),
        cmocka_unit_test(thue_morse_strings_do_not_collide),
        cmocka_unit_test(with_tiny_primes_collisions_abound_and_results_stay_exact),
        cmocka_unit_test(grams_that_differ_in_few_bytes_have_different_hashes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
