/* The byte gate, twice 64 windows at a time. Needs AVX-512 with VBMI, and GFNI. */
#include "engine/match/byte_gate.h"
#include "engine/match/gate_x86.h"

enum { OR_THEN_XOR = 0x56, OR_OF_THREE = 0xFE };

/* 64 windows on their way through the levels. See byte_gate_add() for one. */
typedef struct {
    __m512i index;
    __m512i step;
    __m512i lane; /* Becomes 0 at the first level that does not have it. */
    __mmask64 table_bits[2];
} windows;

ALWAYS_INLINE windows hash_windows(const byte_gate *g, const uint8_t *data, __mmask64 blanks_pass)
{
    const __m512i fold = _mm512_set1_epi8(FOLD_BYTE);
    __m512i place[BYTE_PLACES];
    __m512i mixed[BYTE_PLACES];
#pragma GCC unroll 4
    for (size_t i = 0; i < BYTE_PLACES; i++) {
        place[i] = _mm512_loadu_si512(data + g->offsets[i]);
        mixed[i] = _mm512_gf2p8affine_epi64_epi8(place[i],
                                                 _mm512_set1_epi64((long long)g->matrices[i]), 0);
    }
    /* Files are full of blanks, so those must not pass by chance. */
    __m512i any = _mm512_ternarylogic_epi32(place[0], place[1], place[2], OR_OF_THREE) | place[3];
    __mmask64 may_pass = _mm512_test_epi8_mask(any, ~fold) | blanks_pass;
    __m512i choice = mixed[0] ^ mixed[2];
    return (windows){
        _mm512_ternarylogic_epi32(place[0], fold, mixed[1], OR_THEN_XOR),
        _mm512_ternarylogic_epi32(place[2], fold, mixed[3], OR_THEN_XOR),
        _mm512_maskz_permutexvar_epi8(may_pass, choice,
                                      _mm512_set1_epi64((long long)0x8040201008040201U)),
        {_mm512_test_epi8_mask(choice, _mm512_set1_epi8(8)),
         _mm512_test_epi8_mask(choice, _mm512_set1_epi8(16))},
    };
}

/* Loads tables for two look-ups. Left to itself, gcc loads them for each, and loads are scarce. */
ALWAYS_INLINE void load_tables(const uint8_t *bytes, size_t count, __m512i *halves)
{
#pragma GCC unroll 8
    for (size_t i = 0; i < 2 * count; i++) {
        halves[i] = _mm512_load_si512(bytes + i * sizeof *halves);
        __asm__("" : "+v"(halves[i]));
    }
}

ALWAYS_INLINE __m512i look_up(const __m512i table[2], const windows *w)
{
    return _mm512_permutex2var_epi8(table[0], w->index, table[1]);
}

ALWAYS_INLINE __m512i look_up_in_either(const __m512i *tables, const windows *w)
{
    return _mm512_mask_blend_epi8(w->table_bits[0], look_up(tables, w), look_up(tables + 2, w));
}

ALWAYS_INLINE void pass_level(const __m512i *tables, size_t count, windows *w)
{
    if (count == 1)
        w->lane &= look_up(tables, w);
    else if (count == 2)
        w->lane &= look_up_in_either(tables, w);
    else
        w->lane &= _mm512_mask_blend_epi8(w->table_bits[1], look_up_in_either(tables, w),
                                          look_up_in_either(tables + 4, w));
    w->index = _mm512_add_epi8(w->index, w->step);
}

ALWAYS_INLINE void test_windows(const byte_gate *restrict g, unsigned tables_in_level,
                                const uint8_t *data, size_t count, uint64_t *restrict passed)
{
    const __mmask64 blanks_pass = g->passes_blanks ? UINT64_MAX : 0;
    for (size_t at = 0; at < count; at += GATE_STEP) {
        __builtin_prefetch(data + at + PREFETCH_DISTANCE, 0, 2);
        __builtin_prefetch(data + at + PREFETCH_DISTANCE + 64, 0, 2);
        windows low = hash_windows(g, data + at, blanks_pass);
        windows high = hash_windows(g, data + at + 64, blanks_pass);
        for (size_t level = 0; level < g->level_count; level++) {
            __m512i tables[2 * BYTE_TABLES_MOST];
            load_tables(g->tables[level * tables_in_level], tables_in_level, tables);
            pass_level(tables, tables_in_level, &low);
            pass_level(tables, tables_in_level, &high);
        }
        *passed++ = _mm512_test_epi8_mask(low.lane, low.lane);
        *passed++ = _mm512_test_epi8_mask(high.lane, high.lane);
    }
}

size_t byte_gate_vbmi(const byte_gate *g, const uint8_t *data, size_t count, muted_blanks muted,
                      uint16_t *starts)
{
    pass_bits passed;
    count = round_up(count, GATE_STEP);
    if (g->tables_in_level == 1)
        test_windows(g, 1, data, count, passed.words);
    else if (g->tables_in_level == 2)
        test_windows(g, 2, data, count, passed.words);
    else
        test_windows(g, BYTE_TABLES_MOST, data, count, passed.words);
    if (g->passes_blanks && (muted.zeros || muted.spaces))
        clear_blanks(&passed, data, count, g->width, muted);
    return list_passed(&passed, count, 1, starts);
}
