/* Runs a matcher over a haystack, with enough bytes around each hit to verify it. */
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
    size_t longest_tried; /* Of the parts verified in this block. */
    match_scratch *matching;
} sweeper;

/*
 * Gets the hits of one block; `check` holds their bytes. Returns false to end the sweep. If it
 * passes over a hit without verify_hit(), it must go on passing over those on the same bytes until
 * something has matched.
 */
typedef bool hits_fn(void *user, const anchor_hit *hits, size_t count);

/* `on_hits` may replace `*with`. False if the sweep was cut short by a failure or a limit. */
bool sweep(sweeper *s, matcher *const *with, hits_fn *on_hits, void *user);

/* Verifies a pattern's first part at the pattern's fixed offset. */
bool probe_at_offset(sweeper *s, const part *p);

/* Verifies a part at an anchor hit. Counts the match. */
bool verify_hit(sweeper *s, const part *p, size_t position);

/* The starts of the last match, earliest first. `*tried` begins at 0. */
bool next_start(const verifier *v, size_t *tried, uint64_t *start);

static inline uint64_t earliest_end(const verifier *v)
{
    return v->pivot + v->ends.nearest;
}

/* Reports a hit of a signature. Returns whether it was listed. */
bool report_hit(sweeper *s, const signature *matched, uint64_t offset);

/* Attaches a pattern's match to the hit that was just listed, if evidence is wanted. */
void report_evidence(sweeper *s, const pattern *matched, uint64_t offset, uint64_t end);
