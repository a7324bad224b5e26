/* What the AVX2 and AVX-512 kernels do with the grams that passed. */
#pragma once

#include "engine/match/gate_x86.h"

/* The hashes of the four windows from `low` on, and of the four from `high` on. */
ALWAYS_INLINE __m256i window_hashes(const gate *g, unsigned stride, const uint8_t *low,
                                    const uint8_t *high)
{
    const __m256i slide = _mm256_setr_epi32(0x03020100, 0x04030201, 0x05040302, 0x06050403,
                                            0x03020100, 0x04030201, 0x05040302, 0x06050403);
    __m256i hashes = _mm256_setzero_si256();
#pragma GCC unroll 4
    for (unsigned i = 0; i < stride / 2 + (stride < GATE_MAX_STRIDE); i++) {
        size_t offset = g->window_offsets[i];
        __m256i words = stride == GATE_MAX_STRIDE
                            ? sliding_words(low + offset)
                            : _mm256_shuffle_epi8(_mm256_loadu2_m128i((const void *)(high + offset),
                                                                      (const void *)(low + offset)),
                                                  slide);
        words = _mm256_or_si256(words, splat_256(FOLD_32));
        hashes = _mm256_add_epi32(hashes, _mm256_mullo_epi32(words, splat_256(g->window_keys[i])));
    }
    return hashes;
}

/* bloom_holds() for two sets of eight hashes. Each kernel has its own. */
ALWAYS_INLINE unsigned bloom_holds_pair(const bloom *sieve, __m256i first, __m256i second);

/* As gate_pass_windows(). There must be room after `firsts` for three more. */
ALWAYS_INLINE size_t pass_windows(const gate *g, unsigned stride, const uint8_t *data,
                                  uint16_t *firsts, size_t groups, pass_bits *passed,
                                  uint16_t *starts)
{
    const size_t lanes = MAX(stride, 4U); /* Of each group. */
    const size_t groups_at_once = 16 / lanes;
    size_t rounds = (groups + groups_at_once - 1) / groups_at_once;
    memset(firsts + groups, 0, 3 * sizeof *firsts);
    for (size_t i = 0; i < rounds; i++) {
        const uint16_t *next = firsts + i * groups_at_once;
        const uint16_t *later = next + groups_at_once / 2;
        unsigned held =
            bloom_holds_pair(&g->windows, window_hashes(g, stride, data + next[0], data + next[1]),
                             window_hashes(g, stride, data + later[0], data + later[1]));
        passed->by_16[i] = (uint16_t)(stride == 2 ? held & 0x3333 : held);
    }
    size_t found = list_passed(passed, 16 * rounds, 1, starts);
    while (found && starts[found - 1] >= groups * lanes)
        found--;
    for (size_t i = 0; i < found; i++)
        starts[i] = (uint16_t)(firsts[starts[i] / lanes] + starts[i] % lanes);
    return found;
}

/* From the grams that passed to the windows that pass. `count` is a multiple of GATE_STEP. */
ALWAYS_INLINE size_t refine_passed(const gate *g, const uint8_t *data, size_t count,
                                   unsigned stride, pass_bits *passed, bool must_confirm,
                                   uint16_t *starts)
{
    uint16_t strided_firsts[GATE_BLOCK / 2 + 8];
    uint16_t *firsts = stride == 1 ? starts : strided_firsts;
    size_t groups = list_passed(passed, count / stride, stride, firsts);
    if (must_confirm)
        groups = confirm_grams(g, data, firsts, groups, firsts);
    return stride == 1 ? groups : pass_windows(g, stride, data, firsts, groups, passed, starts);
}

/* Gives each stride, and each number of places, a loop of its own. */
#define SPECIALISED_PASS(g, muted, ...)                               \
    ((g)->stride == 8          ? pass_grams(g, 8, muted, __VA_ARGS__) \
     : (g)->stride == 4        ? pass_grams(g, 4, muted, __VA_ARGS__) \
     : (g)->stride == 2        ? pass_grams(g, 2, muted, __VA_ARGS__) \
     : (g)->stride == 1        ? pass_grams(g, 1, muted, __VA_ARGS__) \
     : (g)->nibble_places <= 2 ? pass_nibbles(g, 2, __VA_ARGS__)      \
     : (g)->nibble_places == 3 ? pass_nibbles(g, 3, __VA_ARGS__)      \
                               : pass_nibbles(g, NIBBLE_PLACES, __VA_ARGS__))
