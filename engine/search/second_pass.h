/*
 * The second pass counts the matches of every pattern of the candidate signatures, and then
 * evaluates their conditions. For a candidate `"MZ" at 0 and "CreateRemoteThread" and "cmd"`:
 *
 *  1. "MZ" is tested at its fixed offset, which needs no search.
 *  2. A quick prefilter sweep looks only for long parts, here "CreateRemoteThread". Short parts are
 *     expensive to look for, and most candidates are eliminated without them.
 *  3. If the condition can still hold, a full sweep counts the matches of all the remaining parts.
 *  4. The condition is evaluated. A regular expression runs only if the result depends on it.
 *
 * Each sweep uses one small matcher for all candidates, so a thousand cost no more sweeps than one.
 * A part whose further matches can change nothing is retired. When retired parts have caused enough
 * needless hits to pay for it, the matcher is built again without them.
 */
#pragma once

#include "engine/search/part_ends.h"
#include "engine/search/regex.h"
#include "engine/search/sweep.h"

typedef struct {
    const pattern *of;
    const signature *owner;
    range allowed; /* The offsets at which a match may start. */
    uint64_t count;
    uint64_t enough;
    uint64_t first_start;
    uint64_t first_end;
    uint64_t last_start;
    bool is_ruled_out;  /* It cannot match, or its signature cannot. */
    bool is_eliminated; /* The signature cannot match. Set on its first pattern only. */
    bool is_pending;    /* A regex that has not run. */
    bool lists_all;     /* Every occurrence is reported as a hit of its own. */
} pattern_count;

typedef struct {
    const part *of;
    uint32_t pattern; /* In `patterns`. */
    bool is_retired;
    bool is_unseen; /* The prefilter looks for it, and has not found it yet. */
    /* Where the next part may go on from. For a pattern of one part, its recent starts. */
    part_ends ends;
} part_progress;

typedef struct {
    sweeper *sweeping;
    VECTOR(pattern_count) patterns;
    VECTOR(part_progress) parts;
    anchor_list anchors;
    matcher *current;
    bool is_prefiltering;
    size_t active_parts;
    size_t needless_hits;
    size_t open_matches;
    regex_runner *regexes;
} second_pass;

void second_pass_run(second_pass *c, sweeper *sweeping, const uint32_t *candidates, size_t count);
void second_pass_release(second_pass *c);
