/* What the daemon and its guard process tell each other, in the frames of scanner/link.h. */
#pragma once

#include <stdatomic.h>

#include "daemon/known/stamp.h"
#include "daemon/scanner/link.h"

typedef enum {
    /* To the guard: */
    GUARD_SIGNATURES, /* The set `owner` now serves. The first of these starts the guarding. */
    GUARD_VERDICT,    /* On the file `id`, under the set `owner`. JSON, unless it is clean. */
    GUARD_VOUCH,      /* An array of inode_state that the watcher found clean under `owner`. */
    GUARD_DOUBT,      /* The descriptor of a file that the watcher found not to be clean. */
    GUARD_EXEMPT,     /* The process `id` may open anything if `flags` is 1, and no longer if 0. */
    /* From it: */
    GUARD_READY,    /* Every GUARD_SIGNATURES gets one, once it is in force. */
    GUARD_SCAN,     /* The file `id`: its path, and a descriptor. */
    GUARD_DENIED,   /* JSON: the finding, with the path and who was denied. */
    GUARD_WARNINGS, /* JSON: all that now keeps a folder from being guarded. */
} guard_message;

/* Why an open had to be decided without a full verdict. */
typedef enum {
    UNSCANNED_TIMEOUT,
    UNSCANNED_INCOMPLETE,
    UNSCANNED_ERROR,
    UNSCANNED_OVERLOAD,
    UNSCANNED_KINDS
} unscanned_kind;

/* In memory that both processes share. Only the guard writes it. */
typedef struct {
    atomic_uint_fast64_t pulse_ms; /* When its loop last turned, on the monotonic clock. */
    atomic_uint_fast64_t opens;    /* That the kernel asked about. */
    atomic_uint_fast64_t scans;
    atomic_uint_fast64_t denied;
    atomic_uint_fast64_t unscanned[UNSCANNED_KINDS];
} guard_counters;
