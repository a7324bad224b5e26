/*
 * Finds many short anchors in one pass over the bytes.
 *
 * Anchors of one width form a bucket: a gate (gate.h) in front of a set of double hashes
 * (fingerprint.h). The bytes go through all buckets one cache-sized block at a time.
 *
 * A hit means that a window equals an anchor, ignoring the case bit (0x20) of each byte. The caller
 * verifies the pattern that the anchor stands for. With the anchors "evil" and "dropper!":
 *
 *     bytes        a n   E V I L   d r o p p e r s
 *     width 4            ^                            passes the gate and is in the set: a hit
 *     width 8                      ^                  may pass the gate, but is not in the set
 */
#pragma once

#include "engine/match/kernels.h"

typedef struct {
    const uint8_t *bytes;
    uint32_t width; /* From 1 to WINDOW_MAX_WIDTH. Every width in use costs a gate. */
    uint32_t id;
} anchor;

typedef struct anchor_entry {
    fingerprint print;
    folded_window window;
    uint32_t id;
    uint32_t twin; /* The distance to the next entry with the same window, or 0. */
} anchor_entry;

typedef struct {
    size_t position;
    const anchor_entry *entry;
} anchor_hit;

typedef struct {
    uint64_t candidates; /* Windows that were hashed. */
    uint64_t rolled;     /* Those of them whose hash was rolled. */
    uint64_t muted;      /* Windows that were skipped because they are muted. */
    uint64_t hash_hits;
    uint64_t collisions; /* Hash hits on other bytes than the anchor's. */
} match_counters;

enum { WIDEST_MUTED = 8, MUTED_SLOT_BITS = 9 };

typedef struct {
    uint64_t bytes;
    uint64_t stamp; /* The round in which it was muted, plus its width. */
} muted_window;

/* One thread's working memory. Large, but only what is used gets touched. */
typedef struct {
    match_counters counters;
    uint16_t muted_runs[256]; /* For each byte, one bit for each width. */
    uint16_t muted_widths;
    uint64_t mute_round;
    muted_window muted[1 << MUTED_SLOT_BITS]; /* A newcomer takes its slot from the one before. */
    anchor_hit hits[GATE_BLOCK * WINDOW_MAX_WIDTH];
    anchor_hit bucket_hits[GATE_BLOCK];
    uint16_t starts[GATE_BLOCK + GATE_STEP];
    uint16_t unmuted[GATE_BLOCK + GATE_STEP];
    uint16_t unconfirmed[GATE_BLOCK + GATE_STEP];
    uint8_t tail[2 * GATE_OVERREAD + GATE_STEP];
} match_scratch;

typedef struct matcher matcher; /* Immutable; any number of threads. */

/* Copies the anchors and borrows the keys. NULL if out of memory. */
matcher *matcher_new(const anchor *anchors, size_t count, const hash_keys *keys,
                     const kernel *with);
void matcher_free(matcher *m);

/*
 * Searches the next block of the windows that start in [*from, to) and end within `size`, and
 * moves `*from` past it. Returns the number of hits in `scratch->hits`, ordered by position.
 */
size_t matcher_next_block(const matcher *m, match_scratch *scratch, const uint8_t *data,
                          size_t size, size_t *from, size_t to);

/*
 * Says that no more hits on exactly these bytes are wanted, though some may still come. Common
 * words recur throughout a file, and in padding and indentation a short anchor matches at every
 * position.
 */
void matcher_mute(match_scratch *scratch, const uint8_t *bytes, unsigned width);
void matcher_unmute(match_scratch *scratch);

static inline const anchor_entry *next_twin(const anchor_entry *entry)
{
    return entry->twin ? entry + entry->twin : NULL;
}
