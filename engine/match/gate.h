/*
 * The gate says where a window is worth hashing. It may pass a window that is no anchor, but
 * never holds back one that is.
 *
 * A gram gate tests one q-gram every `stride` bytes against a Bloom filter. With a stride of 4,
 * the anchor "abcdefgh" puts abcde, bcdef, cdefg and defgh into the filter, and wherever it lies
 * in a file, one of the four falls on a tested position:
 *
 *     file      . . . . . a b c d e f g h . .
 *     tested          ^       ^       ^          "cdefg" passes
 *     windows           ^ ^ ^ ^                  so one of these four may be an anchor
 *
 * A second filter, of whole windows, then says which. It matters because real files are full of
 * grams that some anchor holds too.
 *
 * A look-up in memory is the most expensive step. So where there are few grams, a kernel with wide
 * enough shuffles first tests them against a small filter that it holds in registers.
 *
 * Short anchors allow no long stride, and a table look-up for every byte is slow. While they are
 * few, a nibble gate tests four bytes of every window with in-register shuffles instead. It has
 * eight lanes, and stops being selective once each holds more than a few anchors.
 */
#pragma once

#include "engine/match/fingerprint.h"

enum {
    GATE_BLOCK = 8192,   /* Windows in one call. The bytes stay in L1 for the next bucket. */
    GATE_STEP = 128,     /* Kernels round the count of windows up to this... */
    GATE_OVERREAD = 256, /* ...and so may read this many bytes past the last one's start. */
    GATE_MAX_STRIDE = 8,
    NIBBLE_PLACES = 4,
    NIBBLE_LANES = 8,
    NIBBLE_GATE_MOST = 4 * NIBBLE_LANES,
    GRAM_SPREAD = 15,
    WINDOW_WORDS = 4,
    SMALL_FILTER_TABLES = 4,
    SMALL_FILTER_MOST = 1024, /* Grams. With that many, it passes one in six. */
};

/* Each key sets two bits of one word, so a test is one load. */
typedef struct {
    uint32_t *words;
    unsigned shift; /* From a hash to its word. */
    uint32_t bit_key;
} bloom;

typedef struct {
    unsigned width;
    unsigned stride; /* 0 for a nibble gate. */

    /* A gram is hashed as two 32-bit words, which overlap if it is shorter than 8 bytes. */
    bloom grams;
    uint32_t gram_mask;
    unsigned gram_second_word;
    uint32_t gram_keys[2];
    size_t gram_count;
    uint32_t small_filter[SMALL_FILTER_TABLES][32]; /* Each gram sets one bit of each table. */

    bloom windows; /* Only with a stride above 1. */
    unsigned window_offsets[WINDOW_WORDS];
    uint32_t window_keys[WINDOW_WORDS];

    unsigned nibble_places; /* How many are worth testing. The others repeat the last. */
    unsigned nibble_offsets[NIBBLE_PLACES];
    uint8_t low_lanes[NIBBLE_PLACES][16];
    uint8_t high_lanes[NIBBLE_PLACES][16];
    unsigned next_lane;
} gate;

/* The longest stride that leaves grams of five bytes. Shorter grams are everywhere. */
static inline unsigned gate_stride(unsigned width)
{
    return width >= 12 ? 8 : width >= 8 ? 4 : width >= 6 ? 2 : 1;
}

static inline unsigned gate_gram_size(unsigned width)
{
    return MIN(width - gate_stride(width) + 1, 8);
}

typedef struct {
    bool with_small_filter;
    bool is_crowded; /* It shares the cache with other large gates, and must make do with less. */
} gate_style;

/* Plans a gate for `count` anchors. Returns how many zeroed words gate_attach() needs. */
size_t gate_plan(gate *g, unsigned width, size_t count, const hash_keys *keys, gate_style style);
/* The same for a gate that only confirms what another has passed. */
size_t gate_plan_to_confirm(gate *g, unsigned width, size_t count, const hash_keys *keys,
                            gate_style style);
void gate_attach(gate *g, uint32_t *words);

/* Reads WINDOW_MAX_WIDTH bytes. */
void gate_add(gate *g, const uint8_t *anchor);

/* Runs of zeros or spaces are the commonest candidates. A kernel may leave out muted ones. */
typedef struct {
    bool zeros;
    bool spaces;
} muted_blanks;

/*
 * Lists, in order, those of the first `count` windows at `data` that pass. A few just beyond
 * `count` may be listed too. `starts` has room for GATE_BLOCK + GATE_STEP.
 */
typedef size_t gate_kernel(const gate *g, const uint8_t *data, size_t count, muted_blanks muted,
                           uint16_t *starts);

gate_kernel gate_portable, gate_avx2, gate_avx512, gate_neon;

/* The second filter in plain C. It tests `stride` windows from each of `firsts`. */
size_t gate_pass_windows(const gate *g, const uint8_t *data, const uint16_t *firsts, size_t groups,
                         uint16_t *starts);

static inline uint32_t bloom_bits(const bloom *sieve, uint32_t hash)
{
    uint32_t mixed = hash * sieve->bit_key;
    return 1U << (mixed >> 27) | 1U << (mixed >> 22 & 31);
}

static inline bool bloom_holds(const bloom *sieve, uint32_t hash)
{
    uint32_t bits = bloom_bits(sieve, hash);
    return (sieve->words[hash >> sieve->shift] & bits) == bits;
}

/* A table's word is chosen by one of a hash's top fields of five bits, and its bit by the next. */
static inline unsigned small_filter_shift(unsigned field)
{
    return 27 - 5 * (field % SMALL_FILTER_TABLES);
}

/* Multiplying only moves bits upwards. The shift keeps two top bytes from cancelling out. */
static inline uint32_t gram_hash(const gate *g, const uint8_t *gram)
{
    uint32_t first = (load32(gram) | FOLD_32) & g->gram_mask;
    if (g->stride == GATE_MAX_STRIDE)
        first ^= first >> GRAM_SPREAD;
    return first * g->gram_keys[0] +
           (load32(gram + g->gram_second_word) | FOLD_32) * g->gram_keys[1];
}

static inline uint32_t window_hash(const gate *g, const uint8_t *window)
{
    uint32_t hash = 0;
    for (size_t i = 0; i < WINDOW_WORDS; i++)
        hash += (load32(window + g->window_offsets[i]) | FOLD_32) * g->window_keys[i];
    return hash;
}

/* Keeps those of the `count` groups at `firsts` whose gram is in the filter. `kept` may be
 * `firsts`. */
ALWAYS_INLINE size_t confirm_grams(const gate *g, const uint8_t *data, const uint16_t *firsts,
                                   size_t count, uint16_t *kept)
{
    size_t found = 0;
    for (size_t i = 0; i < count; i++) {
        size_t first = firsts[i];
        kept[found] = (uint16_t)first;
        found += bloom_holds(&g->grams, gram_hash(g, data + first + g->stride - 1));
    }
    return found;
}

/* Appends `base` + i for each set bit i. */
ALWAYS_INLINE size_t list_bits(uint64_t bits, size_t base, uint16_t *into, size_t count)
{
    for (; bits; bits &= bits - 1)
        into[count++] = (uint16_t)(base + (size_t)__builtin_ctzll(bits));
    return count;
}
