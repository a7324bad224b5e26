#include "engine/match/matcher.h"

#include <stdlib.h>
#include <sys/mman.h>

#define HUGE_PAGE (2 * MIB)
#define L2_CACHE MIB

/*
 * The set is open-addressed. A slot holds an entry's number in its low bits and more of the hash
 * in the rest, so that a miss rarely touches an entry.
 */
typedef struct {
    unsigned width;
    gate own_gate;
    gate *gate; /* Its own, or that of the next narrower bucket. */
    folded_window mask;
    uint32_t *slots;
    unsigned slot_bits;
    uint32_t entry_mask;
    anchor_entry *entries; /* Numbered from 1. */
    size_t unfilled;
} bucket;

struct matcher {
    const hash_keys *keys;
    gate_kernel *run_gate;
    void *tables;
    bool has_blank_anchor;
    size_t bucket_count;
    bucket buckets[];
};

typedef struct {
    size_t index;
    uint32_t tag;
} probe;

static probe first_probe(const hash_keys *keys, const bucket *b, fingerprint print)
{
    uint64_t mixed =
        print.residues[0] * keys->slot_keys[0] + print.residues[1] * keys->slot_keys[1];
    return (probe){mixed >> (64 - b->slot_bits), (uint32_t)(mixed >> 32) << b->slot_bits};
}

/* Returns the slot of the entry for the window at `bytes`, or else the empty slot where it belongs.
 */
ALWAYS_INLINE uint32_t *find_slot(const hash_keys *keys, const bucket *b, fingerprint print,
                                  const uint8_t *bytes, match_counters *counters)
{
    probe at = first_probe(keys, b, print);
    for (; b->slots[at.index]; at.index = (at.index + 1) & (((size_t)1 << b->slot_bits) - 1)) {
        uint32_t slot = b->slots[at.index];
        if ((slot & ~b->entry_mask) != at.tag)
            continue;
        const anchor_entry *entry = &b->entries[(slot & b->entry_mask) - 1];
        if (entry->print.residues[0] != print.residues[0] ||
            entry->print.residues[1] != print.residues[1])
            continue;
        counters->hash_hits++;
        folded_window window = window_at(bytes, b->mask);
        if (windows_equal(entry->window, window))
            break;
        counters->collisions++;
    }
    return &b->slots[at.index];
}

static folded_window window_of_anchor(const anchor *a)
{
    uint8_t padded[WINDOW_MAX_WIDTH] = {0};
    memcpy(padded, a->bytes, a->width);
    return window_at(padded, window_mask(a->width));
}

/* Entries fill from the back, so that a twin is always further on. */
static void bucket_add(const hash_keys *keys, bucket *b, const anchor *added)
{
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
}

/* Look-ups are spread evenly over the tables, so with small pages most would miss the TLB. */
static void *allocate_tables(size_t size)
{
    if (size < HUGE_PAGE / 4)
        return calloc(1, size + 1);
    size = round_up(size, HUGE_PAGE);
    void *tables = aligned_alloc(HUGE_PAGE, size);
    if (!tables)
        return NULL;
    (void)madvise(tables, size, MADV_HUGEPAGE);
    return memset(tables, 0, size);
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
    uint32_t *next = m->tables = allocate_tables(size);
    for (size_t i = 0; next && i < m->bucket_count; i++) {
        bucket *b = &m->buckets[i];
        gate_attach(&b->own_gate, next);
        b->slots = next + gate_words[i];
        b->entries = (void *)(b->slots + ((size_t)1 << b->slot_bits));
        next = (void *)(b->entries + b->unfilled);
    }
    return next != NULL;
}

/* Exact where it decides the kind of gate. Many signatures may share one short anchor. */
static size_t count_distinct(const anchor *anchors, size_t count, unsigned width, size_t of_width)
{
    folded_window seen[NIBBLE_GATE_MOST + 1];
    size_t distinct = 0;
    for (size_t i = 0; gate_stride(width) < GATE_MAX_STRIDE && i < count; i++) {
        if (anchors[i].width != width)
            continue;
        seen[distinct] = window_of_anchor(&anchors[i]);
        size_t at = 0;
        while (!windows_equal(seen[at], seen[distinct]))
            at++;
        if (at == distinct && ++distinct == COUNT_OF(seen))
            return of_width;
    }
    return distinct ? distinct : of_width;
}

/*
 * A pass costs the same for one anchor as for eight, so neighbouring buckets with that few between
 * them share the narrowest one's nibble gate. Sets the words that each bucket's own gate needs, and
 * returns their size in all.
 */
