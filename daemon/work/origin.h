/* Where a job comes from, and what that means for its place in the queue. */
#pragma once

#include <stdint.h>

typedef enum {
    ORIGIN_WALK,     /* Found by a walk that catches up with the watched folders. */
    ORIGIN_WATCH,    /* Just changed in a watched folder. */
    ORIGIN_RECOVERY, /* Quarantined by an earlier daemon, which died before it could say so. */
    ORIGIN_ACCESS,   /* A program waits to open it. */
    ORIGIN_DENIAL,   /* A program was kept from opening it, and only the event is left to do. */
    ORIGIN_CLIENT,
} origin_kind;

/* The most urgent first. */
typedef enum { PRIORITY_ACCESS, PRIORITY_CLIENT, PRIORITY_BACKGROUND, PRIORITY_COUNT } job_priority;

typedef struct {
    origin_kind kind;
    job_priority priority;
    uint64_t deadline_ms; /* On the monotonic clock, or 0. A scan is cut short then. */
    uint64_t owner;       /* Jobs of one owner share one turn, and are cancelled together. */
    int64_t uid;          /* Of a local client or a denied program, or else -1. */
} job_origin;

static inline job_origin background_origin(origin_kind kind)
{
    return (job_origin){kind, PRIORITY_BACKGROUND, .owner = kind, .uid = -1};
}

static inline uint64_t owner_of_connection(uint64_t connection_number)
{
    return ORIGIN_CLIENT + connection_number;
}

/* Each has an owner of its own, so that a spare thread takes it rather than let it wait. */
static inline job_origin access_origin(uint64_t number)
{
    return (job_origin){ORIGIN_ACCESS, PRIORITY_ACCESS, .owner = (uint64_t)1 << 62 | number,
                        .uid = -1};
}
