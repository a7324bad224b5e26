#include "engine/match/gate.h"

#include <assert.h>

enum {
    SMALLEST_FILTER_LOG2 = 6,
    L1_FILTER_LOG2 = 12,      /* 16 KiB */
    CROWDED_FILTER_LOG2 = 14, /* 64 KiB */
    L2_FILTER_LOG2 = 16,      /* 256 KiB */
    LARGEST_FILTER_LOG2 = 24,
};

/* A filter gets ample room while it fits a cache level, and gets denser rather than outgrow it. */
static size_t plan_filter(bloom *sieve, size_t keys, uint32_t bit_key, bool is_crowded)
{
    unsigned generous = log2_ceiling(keys * 8);
    unsigned fair = MIN(log2_ceiling(keys), is_crowded ? CROWDED_FILTER_LOG2 : L2_FILTER_LOG2);
    unsigned dense = log2_ceiling(keys / (is_crowded ? 6 : 3));
    unsigned size = MAX(MAX(MIN(generous, L1_FILTER_LOG2), fair), dense);
    size = MIN(MAX(size, SMALLEST_FILTER_LOG2), LARGEST_FILTER_LOG2);
    *sieve = (bloom){.shift = 32 - size, .bit_key = bit_key};
    return (size_t)1 << size;
}

/* A lane passes every mixture of its anchors' nibbles, so the narrower they are, the fewer fit. */
static size_t most_for_nibble_gate(unsigned width, bool with_small_filter)
{
    unsigned stride = gate_stride(width);
    if (stride == GATE_MAX_STRIDE)
        return 0;
    if (stride > 1 && with_small_filter)
        return NIBBLE_LANES;
    if (stride == 4 || width < NIBBLE_PLACES)
        return NIBBLE_GATE_MOST / 2;
    return NIBBLE_GATE_MOST;
}

static size_t plan_grams(gate *g, unsigned stride, size_t count, const hash_keys *keys,
                         gate_style style)
{
    unsigned gram = MIN(g->width - stride + 1, 8);
    g->stride = stride;
    g->gram_mask = (uint32_t)window_mask(gram).low;
    g->gram_keys[0] = keys->gate_keys[0];
    if (gram > 4) {
        g->gram_second_word = gram - 4;
        g->gram_keys[1] = keys->gate_keys[1];
    }
    return plan_filter(&g->grams, count * stride, keys->gate_keys[2], style.is_crowded);
}

size_t gate_plan_to_confirm(gate *g, unsigned width, size_t count, const hash_keys *keys,
                            gate_style style)
{
    *g = (gate){.width = width};
    return plan_grams(g, 1, count, keys, style);
}

size_t gate_plan(gate *g, unsigned width, size_t count, const hash_keys *keys, gate_style style)
{
    assert(width >= 1);
    assert(width <= WINDOW_MAX_WIDTH);
    *g = (gate){.width = width};
    unsigned stride = gate_stride(width);
    if (count <= most_for_nibble_gate(width, style.with_small_filter)) {
        g->nibble_places = MIN(width, count <= NIBBLE_LANES ? 3U : NIBBLE_PLACES);
        for (unsigned i = 0; i < NIBBLE_PLACES; i++)
            g->nibble_offsets[i] = MIN(i * (width - 1) / MAX(g->nibble_places - 1, 1), width - 1);
        return 0;
    }

    size_t words = plan_grams(g, stride, count, keys, style);
    if (stride == 1)
        return words;

    for (unsigned i = 0; i < WINDOW_WORDS; i++) {
        g->window_offsets[i] = MIN(4 * i, width - 4);
        g->window_keys[i] = 4 * i < width ? keys->gate_keys[3 + i] : 0;
    }
    return words + plan_filter(&g->windows, count, keys->gate_keys[7], style.is_crowded);
}

void gate_attach(gate *g, uint32_t *words)
{
    g->grams.words = words;
    if (g->stride > 1)
        g->windows.words = words + ((size_t)1 << (32 - g->grams.shift));
}

static void bloom_add(bloom *sieve, uint32_t hash)
{
    sieve->words[hash >> sieve->shift] |= bloom_bits(sieve, hash);
}

static void add_gram(gate *g, uint32_t hash)
{
    bloom_add(&g->grams, hash);
    if (++g->gram_count > SMALL_FILTER_MOST)
        return;
    for (unsigned i = 0; i < SMALL_FILTER_TABLES; i++)
        g->small_filter[i][hash >> small_filter_shift(i) & 31] |=
            1U << (hash >> small_filter_shift(i + 1) & 31);
}

static void add_to_nibble_lane(gate *g, const uint8_t *anchor)
{
    uint8_t lane = (uint8_t)(1U << g->next_lane++ % NIBBLE_LANES);
    for (size_t i = 0; i < NIBBLE_PLACES; i++) {
        unsigned byte = anchor[g->nibble_offsets[i]];
        g->low_lanes[i][byte & 15] |= lane;
        g->high_lanes[i][byte >> 4] |= lane;
        g->high_lanes[i][(byte ^ FOLD_BYTE) >> 4] |= lane;
    }
}

void gate_add(gate *g, const uint8_t *anchor)
{
    if (g->stride == 0)
        add_to_nibble_lane(g, anchor);
    for (unsigned i = 0; i < g->stride; i++)
        add_gram(g, gram_hash(g, anchor + i));
    if (g->stride > 1)
        bloom_add(&g->windows, window_hash(g, anchor));
}
