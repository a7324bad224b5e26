/*
 * Verifies one part of a pattern against the bytes.
 *
 * Gaps and alternatives let a part match in many ways. Trying them in turn would take exponential
 * time, so the verifier carries the set of all positions that it can have reached, op by op:
 * forwards from the pivot (the op that holds the anchor) to find the ends, and backwards to find
 * the starts. For `"ab" [1-3] "c"` on the bytes "abxcc", the distances from the pivot are:
 *
 *     after "ab"     {2}
 *     after [1-3]    {3, 4, 5}
 *     after "c"      {4, 5}          so the part matches, with two possible ends
 */
#pragma once

#include "engine/database/tables.h"

/* A set of distances from the pivot: `nearest` + i for each i below `width` with live[i]. */
typedef struct {
    size_t nearest;
    size_t width; /* 0 if the set is empty. Otherwise its first and last members are live. */
    uint8_t live[PART_MAX_SLACK + 1];
} reach;

/* Where a long literal last failed. See long_literal_matches(). */
typedef struct {
    const op *literal;
    uint64_t position;
} mismatch;

/* A window of a file. It must hold all that a part can reach from the pivot, and two bytes more. */
typedef struct {
    const rule_set *rules;
    const uint8_t *data;
    size_t size;
    uint64_t origin; /* The offset of `data` in the file. */
    int64_t *work;   /* The scan's remaining budget. */
    mismatch recent[64];
    /* The last match: */
    uint64_t pivot;
    reach starts;
    reach ends;
} verifier;

/* Whether the part matches around its anchor at data[position]. */
bool verify_at_anchor(verifier *v, const part *p, size_t position);

/* Whether the part matches from data[position] on. */
bool verify_at_start(verifier *v, const part *p, size_t position);
