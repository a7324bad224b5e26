/* The gate, 16 grams or 64 windows at a time. Needs F, BW and VL, but not VBMI. */
#include "engine/match/gate_x86_grams.h"

ALWAYS_INLINE __m512i splat_512(uint32_t value)
{
    return _mm512_set1_epi32((int)value);
}

ALWAYS_INLINE __m512i load_four_times(const void *bytes)
{
    return _mm512_broadcast_i32x4(_mm_loadu_si128(bytes));
}

/* The 16 words that start `stride` bytes apart, folded. */
ALWAYS_INLINE __m512i strided_words(const uint8_t *bytes, unsigned stride)
{
    __m512i words = _mm512_loadu_si512(bytes);
    if (stride == 8) {
        const __m512i even =
            _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
        words = _mm512_permutex2var_epi32(words, even, _mm512_loadu_si512(bytes + 64));
    } else if (stride < 4) {
        /* Byte shuffles stay within 16-byte lanes, so first bring each lane the bytes it needs. */
        const int s = (int)stride;
        const __m512i spread =
            _mm512_setr_epi32(0, 1, 2, 3, s, s + 1, s + 2, s + 3, 2 * s, 2 * s + 1, 2 * s + 2,
                              2 * s + 3, 3 * s, 3 * s + 1, 3 * s + 2, 3 * s + 3);
        const int word = 0x03020100;
        const int step = 0x01010101 * s;
        const __m512i slide =
            _mm512_set4_epi32(word + 3 * step, word + 2 * step, word + step, word);
        words = _mm512_shuffle_epi8(_mm512_permutexvar_epi32(spread, words), slide);
    }
    return _mm512_or_si512(words, splat_512(FOLD_32));
}

ALWAYS_INLINE __m512i bloom_indices(const bloom *sieve, __m512i hashes)
{
    return _mm512_srlv_epi32(hashes, splat_512(sieve->shift));
}

ALWAYS_INLINE __mmask16 words_hold_16(const bloom *sieve, __m512i words, __m512i hashes)
{
    __m512i mixed = _mm512_mullo_epi32(hashes, splat_512(sieve->bit_key));
    __m512i first = _mm512_rorv_epi32(words, _mm512_srli_epi32(mixed, 27));
    __m512i second = _mm512_rorv_epi32(words, _mm512_srli_epi32(mixed, 22));
    return _mm512_test_epi32_mask(_mm512_and_si512(first, second), splat_512(1));
}

ALWAYS_INLINE __m512i joined(__m256i low, __m256i high)
{
    return _mm512_inserti64x4(_mm512_castsi256_si512(low), high, 1);
}

ALWAYS_INLINE unsigned bloom_holds_pair(const bloom *sieve, __m256i first, __m256i second)
{
    __m512i hashes = joined(first, second);
    return words_hold_16(
        sieve, _mm512_i32gather_epi32(bloom_indices(sieve, hashes), sieve->words, 4), hashes);
}

ALWAYS_INLINE __mmask16 small_filter_holds_16(const gate *g, __m512i hashes)
{
    __m512i all = splat_512(1);
#pragma GCC unroll 4
    for (unsigned i = 0; i < SMALL_FILTER_TABLES; i++) {
        __m512i words = _mm512_permutex2var_epi32(_mm512_loadu_si512(g->small_filter[i]),
                                                  _mm512_srli_epi32(hashes, small_filter_shift(i)),
                                                  _mm512_loadu_si512(g->small_filter[i] + 16));
        all = _mm512_and_si512(
            all, _mm512_rorv_epi32(words, _mm512_srli_epi32(hashes, small_filter_shift(i + 1))));
    }
    return _mm512_test_epi32_mask(all, all);
}

