/* Sorts anchors into buckets, and plans and fills their gates and sets. */
#include <assert.h>
#include <stdlib.h>

#include "base/vector.h"
#include "engine/match/bucket.h"

#define L2_CACHE MIB

enum { FEW_ANCHORS = 64 }; /* With so few, one pass for all widths beats a long stride for some. */

static folded_window window_of_anchor(const anchor *a)
{
    uint8_t padded[WINDOW_MAX_WIDTH] = {0};
    memcpy(padded, a->bytes, a->width);
    return window_at(padded, window_mask(a->width));
}

/* Entries fill from the back, so that a twin is always further on. */
static void bucket_add(const hash_keys *keys, bucket *b, const anchor *added)
{
    assert(b->unfilled > 0);
    folded_window window = window_of_anchor(added);
    const uint8_t *padded = (const uint8_t *)&window;
    fingerprint print = fingerprint_of(keys, window);
    uint32_t *slot = find_slot(keys, b, print, padded, &(match_counters){0});
    uint32_t number = (uint32_t)b->unfilled--;
    uint32_t twin = *slot ? (*slot & b->entry_mask) - number : 0;
    b->entries[number - 1] = (anchor_entry){print, window, added->id, twin};
    *slot = first_probe(keys, b, print).tag | number;
    if (!twin)
        gate_add(b->gate, padded);
    if (!twin && b->front)
        byte_gate_add(b->front, padded);
}

/* Gives every bucket its share of one allocation. */
static bool lay_out_tables(matcher *m, const size_t *gate_words)
{
    size_t size = 0;
    for (size_t i = 0; i < m->bucket_count; i++) {
        const bucket *b = &m->buckets[i];
        size += (gate_words[i] + ((size_t)1 << b->slot_bits)) * sizeof(uint32_t) +
                b->unfilled * sizeof(anchor_entry);
    }
    uint32_t *next = m->tables = allocate_scattered(size);
    if (!next)
        return false;
    for (size_t i = 0; i < m->bucket_count; i++) {
        bucket *b = &m->buckets[i];
        gate_attach(&b->own_gate, next);
        b->slots = next + gate_words[i];
        b->entries = (void *)(b->slots + ((size_t)1 << b->slot_bits));
        next = (void *)(b->entries + b->unfilled);
    }
    return true;
}

/*
 * Counts the different anchors of one width, since many signatures may share a short one. The count
 * is exact only while it matters for the kind of gate. Beyond that it is `of_width`, their total.
 */
static size_t count_distinct(const anchor *anchors, size_t count, unsigned width, size_t of_width)
{
    folded_window seen[NIBBLE_GATE_MOST + 1];
    size_t distinct = 0;
    if (gate_stride(width) == GATE_MAX_STRIDE)
        return of_width;
    for (size_t i = 0; i < count; i++) {
        if (anchors[i].width != width)
            continue;
        seen[distinct] = window_of_anchor(&anchors[i]);
        size_t at = 0;
        while (!windows_equal(seen[at], seen[distinct]))
            at++;
        if (at == distinct)
            distinct++;
        if (distinct == COUNT_OF(seen))
            return of_width;
    }
    return distinct ? distinct : of_width;
}

static bool has_blank_looking_anchor(const anchor *anchors, size_t count, unsigned width,
                                     unsigned gate_width)
{
    for (size_t i = 0; i < count; i++) {
        if (anchors[i].width == width && looks_blank_to_byte_gate(anchors[i].bytes, gate_width))
            return true;
    }
    return false;
}

/* Whether the bucket can go behind a byte gate of this width, which has `taken` anchors already. */
static bool can_join_front(const bucket *b, unsigned gate_width, size_t taken,
                           const anchor *anchors, size_t count)
{
    unsigned longest_stride = (taken ? 4U : 2U) * (count <= FEW_ANCHORS ? 2 : 1);
    bool is_worth_it =
        gate_stride(b->width) <= longest_stride && (!taken || gate_width >= BYTE_PLACES);
    if (!is_worth_it || taken + b->distinct > BYTE_GATE_MOST)
        return false;
    /* Blanks can be muted only where they are a whole anchor. Others would pass all the time. */
    bool can_mute = !taken && gate_stride(b->width) == 1;
    return can_mute || !has_blank_looking_anchor(anchors, count, b->width, gate_width);
}

