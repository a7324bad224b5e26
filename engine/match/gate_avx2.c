/* The gate, eight grams or 32 windows at a time. */
#include "engine/match/gate_x86.h"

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

ALWAYS_INLINE unsigned bloom_holds_pair(const bloom *sieve, __m256i first, __m256i second)
{
    return bloom_holds_8(sieve, first) | bloom_holds_8(sieve, second) << 8;
}

ALWAYS_INLINE size_t pass_grams(const gate *shared, unsigned stride, muted_blanks muted,
                                const uint8_t *data, size_t count, uint16_t *starts)
{
    const gate g = *shared; /* A copy that no store can alias stays in registers. */
    pass_bits passed;
    const uint8_t *grams = data + stride - 1;
    for (size_t i = 0; i < count / stride / 8; i++, grams += (size_t)8 * stride) {
        if (stride == GATE_MAX_STRIDE)
            prefetch(grams + PREFETCH_DISTANCE);
        __m256i first = strided_words(grams, stride);
        if (stride == 1)
            first = _mm256_and_si256(first, splat_256(g.gram_mask));
        if (stride == GATE_MAX_STRIDE)
            first = _mm256_xor_si256(first, _mm256_srli_epi32(first, GRAM_SPREAD));
        __m256i second = strided_words(grams + g.gram_second_word, stride);
        __m256i hashes = _mm256_add_epi32(_mm256_mullo_epi32(first, splat_256(g.gram_keys[0])),
                                          _mm256_mullo_epi32(second, splat_256(g.gram_keys[1])));
        passed.by_8[i] = (uint8_t)bloom_holds_8(&g.grams, hashes);
    }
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