/* The hashes of the 16 grams from number `first` on. */
ALWAYS_INLINE __m512i gram_hashes(const gate *g, unsigned stride, const uint8_t *data, size_t first)
{
    const uint8_t *grams = data + (first + 1) * stride - 1;
    __m512i words = strided_words(grams, stride);
    if (stride == 1)
        words = _mm512_and_si512(words, splat_512(g->gram_mask));
    if (stride == GATE_MAX_STRIDE)
        words = _mm512_xor_si512(words, _mm512_srli_epi32(words, GRAM_SPREAD));
    __m512i hashes = _mm512_mullo_epi32(words, splat_512(g->gram_keys[0]));
    if (stride == 1 && !g->gram_second_word)
        return hashes;
    words = strided_words(grams + g->gram_second_word, stride);
    return _mm512_add_epi32(hashes, _mm512_mullo_epi32(words, splat_512(g->gram_keys[1])));
}

ALWAYS_INLINE void test_in_registers(const gate *g, unsigned stride, const uint8_t *data,
                                     size_t grams, pass_bits *passed)
{
    for (size_t i = 0; i < grams; i += 16) {
        prefetch_for(stride, data, i);
        prefetch_for(stride, data, i + 8);
        passed->by_16[i / 16] = small_filter_holds_16(g, gram_hashes(g, stride, data, i));
    }
}

ALWAYS_INLINE void test_in_memory(const gate *g, unsigned stride, const uint8_t *data, size_t grams,
                                  pass_bits *passed)
{
    __m512i hashes[BATCH / 16];
    _Alignas(__m512i) uint32_t indices[BATCH];
    for (size_t first = 0; first < grams; first += BATCH) {
        size_t count = MIN(grams - first, BATCH);
        for (size_t i = 0; i < count; i += 16) {
            hashes[i / 16] = gram_hashes(g, stride, data, first + i);
            _mm512_store_si512(indices + i, bloom_indices(&g->grams, hashes[i / 16]));
        }
        for (size_t i = 0; i < count; i += 16) {
            prefetch_for(stride, data, first + i);
            prefetch_for(stride, data, first + i + 8);
            __m512i words = joined(eight_words(g->grams.words, indices + i),
                                   eight_words(g->grams.words, indices + i + 8));
            passed->by_16[(first + i) / 16] = words_hold_16(&g->grams, words, hashes[i / 16]);
        }
    }
}

ALWAYS_INLINE size_t pass_grams(const gate *shared, unsigned stride, muted_blanks muted,
                                const uint8_t *data, size_t count, uint16_t *starts)
{
    const gate g = *shared; /* A copy that no store can alias stays in registers. */
    pass_bits passed;
    bool in_registers = g.gram_count <= SMALL_FILTER_MOST;
    if (in_registers)
        test_in_registers(&g, stride, data, count / stride, &passed);
    else
        test_in_memory(&g, stride, data, count / stride, &passed);
    if (stride == 1 && (muted.zeros || muted.spaces))
        clear_blanks(&passed, data, count, g.width, muted);
    return refine_passed(&g, data, count, stride, &passed, in_registers, starts);
}

ALWAYS_INLINE size_t pass_nibbles(const gate *shared, unsigned places, const uint8_t *data,
                                  size_t count, uint16_t *starts)
{
    enum { AND_OF_THREE = 0x80 };
    const gate g = *shared;
    const __m512i nibble = _mm512_set1_epi8(15);
    size_t found = 0;
    for (size_t at = 0; at < count; at += 64) {
        __m512i lanes = _mm512_set1_epi8(-1);
#pragma GCC unroll 4
        for (size_t i = 0; i < places; i++) {
            __m512i bytes = _mm512_loadu_si512(data + at + g.nibble_offsets[i]);
            __m512i low = _mm512_and_si512(bytes, nibble);
            __m512i high = _mm512_and_si512(_mm512_srli_epi16(bytes, 4), nibble);
            lanes = _mm512_ternarylogic_epi32(
                lanes, _mm512_shuffle_epi8(load_four_times(g.low_lanes[i]), low),
                _mm512_shuffle_epi8(load_four_times(g.high_lanes[i]), high), AND_OF_THREE);
        }
        found = list_bits(_mm512_test_epi8_mask(lanes, lanes), at, starts, found);
    }
    return found;
}

size_t gate_avx512(const gate *g, const uint8_t *data, size_t count, muted_blanks muted,
                   uint16_t *starts)
{
    count = round_up(count, GATE_STEP);
    return SPECIALISED_PASS(g, muted, data, count, starts);
}
