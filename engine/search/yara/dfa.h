/*
 * Runs a regex in linear time, with a deterministic automaton whose states are made as they are
 * met.
 *
 * YARA counts a match for every offset at which one starts. Reading backwards finds them all in one
 * go. Reading forwards from one of them gives the length that a backtracking matcher would prefer.
 */
#pragma once

#include "base/map.h"
#include "engine/content/findings.h"
#include "engine/database/tables.h"

/* Some bytes of a file. They must reach a character beyond what is read, unless the file ends. */
typedef struct {
    const uint8_t *data;
    uint64_t origin; /* The offset of `data`. */
    uint64_t file_size;
    bool is_wide; /* A character is a byte and then a zero. */
} regex_input;

typedef struct dfa dfa;

/* One thread's automata. Each is made when it is first needed, and all go if they grow too large.
 */
typedef struct {
    const rule_set *rules;
    findings *report;
    VECTOR(dfa *) automata;
    map number_of; /* From a regex and a direction to its place in `automata`. */
    size_t size;
} dfa_cache;

void dfa_cache_release(dfa_cache *cache);

/* These two return false if memory or the scan's work ran out. */

/* Sets `marks[i]` if a match starts at `starts.least + i` and ends at `end` or before. */
bool dfa_mark_starts(dfa_cache *cache, uint32_t regex, const regex_input *in, range starts,
                     uint64_t end, uint8_t *marks);

#define NO_MATCH UINT64_MAX

/* Matches within `bytes`, from their start on. Sets `*length`, which may be NO_MATCH. */
typedef enum { ANY_LENGTH, PREFERRED_LENGTH } length_wanted;
bool dfa_match(dfa_cache *cache, uint32_t regex, const regex_input *in, range bytes,
               length_wanted wanted, uint64_t *length);
