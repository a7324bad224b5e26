/* What the AVX2 and AVX-512 kernels share. Only they are compiled with those instructions. */
#pragma once

#include <immintrin.h>

#include "engine/match/gate.h"

enum { PREFETCH_DISTANCE = 2048 };

/* One bit for each tested gram of a block. */
typedef union {
    uint64_t words[GATE_BLOCK / 64 + 1];
    uint16_t by_16[GATE_BLOCK / 16];
    uint8_t by_8[GATE_BLOCK / 8];
} gram_marks;

ALWAYS_INLINE __m256i splat_256(uint32_t value)
{
    return _mm256_set1_epi32((int)value);
}

ALWAYS_INLINE __m256i load_twice(const void *bytes)
{
    return _mm256_broadcastsi128_si256(_mm_loadu_si128(bytes));
}

/* Shuffles 16 bytes, present in both halves, into the eight words that start at bytes 0 to 7. */
ALWAYS_INLINE __m256i sliding_words(const uint8_t *bytes)
{
    const __m256i slide = _mm256_setr_epi32(0x03020100, 0x04030201, 0x05040302, 0x06050403,
                                            0x07060504, 0x08070605, 0x09080706, 0x0A090807);
    return _mm256_shuffle_epi8(load_twice(bytes), slide);
}

/* The hashes of the eight windows from `first` on. */
ALWAYS_INLINE __m256i window_hashes(const gate *g, unsigned stride, const uint8_t *first)
{
    __m256i hashes = _mm256_setzero_si256();
#pragma GCC unroll 4
    for (unsigned i = 0; i < stride / 2 + (stride < GATE_MAX_STRIDE); i++) {
        __m256i words =
            _mm256_or_si256(sliding_words(first + g->window_offsets[i]), splat_256(FOLD_32));
        hashes = _mm256_add_epi32(hashes, _mm256_mullo_epi32(words, splat_256(g->window_keys[i])));
    }
    return hashes;
}

/* bloom_holds() for two sets of eight hashes. Each kernel has its own. */
ALWAYS_INLINE unsigned bloom_holds_pair(const bloom *sieve, __m256i first, __m256i second);

/*
 * Lists the set bits, times `scale`. Whether a word has a few bits or none is a coin toss to the
 * branch predictor, so four are always written, and the count decides which of them stay.
 */
ALWAYS_INLINE size_t list_marks(gram_marks *marks, size_t bit_count, unsigned scale, uint16_t *into)
{
    memset(&marks->by_8[bit_count / 8], 0, 7);
    size_t found = 0;
    for (size_t base = 0; base < bit_count; base += 64) {
        uint64_t bits = marks->words[base / 64];
        uint16_t *next = into + found;
        found += (size_t)__builtin_popcountll(bits);
        do {
#pragma GCC unroll 4
            for (int i = 0; i < 4; i++, bits = _blsr_u64(bits))
                *next++ = (uint16_t)((base + _tzcnt_u64(bits)) * scale);
        } while (bits);
    }
    return found;
}

/* From the grams that passed to the windows that pass. `count` is a multiple of GATE_STEP. */
ALWAYS_INLINE size_t refine_marks(const gate *g, const uint8_t *data, size_t count, unsigned stride,
                                  gram_marks *marks, uint16_t *starts)
{
    if (stride == 1)
        return list_marks(marks, count, 1, starts);

    uint16_t firsts[GATE_BLOCK / 2 + 8];
    uint16_t kept_firsts[GATE_BLOCK / 2 + 2];
    uint8_t held[GATE_BLOCK / 2 + 2];
    size_t groups = list_marks(marks, count / stride, stride, firsts);
    size_t kept = 0;
    firsts[groups] = 0;
    for (size_t group = 0; group < groups; group += 2) {
        unsigned windows =
            bloom_holds_pair(&g->windows, window_hashes(g, stride, data + firsts[group]),
                             window_hashes(g, stride, data + firsts[group + 1]));
        for (size_t i = group; i < group + 2; i++, windows >>= 8) {
            kept_firsts[kept] = firsts[i];
            held[kept] = (uint8_t)(windows & ((1U << stride) - 1));
            kept += (held[kept] != 0) & (i < groups);
        }
    }
    size_t found = 0;
    for (size_t group = 0; group < kept; group++)
        found = list_bits(held[group], kept_firsts[group], starts, found);
    return found;
}

/* Gives each stride, and each number of places, a loop of its own. */
#define SPECIALISED_PASS(g, ...)                                 \
    ((g)->stride == 8          ? pass_grams(g, 8, __VA_ARGS__)   \
     : (g)->stride == 4        ? pass_grams(g, 4, __VA_ARGS__)   \
     : (g)->stride == 2        ? pass_grams(g, 2, __VA_ARGS__)   \
     : (g)->stride == 1        ? pass_grams(g, 1, __VA_ARGS__)   \
     : (g)->nibble_places <= 2 ? pass_nibbles(g, 2, __VA_ARGS__) \
     : (g)->nibble_places == 3 ? pass_nibbles(g, 3, __VA_ARGS__) \
                               : pass_nibbles(g, NIBBLE_PLACES, __VA_ARGS__))
