/*
 * A sorted queue of the recent positions at which one part of a pattern ended.
 *
 * It joins the parts across a long gap. In `"AB" [5000-6000] "CD"`, suppose that "AB" has ended at
 * 100 and at 4000. When "CD" is found at 9500, it needs an end from 3500 to 4500, and 4000 is one.
 * An end is forgotten once the search has moved too far on for any later part to use it.
 */
#pragma once

#include "base/vector.h"
#include "engine/database/tables.h"

typedef struct {
    uint64_t position;
    uint64_t beginning; /* Where the match of the whole pattern began. */
} part_end;

typedef struct {
    VECTOR(part_end) queue;
    size_t head; /* The entries before this one have expired. */
} part_ends;

typedef enum { END_ADDED, END_KNOWN, END_NO_MEMORY } add_outcome;

/*
 * Adds an end. The caller promises that part_ends_find() will be asked only about ranges of at
 * least `coverage` positions. An end between two others that are at most that far apart is then
 * never needed, and is dropped, so a first part that matches everywhere leaves only a few.
 */
add_outcome part_ends_add(part_ends *t, part_end end, uint64_t coverage, int64_t *work);

/* Forgets the ends before `position`. */
void part_ends_expire(part_ends *t, uint64_t position);

/* Finds the earliest end within a range. */
bool part_ends_find(const part_ends *t, range within, uint64_t *beginning);
