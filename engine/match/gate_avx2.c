/* The gate, eight grams or 32 windows at a time. */
#include "engine/match/gate_x86_grams.h"

/* The eight words that start `stride` bytes apart, folded. */
ALWAYS_INLINE __m256i strided_words(const uint8_t *bytes, unsigned stride)
{
    __m256i words;
    if (stride == 8) {
        __m256 even = _mm256_shuffle_ps(_mm256_castsi256_ps(load_256(bytes)),
                                        _mm256_castsi256_ps(load_256(bytes + 32)), 0x88);
        words = _mm256_permute4x64_epi64(_mm256_castps_si256(even), 0xD8);
    } else if (stride == 4) {
        words = load_256(bytes);
    } else if (stride == 2) {
        const __m256i slide = _mm256_setr_epi32(0x03020100, 0x05040302, 0x07060504, 0x09080706,
                                                0x03020100, 0x05040302, 0x07060504, 0x09080706);
        words = _mm256_shuffle_epi8(_mm256_permute4x64_epi64(load_256(bytes), 0x94), slide);
    } else {
        words = sliding_words(bytes);
    }
    return _mm256_or_si256(words, splat_256(FOLD_32));
}

ALWAYS_INLINE __m256i bloom_indices(const bloom *sieve, __m256i hashes)
{
    return _mm256_srlv_epi32(hashes, splat_256(sieve->shift));
}

/* bloom_holds() for eight hashes and their words, as a bit mask. */
ALWAYS_INLINE unsigned words_hold_8(const bloom *sieve, __m256i words, __m256i hashes)
{
    __m256i mixed = _mm256_mullo_epi32(hashes, splat_256(sieve->bit_key));
    __m256i first = _mm256_srlv_epi32(words, _mm256_srli_epi32(mixed, 27));
    __m256i second =
        _mm256_srlv_epi32(words, _mm256_and_si256(_mm256_srli_epi32(mixed, 22), splat_256(31)));
    __m256i both = _mm256_slli_epi32(_mm256_and_si256(first, second), 31);
    return (unsigned)_mm256_movemask_ps(_mm256_castsi256_ps(both));
}

ALWAYS_INLINE unsigned bloom_holds_8(const bloom *sieve, __m256i hashes)
{
    return words_hold_8(
        sieve, _mm256_i32gather_epi32((const int *)sieve->words, bloom_indices(sieve, hashes), 4),
        hashes);
}

ALWAYS_INLINE unsigned bloom_holds_pair(const bloom *sieve, __m256i first, __m256i second)
{
    return bloom_holds_8(sieve, first) | bloom_holds_8(sieve, second) << 8;
}

/* The hashes of the eight grams from number `first` on. */
ALWAYS_INLINE __m256i gram_hashes(const gate *g, unsigned stride, const uint8_t *data, size_t first)
{
    const uint8_t *grams = data + (first + 1) * stride - 1;
    __m256i words = strided_words(grams, stride);
    if (stride == 1)
        words = _mm256_and_si256(words, splat_256(g->gram_mask));
    if (stride == GATE_MAX_STRIDE)
        words = _mm256_xor_si256(words, _mm256_srli_epi32(words, GRAM_SPREAD));
    __m256i second = strided_words(grams + g->gram_second_word, stride);
    return _mm256_add_epi32(_mm256_mullo_epi32(words, splat_256(g->gram_keys[0])),
                            _mm256_mullo_epi32(second, splat_256(g->gram_keys[1])));
}

ALWAYS_INLINE void test_grams(const gate *g, unsigned stride, const uint8_t *data, size_t grams,
                              pass_bits *passed)
{
    __m256i hashes[BATCH / 8];
    _Alignas(__m256i) uint32_t indices[BATCH];
    for (size_t first = 0; first < grams; first += BATCH) {
        size_t count = MIN(grams - first, BATCH);
        for (size_t i = 0; i < count; i += 8) {
            hashes[i / 8] = gram_hashes(g, stride, data, first + i);
            _mm256_store_si256((void *)(indices + i), bloom_indices(&g->grams, hashes[i / 8]));
        }
        for (size_t i = 0; i < count; i += 8) {
            prefetch_for(stride, data, first + i);
            passed->by_8[(first + i) / 8] = (uint8_t)words_hold_8(
                &g->grams, eight_words(g->grams.words, indices + i), hashes[i / 8]);
        }
    }
}

ALWAYS_INLINE size_t pass_grams(const gate *shared, unsigned stride, muted_blanks muted,
                                const uint8_t *data, size_t count, uint16_t *starts)
{
    const gate g = *shared; /* A copy that no store can alias stays in registers. */
    pass_bits passed;
    test_grams(&g, stride, data, count / stride, &passed);
    if (stride == 1 && (muted.zeros || muted.spaces))
        clear_blanks(&passed, data, count, g.width, muted);
    return refine_passed(&g, data, count, stride, &passed, false, starts);
}

ALWAYS_INLINE size_t pass_nibbles(const gate *shared, unsigned places, const uint8_t *data,
                                  size_t count, uint16_t *starts)
{
    const gate g = *shared;
    const __m256i nibble = _mm256_set1_epi8(15);
    size_t found = 0;
    for (size_t at = 0; at < count; at += 32) {
        __m256i lanes = _mm256_set1_epi8(-1);
#pragma GCC unroll 4
        for (size_t i = 0; i < places; i++) {
            __m256i bytes = load_256(data + at + g.nibble_offsets[i]);
            __m256i low = _mm256_and_si256(bytes, nibble);
            __m256i high = _mm256_and_si256(_mm256_srli_epi16(bytes, 4), nibble);
            lanes = _mm256_and_si256(lanes, _mm256_shuffle_epi8(load_twice(g.low_lanes[i]), low));
            lanes = _mm256_and_si256(lanes, _mm256_shuffle_epi8(load_twice(g.high_lanes[i]), high));
        }
        __m256i empty = _mm256_cmpeq_epi8(lanes, _mm256_setzero_si256());
        found = list_bits(~(uint32_t)_mm256_movemask_epi8(empty), at, starts, found);
    }
    return found;
}

size_t gate_avx2(const gate *g, const uint8_t *data, size_t count, muted_blanks muted,
                 uint16_t *starts)
{
    count = round_up(count, GATE_STEP);
    return SPECIALISED_PASS(g, muted, data, count, starts);
}
