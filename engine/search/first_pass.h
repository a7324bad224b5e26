/*
 * Finds the pattern signatures that match a haystack.
 *
 * One pass looks for the triggers of all signatures. Where the trigger is the whole signature,
 * that settles it. Other triggered signatures become suspects for a second pass (second_pass.h),
 * which most clean files never need.
 */
#pragma once

#include "engine/search/second_pass.h"

typedef struct {
    sweeper sweeping;
    second_pass counting;
    uint8_t *is_settled; /* For each signature: further triggers would change nothing. */
    VECTOR(uint32_t) settled;
    VECTOR(uint32_t) suspects;
} searcher;

/* `s` is zeroed. Release it even if this fails. */
bool searcher_init(searcher *s, const database *db, findings *report);
void searcher_release(searcher *s);

void search_patterns(searcher *s, const haystack *in);
