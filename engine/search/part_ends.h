/* A sorted queue of the recent places where a part of a pattern ended. */
#pragma once

#include "base/vector.h"
#include "engine/database/tables.h"

typedef struct {
    uint64_t position;
    uint64_t beginning; /* Of the pattern's match that got here. */
} part_end;

typedef struct {
    VECTOR(part_end) marks;
    size_t head; /* The marks before this one have expired. */
} part_ends;

typedef enum { END_ADDED, END_KNOWN, END_NO_MEMORY } add_outcome;

/*
 * If every later part_ends_find() asks for at least `coverage` positions, a mark between two that
 * are at most that far apart is never needed, and is dropped. So a first part that matches
 * everywhere leaves only a few.
 */
add_outcome part_ends_add(part_ends *t, part_end mark, uint64_t coverage, int64_t *work);

/* Forgets the marks before `position`. */
void part_ends_expire(part_ends *t, uint64_t position);

/* Finds the earliest mark within a range. */
bool part_ends_find(const part_ends *t, range within, uint64_t *beginning);
