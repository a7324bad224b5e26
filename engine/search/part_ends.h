/* A sorted queue of the recent places where a part of a pattern ended. */
#pragma once

#include "base/vector.h"
#include "engine/database/tables.h"

typedef struct {
    uint64_t position;
    uint64_t beginning; /* Of the pattern's match that got here. */
} trail_mark;

typedef struct {
    VECTOR(trail_mark) marks;
    size_t head; /* The marks before this one have expired. */
} trail;

typedef enum { TRAIL_ADDED, TRAIL_KNOWN, TRAIL_NO_MEMORY } trail_outcome;

/*
 * If every later trail_find() asks for at least `coverage` positions, a mark between two that are
 * at most that far apart is never needed, and is dropped. So a first part that matches everywhere
 * leaves only a few.
 */
trail_outcome trail_add(trail *t, trail_mark mark, uint64_t coverage, int64_t *work);

/* Forgets the marks before `position`. */
void trail_expire(trail *t, uint64_t position);

/* Finds the earliest mark within a range. */
bool trail_find(const trail *t, range within, uint64_t *beginning);
