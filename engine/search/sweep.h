/*
 * Runs a matcher over a haystack, with enough bytes around each hit to verify it.
 *
 * A haystack in memory is searched where it lies. A file is read one window at a time, and each
 * window has a margin on both sides that is longer than any part:
 *
 *     window 1    [ searched | margin ]
 *     window 2      [ margin | searched | margin ]
 *
 * So each position is searched once, and a match across a boundary is still seen whole.
 */
#pragma once

#include "engine/database/database.h"
#include "engine/search/haystack.h"
#include "engine/search/verify.h"

/* One thread's state for searching. */
typedef struct {
    const database *db;
    const rule_set *rules;
    findings *report;
    const haystack *in;
    buffer window;
    buffer excerpt;
    verifier check;
    size_t longest_tried; /* The longest part that was verified in this block. */
    match_scratch *matching;
    uint32_t further_kinds; /* Those of the signatures that have matched. The caller clears it. */
} sweeper;

/*
 * Gets the hits of one block; `check` holds their bytes. Returns false to end the sweep. Once it
 * ignores a hit without calling verify_hit(), it must ignore all hits on equal bytes until
 * something has matched, because the sweep may skip repetitions of those bytes.
 */
typedef bool hits_fn(void *user, const anchor_hit *hits, size_t count);

/* `on_hits` may replace `*with`. False if the sweep was cut short by a failure or a limit. */
bool sweep(sweeper *s, matcher *const *with, hits_fn *on_hits, void *user);

/* Gives the verifier these bytes, and up to `margin` more on each side. */
bool load_window(sweeper *s, uint64_t from, uint64_t to, size_t margin);

/* Verifies a pattern's first part at the pattern's fixed offset. */
bool probe_at_offset(sweeper *s, const part *p);

/* Verifies a part at an anchor hit. Counts the match. */
bool verify_hit(sweeper *s, const part *p, size_t position);

/* Gives the possible starts of the last match, earliest first. Set `*tried` to 0 to begin. */
bool next_start(const verifier *v, size_t *tried, uint64_t *start);

static inline uint64_t earliest_end(const verifier *v)
{
    return v->pivot + v->ends.nearest;
}

/* Reports a hit of a signature. Returns whether it was listed. */
bool report_hit(sweeper *s, const signature *matched, uint64_t offset);

/* Attaches a pattern's match to the hit that was just listed, if evidence is wanted. */
void report_evidence(sweeper *s, uint32_t name, uint64_t offset, uint64_t end);
