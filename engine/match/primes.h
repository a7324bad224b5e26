/* Random primes for the double hash. */
#pragma once

#include "base/basics.h"

enum { PRIME_BITS = 61 };

__extension__ typedef unsigned __int128 uint128;

static inline uint64_t multiply_mod(uint64_t a, uint64_t b, uint64_t modulus)
{
    return (uint64_t)((uint128)a * b % modulus);
}

uint64_t power_mod(uint64_t base, uint64_t exponent, uint64_t modulus);

/* Exact for every 64-bit number. */
bool is_prime(uint64_t number);

/* Draws two distinct primes of PRIME_BITS bits. Fails only if the kernel gives no randomness. */
bool draw_primes(uint64_t primes[2]);
