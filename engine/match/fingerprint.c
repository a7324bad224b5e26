#include "engine/match/fingerprint.h"

#include "base/io.h"

static void fill_multiples(uint64_t table[256], uint64_t step, uint64_t prime)
{
    table[0] = 0;
    for (size_t i = 1; i < 256; i++)
        table[i] = reduce_once(table[i - 1] + step, prime);
}

static void modulus_init(modulus *m, uint64_t prime)
{
    m->prime = prime;
    /* Newton's method: an odd number is its own inverse to 3 bits, and each step doubles that. */
    m->inverse = prime;
    for (int step = 0; step < 5; step++)
        m->inverse *= 2 - prime * m->inverse;
    m->radix = power_mod(2, 64, prime);
    m->radix_squared = power_mod(2, 128, prime);
    fill_multiples(m->divided, power_mod(256, prime - 2, prime), prime);
    for (unsigned place = 0; place < WINDOW_MAX_WIDTH; place++)
        fill_multiples(m->placed[place], power_mod(256, place, prime), prime);
}

void hash_keys_set_primes(hash_keys *keys, const uint64_t primes[2])
{
    modulus_init(&keys->moduli[0], primes[0]);
    modulus_init(&keys->moduli[1], primes[1]);
}

bool hash_keys_draw(hash_keys *keys)
{
    uint64_t primes[2];
    if (!draw_primes(primes))
        return false;
    if (!random_bytes(keys->slot_keys, sizeof keys->slot_keys) ||
        !random_bytes(keys->gate_keys, sizeof keys->gate_keys) ||
        !random_bytes(keys->byte_keys, sizeof keys->byte_keys))
        return false;
    hash_keys_set_primes(keys, primes);
    /* An even multiplier would throw away its input's top bit. */
    for (size_t i = 0; i < COUNT_OF(keys->slot_keys); i++)
        keys->slot_keys[i] |= 1;
    for (size_t i = 0; i < COUNT_OF(keys->gate_keys); i++)
        keys->gate_keys[i] |= 1;
    return true;
}
