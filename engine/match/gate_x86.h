/* What the kernels for x86 share. Only they are compiled with those instructions. */
#pragma once

#include <immintrin.h>

#include "engine/match/gate.h"

enum {
    PREFETCH_DISTANCE = 4096,
    BATCH = 256, /* Grams that are hashed before the first of them is looked up. */
};

/* One bit for each gram or window, set if it passed. A stride of 2 leaves half of them unused. */
typedef union {
    uint64_t words[2 * GATE_BLOCK / 64 + 1];
    uint32_t by_32[2 * GATE_BLOCK / 32];
    uint16_t by_16[2 * GATE_BLOCK / 16 + 1];
    uint8_t by_8[2 * GATE_BLOCK / 8 + 8];
} pass_bits;

/*
 * The pass with the longest stride comes first, and can hide the wait for memory. Only into L2,
 * since a fetch into L1 holds one of the few buffers that the look-ups need.
 */
ALWAYS_INLINE void prefetch_for(unsigned stride, const uint8_t *data, size_t gram)
{
    if (stride == GATE_MAX_STRIDE)
        __builtin_prefetch(data + gram * stride + PREFETCH_DISTANCE, 0, 2);
}

ALWAYS_INLINE __m256i splat_256(uint32_t value)
{
    return _mm256_set1_epi32((int)value);
}

ALWAYS_INLINE __m256i load_256(const uint8_t *bytes)
{
    return _mm256_loadu_si256((const void *)bytes);
}

ALWAYS_INLINE __m256i load_twice(const void *bytes)
{
    return _mm256_broadcastsi128_si256(_mm_loadu_si128(bytes));
}

/*
 * A gather does the same, but takes half as long again on AMD's processors, and several times as
 * long on those of Intel's whose microcode guards against Downfall.
 */
ALWAYS_INLINE __m256i eight_words(const uint32_t *words, const uint32_t *indices)
{
    __m128i halves[2];
#pragma GCC unroll 2
    for (size_t i = 0; i < 2; i++, indices += 4) {
        halves[i] = _mm_cvtsi32_si128((int)words[indices[0]]);
        halves[i] = _mm_insert_epi32(halves[i], (int)words[indices[1]], 1);
        halves[i] = _mm_insert_epi32(halves[i], (int)words[indices[2]], 2);
        halves[i] = _mm_insert_epi32(halves[i], (int)words[indices[3]], 3);
    }
    return _mm256_set_m128i(halves[1], halves[0]);
}

/* Shuffles 16 bytes, present in both halves, into the eight words that start at bytes 0 to 7. */
ALWAYS_INLINE __m256i sliding_words(const uint8_t *bytes)
{
    const __m256i slide = _mm256_setr_epi32(0x03020100, 0x04030201, 0x05040302, 0x06050403,
                                            0x07060504, 0x08070605, 0x09080706, 0x0A090807);
    return _mm256_shuffle_epi8(load_twice(bytes), slide);
}

/*
 * Lists the set bits, times `scale`. Whether a word has a few bits or none is a coin toss to the
 * branch predictor. So the empty words are first weeded out without a branch, and of the others
 * four bits are always written, and the count decides which of them stay.
 */
ALWAYS_INLINE size_t list_passed(pass_bits *passed, size_t bit_count, unsigned scale,
                                 uint16_t *into)
{
    memset(&passed->by_8[bit_count / 8], 0, 7);
    uint16_t used[COUNT_OF(passed->words) + 1];
    size_t used_count = 0;
    for (size_t word = 0; 64 * word < bit_count; word++) {
        used[used_count] = (uint16_t)word;
        used_count += passed->words[word] != 0;
    }
    size_t found = 0;
    for (const uint16_t *word = used; word < used + used_count; word++) {
        uint64_t bits = passed->words[*word];
        uint16_t *next = into + found;
        found += (size_t)__builtin_popcountll(bits);
        do {
#pragma GCC unroll 4
            for (int i = 0; i < 4; i++, bits = _blsr_u64(bits))
                *next++ = (uint16_t)((*word * (size_t)64 + _tzcnt_u64(bits)) * scale);
        } while (bits);
    }
    return found;
}

/* Clears the bits of windows that are a muted run. Only for a stride of 1 (at most five bytes). */
ALWAYS_INLINE void clear_blanks(pass_bits *passed, const uint8_t *data, size_t count,
                                unsigned width, muted_blanks muted)
{
    const __m256i blank = _mm256_set1_epi8(muted.zeros ? 0 : ' ');
    const __m256i other_blank = _mm256_set1_epi8(muted.spaces ? ' ' : 0);
    for (size_t i = 0; i < count / 32; i++, data += 32) {
        __m256i first = load_256(data);
        __m256i runs =
            _mm256_or_si256(_mm256_cmpeq_epi8(first, blank), _mm256_cmpeq_epi8(first, other_blank));
#pragma GCC unroll 4
        for (unsigned place = 1; place <= 4; place++)
            runs = _mm256_and_si256(
                runs, _mm256_cmpeq_epi8(first, load_256(data + MIN(place, width - 1))));
        passed->by_32[i] &= ~(uint32_t)_mm256_movemask_epi8(runs);
    }
}
