/*
 * Finds the pattern signatures that match a haystack.
 *
 * The first pass looks only for the triggers of the signatures (compile/triggers.h). Take these:
 *
 *     A    "evil.exe"
 *     B    "powershell" and "-EncodedCommand"        with the trigger "-EncodedCommand"
 *
 * A match of "evil.exe" is all that A asks for, so it is reported at once. A match of
 * "-EncodedCommand" only makes B a candidate, and the second pass (second_pass.h) then looks for
 * the rest of it. Most clean files have no candidates, and are read once.
 */
#pragma once

#include "engine/search/second_pass.h"
#include "engine/search/yara/strings.h"

typedef struct {
    sweeper sweeping;
    second_pass counting;
    string_finder *yara_strings; /* Hears of the parts of YARA strings, if there are any. */
    uint8_t *is_done;            /* For each signature: further triggers would change nothing. */
    VECTOR(size_t) done;         /* Where is_done is set, so that it is quick to reset. */
    size_t shard; /* Whose rules the sweeper has. Between searches it is the main one. */
    VECTOR(rule_id) candidates;
    VECTOR(uint32_t) candidates_of_shard;
} searcher;

/* `s` is zeroed. Release it even if this fails. */
bool searcher_init(searcher *s, const database *db, findings *report);
void searcher_release(searcher *s);

/* Returns whether the first pass went through to the end. */
bool search_patterns(searcher *s, const haystack *in);
