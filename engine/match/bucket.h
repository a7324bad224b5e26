/*
 * The internals of a matcher, shared by the code that builds it and the code that searches with it.
 */
#pragma once

#include "engine/match/matcher.h"

/*
 * The set is open-addressed. A slot holds an entry's number in its low bits and more of the hash
 * in the rest, so that a miss rarely touches an entry.
 */
typedef struct {
    unsigned width;
    gate own_gate;
    gate *gate;       /* Its own, or that of the next narrower bucket. */
    byte_gate *front; /* If there is one, `gate` only confirms what it passes. May be shared too. */
    folded_window mask;
    uint32_t *slots;
    unsigned slot_bits;
    uint32_t entry_mask;
    anchor_entry *entries; /* Numbered from 1. */
    size_t distinct; /* How many different anchors it has, as far as that matters for its gate. */
    size_t unfilled; /* While building: the entries that are still to be added. */
} bucket;

struct matcher {
    const hash_keys *keys;
    gate_kernel *run_gate;
    byte_gate_kernel *run_front;
    void *tables;
    bool has_blank_anchor;
    size_t bucket_count;
    bucket buckets[];
};

typedef struct {
    size_t index;
    uint32_t tag;
} probe;

static inline probe first_probe(const hash_keys *keys, const bucket *b, fingerprint print)
{
    uint64_t mixed =
        print.residues[0] * keys->slot_keys[0] + print.residues[1] * keys->slot_keys[1];
    return (probe){mixed >> (64 - b->slot_bits), (uint32_t)(mixed >> 32) << b->slot_bits};
}

/* Returns the slot of the window at `bytes`, or else the empty slot where it would belong. */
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
