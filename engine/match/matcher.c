#include "engine/match/bucket.h"

#include <assert.h>

static size_t run_length(const uint8_t *bytes, size_t most)
{
    size_t length = 0;
    for (uint64_t run = bytes[0] * 0x0101010101010101U; length < most; length += sizeof run) {
        uint64_t other = load64(bytes + length) ^ run;
        if (other)
            return MIN(length + (size_t)__builtin_ctzll(other) / 8, most);
    }
    return most;
}

static size_t muted_slot(uint64_t bytes)
{
    return bytes * 0x9E3779B97F4A7C15U >> (64 - MUTED_SLOT_BITS);
}

void matcher_mute(match_scratch *scratch, const uint8_t *bytes, unsigned width)
{
    uint16_t width_bit = (uint16_t)(1U << (width - 1));
    if (bytes[0] == bytes[width - 1] && memcmp(bytes, bytes + 1, width - 1) == 0) {
        scratch->muted_runs[bytes[0]] |= width_bit;
    } else if (width <= WIDEST_MUTED) {
        muted_window added = {0, scratch->mute_round + width};
        for (unsigned i = 0; i < width; i++)
            added.bytes |= (uint64_t)bytes[i] << 8 * i;
        scratch->muted[muted_slot(added.bytes)] = added;
        scratch->muted_widths |= width_bit;
    }
}

void matcher_unmute(match_scratch *scratch)
{
    memset(scratch->muted_runs, 0, sizeof scratch->muted_runs);
    scratch->muted_widths = 0;
    scratch->mute_round += WIDEST_MUTED;
}

/* Copies those of `scratch->starts` that are not muted to `scratch->unmuted`, and counts them. */
static size_t drop_muted(match_scratch *scratch, const bucket *b, const uint8_t *data, size_t count)
{
    const uint64_t stamp = scratch->mute_round + b->width;
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        uint16_t start = scratch->starts[i];
        uint64_t bytes = load64(data + start) & b->mask.low;
        const muted_window *known = &scratch->muted[muted_slot(bytes)];
        scratch->unmuted[kept] = start;
        kept += ((known->bytes ^ bytes) | (known->stamp ^ stamp)) != 0;
    }
    scratch->counters.muted += count - kept;
    return kept;
}

static muted_blanks blanks_muted_for(const match_scratch *scratch, unsigned width)
{
    unsigned bit = 1U << (width - 1);
    return (muted_blanks){scratch->muted_runs[0] & bit, scratch->muted_runs[' '] & bit};
}

/* One bucket's search of one block. */
typedef struct {
    const hash_keys *keys;
    const bucket *bucket;
    const uint8_t *data;
    size_t origin;
    const uint16_t *muted_runs;
    anchor_hit *hits;
    size_t count;
    match_counters counters;
} block_search;

ALWAYS_INLINE void look_up(block_search *s, size_t start, fingerprint print)
{
    const bucket *b = s->bucket;
    uint32_t slot = *find_slot(s->keys, b, print, s->data + start, &s->counters);
    if (slot)
        s->hits[s->count++] =
            (anchor_hit){s->origin + start, &b->entries[(slot & b->entry_mask) - 1]};
}

ALWAYS_INLINE fingerprint hash_window(const block_search *s, size_t start)
{
    return fingerprint_of(s->keys, window_at(s->data + start, s->bucket->mask));
}

ALWAYS_INLINE void roll_through(block_search *s, size_t from, size_t to)
{
    fingerprint print = hash_window(s, from);
    for (size_t start = from; start < to; start++) {
        look_up(s, start, print);
        print = fingerprint_rolled(s->keys, print, s->data + start, s->bucket->width);
    }
    s->counters.candidates += to - from;
    s->counters.rolled += to - from;
}

/* How many windows from `start` on, up to `most`, lie in a muted run. */
ALWAYS_INLINE size_t count_muted(const block_search *s, size_t start, size_t most)
{
    unsigned rest = s->bucket->width - 1;
    if (!(s->muted_runs[s->data[start]] >> rest & 1))
        return 0;
    size_t length = run_length(s->data + start, most + rest);
    return length - MIN(length, rest);
}

