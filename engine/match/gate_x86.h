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

/* bloom_holds() for eight hashes, as a bit mask. */
ALWAYS_INLINE unsigned bloom_holds_8(const bloom *sieve, __m256i hashes)
{
    __m256i index = _mm256_srlv_epi32(hashes, splat_256(sieve->shift));
    __m256i words = _mm256_i32gather_epi32((const int *)sieve->words, index, 4);
    __m256i mixed = _mm256_mullo_epi32(hashes, splat_256(sieve->bit_key));
    __m256i first = _mm256_srlv_epi32(words, _mm256_srli_epi32(mixed, 27));
    __m256i second =
        _mm256_srlv_epi32(words, _mm256_and_si256(_mm256_srli_epi32(mixed, 22), splat_256(31)));
    __m256i both = _mm256_slli_epi32(_mm256_and_si256(first, second), 31);
    return (unsigned)_mm256_movemask_ps(_mm256_castsi256_ps(both));
}

/* Which of the eight windows from `first` on are in the window filter. */
ALWAYS_INLINE unsigned windows_held(const gate *g, const uint8_t *first, unsigned word_count)
{
    __m256i hashes = _mm256_setzero_si256();
#pragma GCC unroll 4
    for (unsigned i = 0; i < word_count; i++) {
        __m256i words =
            _mm256_or_si256(sliding_words(first + g->window_offsets[i]), splat_256(FOLD_32));
        hashes = _mm256_add_epi32(hashes, _mm256_mullo_epi32(words, splat_256(g->window_keys[i])));
    }
    return bloom_holds_8(&g->windows, hashes);
}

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

    uint16_t firsts[GATE_BLOCK / 2 + 4];
    uint8_t held[GATE_BLOCK / 2 + 1];
    size_t groups = list_marks(marks, count / stride, stride, firsts);
    size_t kept = 0;
    for (size_t group = 0; group < groups; group++) {
        uint16_t first = firsts[group];
        unsigned windows =
            windows_held(g, data + first, stride / 2 + (stride < 8)) & ((1U << stride) - 1);
        firsts[kept] = first;
        held[kept] = (uint8_t)windows;
        kept += windows != 0;
    }
    size_t found = 0;
    for (size_t group = 0; group < kept; group++)
        found = list_bits(held[group], firsts[group], starts, found);
    return found;
}

/* Calls `pass` with the stride as a constant, so that each stride gets a loop of its own. */
#define WITH_CONSTANT_STRIDE(pass, g, ...)        \
    ((g)->stride == 8   ? pass(g, 8, __VA_ARGS__) \
     : (g)->stride == 4 ? pass(g, 4, __VA_ARGS__) \
     : (g)->stride == 2 ? pass(g, 2, __VA_ARGS__) \
                        : pass(g, 1, __VA_ARGS__))
