/*
 * The second pass: counts the matches of every pattern of the suspect signatures, then evaluates
 * their conditions.
 *
 * It builds a small matcher for just those patterns, so a thousand suspects still cost one pass.
 * A part that can change nothing any more is retired, and when retired parts have caused enough
 * needless hits to pay for it, the matcher is built again without them.
 *
 * Short parts are dear to look for. So first, patterns at fixed offsets are tested, and a quick
 * survey notes which of the long parts occur at all. That clears most suspects.
 */
#pragma once

#include "engine/search/part_ends.h"
#include "engine/search/regex.h"
#include "engine/search/sweep.h"

typedef struct {
    const pattern *of;
    const signature *owner;
    range allowed; /* Starts. */
    uint64_t count;
    uint64_t enough;
    uint64_t first_start;
    uint64_t first_end;
    uint64_t last_start;
    bool is_ruled_out; /* It cannot match, or its signature cannot. */
    bool is_cleared;   /* Its signature; set on the first pattern. */
    bool is_pending;   /* A regex that has not run. */
    bool lists_all;
} pattern_count;

typedef struct {
    const part *of;
    uint32_t pattern; /* In `patterns`. */
    bool is_retired;
    bool is_sought; /* By the survey, which has yet to see it. */
    part_ends
        marks; /* The ends from which the next part may go on; for a lone part, recent starts. */
} part_progress;

typedef struct {
    sweeper *sweeping;
    VECTOR(pattern_count) patterns;
    VECTOR(part_progress) parts;
    anchor_list anchors;
    matcher *current;
    bool is_surveying;
    size_t active_parts;
    size_t needless_hits;
    size_t open_matches;
    regex_runner *regexes;
} second_pass;

void second_pass_run(second_pass *c, sweeper *sweeping, const uint32_t *suspects, size_t count);
void second_pass_release(second_pass *c);
