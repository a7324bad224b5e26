/* Seeded random numbers, so that a failing case fails every time. */
#pragma once

#include "base/basics.h"

typedef struct {
    uint64_t state;
} random_source;

static inline uint64_t random_next(random_source *r)
{
    uint64_t value = r->state += 0x9E3779B97F4A7C15U;
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9U;
    value = (value ^ value >> 27) * 0x94D049BB133111EBU;
    return value ^ value >> 31;
}

static inline size_t random_below(random_source *r, size_t bound)
{
    return bound ? random_next(r) % bound : 0;
}

static inline size_t random_between(random_source *r, size_t least, size_t most)
{
    return least + random_below(r, most - least + 1);
}

static inline bool one_in(random_source *r, size_t chances)
{
    return random_below(r, chances) == 0;
}

/* From a small alphabet, with bytes that differ only in the fold bit. Beyond 8 letters, any byte.
 */
static inline uint8_t random_letter(random_source *r, size_t alphabet)
{
    static const uint8_t letters[] = {'a', 'b', 0, 'A', ' ', 0xFF, '1', 0xDF};
    return alphabet <= sizeof letters ? letters[random_below(r, alphabet)]
                                      : (uint8_t)random_next(r);
}

static inline void random_fill(random_source *r, uint8_t *bytes, size_t size, size_t alphabet)
{
    for (size_t i = 0; i < size; i++)
        bytes[i] = random_letter(r, alphabet);
}
