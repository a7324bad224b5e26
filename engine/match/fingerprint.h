/*
 * The double hash. A window of up to 16 bytes is read as one little-endian number, and its
 * fingerprint is that number modulo each of two secret primes.
 *
 * Two different windows collide only if both primes divide their difference. A number below
 * 2^128 has at most two prime factors of 61 bits, out of about 2^54 such primes, so nobody who
 * does not know the primes can prepare a collision.
 *
 * The same value can be computed in two ways, neither of which divides: directly, eight bytes a
 * step, and by rolling the previous window's value one byte on.
 */
#pragma once

#include "engine/match/primes.h"

enum { WINDOW_MAX_WIDTH = 16 };

/*
 * Windows are hashed with this bit set in every byte, so one set serves patterns that ignore case
 * and patterns that do not. Verification tells them apart.
 */
#define FOLD_BYTE 0x20U
#define FOLD_32 0x20202020U
#define FOLD_64 0x2020202020202020U

typedef struct {
    uint64_t low;
    uint64_t high;
} folded_window;

typedef struct {
    uint64_t residues[2];
} fingerprint;

typedef struct {
    uint64_t prime;
    uint64_t inverse;                       /* Of the prime, modulo 2^64. */
    uint64_t radix;                         /* 2^64 modulo the prime. */
    uint64_t radix_squared;                 /* 2^128 modulo the prime. */
    uint64_t divided[256];                  /* byte / 256, modulo the prime. */
    uint64_t placed[WINDOW_MAX_WIDTH][256]; /* byte * 256^place, modulo the prime. */
} modulus;

/* Every secret of one database. Never logged or stored. */
typedef struct {
    modulus moduli[2];
    uint64_t slot_keys[2];
    uint32_t gate_keys[8];
    uint64_t byte_keys[4];
} hash_keys;

/* Draws new random primes and keys. */
bool hash_keys_draw(hash_keys *keys);

/* Replaces the primes. Any two odd ones of at most PRIME_BITS bits give exact results. */
void hash_keys_set_primes(hash_keys *keys, const uint64_t primes[2]);

/* All ones in the first `width` bytes. */
static inline folded_window window_mask(unsigned width)
{
    uint128 ones = ~(uint128)0 >> (8 * (WINDOW_MAX_WIDTH - width));
    return (folded_window){(uint64_t)ones, (uint64_t)(ones >> 64)};
}

/* Reads WINDOW_MAX_WIDTH bytes, whatever the mask. */
static inline folded_window window_at(const uint8_t *bytes, folded_window mask)
{
    return (folded_window){(load64(bytes) | FOLD_64) & mask.low,
                           (load64(bytes + 8) | FOLD_64) & mask.high};
}

static inline bool windows_equal(folded_window a, folded_window b)
{
    return ((a.low ^ b.low) | (a.high ^ b.high)) == 0;
}

/* `value` modulo `bound`, for values below twice that. */
static inline uint64_t reduce_once(uint64_t value, uint64_t bound)
{
    return MIN(value, value - bound);
}

/* `sum` / 2^64 modulo the prime, for sums below 2^65 times the prime. */
static inline uint64_t montgomery_reduce(const modulus *m, uint128 sum)
{
    uint64_t cancelled = (uint64_t)((uint128)((uint64_t)sum * m->inverse) * m->prime >> 64);
    return reduce_once(reduce_once((uint64_t)(sum >> 64), m->prime) + m->prime - cancelled,
                       m->prime);
}

/* The reduction divides by 2^64, so each word is first multiplied by one radix too many. */
static inline uint64_t residue_of(const modulus *m, folded_window window)
{
    return montgomery_reduce(m, (uint128)window.low * m->radix +
                                    (uint128)window.high * m->radix_squared);
}

/* (residue - leaving) / 256 + entering * 256^(width - 1) */
static inline uint64_t residue_rolled(const modulus *m, uint64_t residue, unsigned width,
                                      uint8_t leaving, uint8_t entering)
{
    uint64_t change =
        m->prime - m->divided[leaving | FOLD_BYTE] + m->placed[width - 1][entering | FOLD_BYTE];
    uint64_t sum = (residue >> 8) + m->divided[residue & 0xFF] + change;
    return reduce_once(reduce_once(sum, 2 * m->prime), m->prime);
}

static inline fingerprint fingerprint_of(const hash_keys *keys, folded_window window)
{
    return (fingerprint){
        {residue_of(&keys->moduli[0], window), residue_of(&keys->moduli[1], window)}};
}

/* From the fingerprint of the window at `bytes` to that of the window at `bytes + 1`. */
static inline fingerprint fingerprint_rolled(const hash_keys *keys, fingerprint print,
                                             const uint8_t *bytes, unsigned width)
{
    return (fingerprint){{
        residue_rolled(&keys->moduli[0], print.residues[0], width, bytes[0], bytes[width]),
        residue_rolled(&keys->moduli[1], print.residues[1], width, bytes[0], bytes[width]),
    }};
}
