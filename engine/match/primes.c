#include "engine/match/primes.h"

#include "base/io.h"

uint64_t power_mod(uint64_t base, uint64_t exponent, uint64_t modulus)
{
    uint64_t result = 1;
    for (; exponent; exponent >>= 1) {
        if (exponent & 1)
            result = multiply_mod(result, base, modulus);
        base = multiply_mod(base, base, modulus);
    }
    return result;
}

static bool passes_miller_rabin(uint64_t number, uint64_t witness)
{
    int twos = __builtin_ctzll(number - 1);
    uint64_t value = power_mod(witness, (number - 1) >> twos, number);
    if (value == 1)
        return true;
    for (; twos > 0; twos--) {
        if (value == number - 1)
            return true;
        value = multiply_mod(value, value, number);
    }
    return false;
}

bool is_prime(uint64_t number)
{
    /* No composite below 2^64 fools all twelve. */
    static const uint64_t witnesses[] = {2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37};
    if (number < 2)
        return false;
    for (size_t i = 0; i < COUNT_OF(witnesses); i++) {
        if (number % witnesses[i] == 0)
            return number == witnesses[i];
    }
    for (size_t i = 0; i < COUNT_OF(witnesses); i++) {
        if (!passes_miller_rabin(number, witnesses[i]))
            return false;
    }
    return true;
}

bool draw_primes(uint64_t primes[2])
{
    /* A fresh draw each time: stepping to the next prime would favour those after long gaps. */
    for (int found = 0; found < 2;) {
        uint64_t candidate;
        if (!random_bytes(&candidate, sizeof candidate))
            return false;
        candidate = candidate >> (64 - PRIME_BITS) | (uint64_t)1 << (PRIME_BITS - 1) | 1;
        if (is_prime(candidate) && (found == 0 || candidate != primes[0]))
            primes[found++] = candidate;
    }
    return true;
}