/* Puts byte gates in front of the buckets of short anchors, unless a nibble gate is enough. */
static bool plan_fronts(matcher *m, const anchor *anchors, size_t count)
{
    for (size_t end = m->bucket_count; end > 0;) {
        unsigned width = m->buckets[end - 1].width;
        size_t first = end;
        size_t taken = 0;
        while (first > 0 && can_join_front(&m->buckets[first - 1], width, taken, anchors, count))
            taken += m->buckets[--first].distinct;
        byte_gate *front = NULL;
        bool saves_a_pass = first < end && gate_stride(m->buckets[first].width) == GATE_MAX_STRIDE;
        if ((taken > NIBBLE_LANES || saves_a_pass) &&
            !(front = byte_gate_new(width, taken, m->keys)))
            return false;
        for (size_t i = first; i < end; i++)
            m->buckets[i].front = front;
        end = MIN(first, end - 1);
    }
    return true;
}

/*
 * A pass costs the same for one anchor as for eight, so neighbouring buckets with that few between
 * them share the narrowest one's nibble gate. Sets the words that each bucket's own gate needs, and
 * returns their size in all.
 */
static size_t plan_gates(matcher *m, gate_style style, size_t *gate_words)
{
    bucket *owner = NULL;
    size_t shared = 0;
    size_t size = 0;
    for (size_t i = m->bucket_count; i-- > 0;) {
        bucket *b = &m->buckets[i];
        bool joins = owner && owner->width >= NIBBLE_PLACES && !owner->front && !b->front &&
                     gate_stride(b->width) < GATE_MAX_STRIDE &&
                     shared + b->distinct <= NIBBLE_LANES;
        if (joins) {
            shared += b->distinct;
        } else {
            owner = b;
            shared = b->distinct;
            gate_words[i] = (b->front ? gate_plan_to_confirm : gate_plan)(
                &b->own_gate, b->width, b->distinct, m->keys, style);
        }
        b->gate = &owner->own_gate;
        size += gate_words[i] * sizeof(uint32_t);
    }
    return size;
}

matcher *matcher_new(const anchor *anchors, size_t count, const hash_keys *keys, const kernel *with)
{
    size_t counts[WINDOW_MAX_WIDTH + 1] = {0};
    size_t widths = 0;
    for (size_t i = 0; i < count; i++)
        widths += counts[anchors[i].width]++ == 0;
    if (count >= INT32_MAX / 2)
        return NULL;
    matcher *m = calloc(1, sizeof *m + widths * sizeof(bucket));
    if (!m)
        return NULL;
    m->keys = keys;
    m->run_gate = with->run;
    m->run_front = with->run_bytes;

    bucket *by_width[WINDOW_MAX_WIDTH + 1];
    size_t gate_words[WINDOW_MAX_WIDTH] = {0};
    for (unsigned width = WINDOW_MAX_WIDTH; width > 0; width--) {
        if (counts[width] == 0)
            continue;
        bucket *b = by_width[width] = &m->buckets[m->bucket_count++];
        b->width = width;
        b->mask = window_mask(width);
        b->slot_bits = log2_ceiling(2 * counts[width]);
        b->entry_mask = (1U << b->slot_bits) - 1;
        b->unfilled = counts[width];
        b->distinct = count_distinct(anchors, count, width, counts[width]);
    }
    if (m->run_front && !plan_fronts(m, anchors, count)) {
        matcher_free(m);
        return NULL;
    }
    /* Denser filters pay only if that is what gets them all into the cache. */
    gate_style roomy = {with->has_small_filter, false};
    gate_style crowded = {with->has_small_filter, true};
    if (plan_gates(m, roomy, gate_words) > L2_CACHE) {
        size_t crowded_size = plan_gates(m, crowded, gate_words);
        if (crowded_size > L2_CACHE)
            plan_gates(m, roomy, gate_words);
    }
    if (!lay_out_tables(m, gate_words)) {
        matcher_free(m);
        return NULL;
    }
    for (size_t i = count; i-- > 0;) {
        bucket *b = by_width[anchors[i].width];
        bucket_add(keys, b, &anchors[i]);
        m->has_blank_anchor |= windows_equal(b->entries[b->unfilled].window,
                                             window_at((uint8_t[WINDOW_MAX_WIDTH]){0}, b->mask));
    }
    return m;
}

void matcher_free(matcher *m)
{
    if (!m)
        return;
    for (size_t i = 0; i < m->bucket_count; i++) {
        if (i + 1 == m->bucket_count || m->buckets[i].front != m->buckets[i + 1].front)
            free(m->buckets[i].front);
    }
    free(m->tables);
    free(m);
}