/* Hashes lone candidates directly, and rolls through each stretch of adjacent ones. */
ALWAYS_INLINE void hash_candidates(block_search *s, const uint16_t *starts, size_t count)
{
    enum { WORTH_ROLLING = 8 };
    for (size_t i = 0; i < count;) {
        size_t start = starts[i];
        size_t muted = count_muted(s, start, count - i);
        if (muted) {
            s->counters.muted += muted;
            i += muted; /* They are an anchor, so the gate has listed them all. */
        } else if (i + WORTH_ROLLING < count &&
                   starts[i + WORTH_ROLLING] == start + WORTH_ROLLING) {
            size_t end = start;
            for (; i < count && starts[i] == end; i++)
                end++;
            roll_through(s, start, end);
        } else {
            look_up(s, start, hash_window(s, start));
            s->counters.candidates++;
            i++;
        }
    }
}

/*
 * Searches `windows` windows. The gate has listed `passed` of them in `scratch->starts`. Returns
 * the number of hits, which are in `scratch->bucket_hits`.
 */
static size_t search_bucket(const matcher *m, const bucket *b, match_scratch *scratch,
                            const uint8_t *data, size_t origin, size_t windows, size_t passed)
{
    while (passed && scratch->starts[passed - 1] >= windows)
        passed--;
    bool has_muted = scratch->muted_widths >> (b->width - 1) & 1;
    if (has_muted)
        passed = drop_muted(scratch, b, data, passed);
    block_search s = {
        m->keys, b, data, origin, scratch->muted_runs, scratch->bucket_hits, 0, scratch->counters};
    if (m->run_gate)
        hash_candidates(&s, has_muted ? scratch->unmuted : scratch->starts, passed);
    else
        roll_through(&s, 0, windows);
    scratch->counters = s.counters;
    return s.count;
}

/* Merges two sorted lists into the first, working from the back so that no copy is needed. */
static void merge_hits(anchor_hit *hits, size_t count, const anchor_hit *added, size_t added_count)
{
    for (size_t to = count + added_count; added_count;) {
        bool keep = count && hits[count - 1].position > added[added_count - 1].position;
        hits[--to] = keep ? hits[--count] : added[--added_count];
    }
}

/* What the last gate listed, which the next bucket may share. */
typedef struct {
    size_t unconfirmed;
    size_t starts;
} listed_counts;

static void pass_gate(const matcher *m, const bucket *b, match_scratch *scratch,
                      const uint8_t *data, size_t windows, listed_counts *listed)
{
    bool is_first = b == m->buckets;
    if (b->front) {
        if (is_first || b->front != b[-1].front)
            listed->unconfirmed =
                m->run_front(b->front, data, windows, blanks_muted_for(scratch, b->front->width),
                             scratch->unconfirmed);
        listed->starts = confirm_grams(b->gate, data, scratch->unconfirmed, listed->unconfirmed,
                                       scratch->starts);
    } else if (m->run_gate && (is_first || b->gate != b[-1].gate)) {
        listed->starts = m->run_gate(b->gate, data, windows, blanks_muted_for(scratch, b->width),
                                     scratch->starts);
    }
}

size_t matcher_next_block(const matcher *m, match_scratch *scratch, const uint8_t *data,
                          size_t size, size_t *from, size_t to)
{
    assert(*from <= to);
    assert(to <= size);
    size_t origin = *from;
    size_t left = size - origin;
    size_t block = GATE_BLOCK;
    /* The first blocks are small, so that few blanks are listed before the caller can mute them. */
    if (m->has_blank_anchor)
        block = MIN(origin + 4 * (size_t)GATE_STEP, GATE_BLOCK);
    size_t windows = MIN(to - origin, block);
    data += origin;
    if (left >= GATE_OVERREAD + GATE_STEP) {
        windows = MIN(windows, (left - GATE_OVERREAD) / GATE_STEP * GATE_STEP);
    } else {
        /* Near the end, work on a padded copy, so that no kernel needs to know about edges. */
        data = memcpy(scratch->tail, data, left);
    }
    *from += windows;

    size_t count = 0;
    listed_counts listed = {0};
    for (const bucket *b = m->buckets; b < m->buckets + m->bucket_count; b++) {
        pass_gate(m, b, scratch, data, windows, &listed);
        if (left < b->width)
            continue;
        size_t added = search_bucket(m, b, scratch, data, origin, MIN(windows, left - b->width + 1),
                                     listed.starts);
        merge_hits(scratch->hits, count, scratch->bucket_hits, added);
        count += added;
    }
    return count;
}