static size_t plan_gates(matcher *m, const anchor *anchors, size_t count, gate_style style,
                         size_t *gate_words)
{
    bucket *owner = NULL;
    size_t shared = 0;
    size_t size = 0;
    for (size_t i = m->bucket_count; i-- > 0;) {
        bucket *b = &m->buckets[i];
        size_t distinct = count_distinct(anchors, count, b->width, b->unfilled);
        bool joins = owner && owner->width >= NIBBLE_PLACES &&
                     gate_stride(b->width) < GATE_MAX_STRIDE && shared + distinct <= NIBBLE_LANES;
        owner = joins ? owner : b;
        shared = joins ? shared + distinct : distinct;
        b->gate = &owner->own_gate;
        if (!joins)
            gate_words[i] = gate_plan(b->gate, b->width, distinct, m->keys, style);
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
    matcher *m = count < INT32_MAX / 2 ? calloc(1, sizeof *m + widths * sizeof(bucket)) : NULL;
    if (!m)
        return NULL;
    m->keys = keys;
    m->run_gate = with->run;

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
    }
    /* Denser filters pay only if that is what gets them all into the cache. */
    gate_style roomy = {with->has_small_filter, false};
    gate_style crowded = {with->has_small_filter, true};
    if (plan_gates(m, anchors, count, roomy, gate_words) > L2_CACHE &&
        plan_gates(m, anchors, count, crowded, gate_words) > L2_CACHE)
        plan_gates(m, anchors, count, roomy, gate_words);
    if (!lay_out_tables(m, gate_words)) {
        free(m);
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
    if (m)
        free(m->tables);
    free(m);
}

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

void matcher_mute(match_scratch *scratch, const uint8_t *bytes, unsigned width)
{
    if (bytes[0] == bytes[width - 1] && memcmp(bytes, bytes + 1, width - 1) == 0)
        scratch->muted_runs[bytes[0]] |= (uint16_t)(1U << (width - 1));
}

void matcher_unmute(match_scratch *scratch)
{
    memset(scratch->muted_runs, 0, sizeof scratch->muted_runs);
}

static muted_blanks blanks_muted_for(const match_scratch *scratch, const bucket *b)
{
    unsigned bit = 1U << (b->width - 1);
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

/* Searches `windows` windows, of which `passed` are in `scratch->starts`. Returns the number of
 * hits in `scratch->bucket_hits`. */
static size_t search_bucket(const matcher *m, const bucket *b, match_scratch *scratch,
                            const uint8_t *data, size_t origin, size_t windows, size_t passed)
{
    block_search s = {
        m->keys, b, data, origin, scratch->muted_runs, scratch->bucket_hits, 0, scratch->counters};
    while (passed && scratch->starts[passed - 1] >= windows)
        passed--;
    if (m->run_gate)
        hash_candidates(&s, scratch->starts, passed);
    else
        roll_through(&s, 0, windows);
    scratch->counters = s.counters;
    return s.count;
}

static void merge_hits(anchor_hit *hits, size_t count, const anchor_hit *added, size_t added_count)
{
    for (size_t to = count + added_count; added_count;) {
        bool keep = count && hits[count - 1].position > added[added_count - 1].position;
        hits[--to] = keep ? hits[--count] : added[--added_count];
    }
}

size_t matcher_next_block(const matcher *m, match_scratch *scratch, const uint8_t *data,
                          size_t size, size_t *from, size_t to)
{
    size_t origin = *from;
    size_t left = size - origin;
    /* Blocks then start small, so that little is listed before the caller can mute it. */
    size_t windows =
        MIN(to - origin,
            m->has_blank_anchor ? MIN(origin + 4 * (size_t)GATE_STEP, GATE_BLOCK) : GATE_BLOCK);
    data += origin;
    if (left >= GATE_OVERREAD + GATE_STEP) {
        windows = MIN(windows, (left - GATE_OVERREAD) / GATE_STEP * GATE_STEP);
    } else {
        /* Near the end, work on a padded copy, so that no kernel needs to know about edges. */
        data = memcpy(scratch->tail, data, left);
    }
    *from += windows;

    size_t count = 0;
    size_t passed = 0;
    for (const bucket *b = m->buckets; b < m->buckets + m->bucket_count; b++) {
        if (m->run_gate && (b == m->buckets || b->gate != b[-1].gate))
            passed =
                m->run_gate(b->gate, data, windows, blanks_muted_for(scratch, b), scratch->starts);
        if (left < b->width)
            continue;
        size_t added =
            search_bucket(m, b, scratch, data, origin, MIN(windows, left - b->width + 1), passed);
        merge_hits(scratch->hits, count, scratch->bucket_hits, added);
        count += added;
    }
    return count;
}
