/*
 * Files that have changed, waiting for the right moment to be scanned.
 *
 * There are only a few different delays, so each has its own queue, which is always in order of
 * time. A file stays known while it is scanned and for a moment after, to notice a burst.
 */
#pragma once

#include "daemon/watch/tree.h"

enum { MOST_PENDING_FILES = 65536 };

typedef enum {
    AFTER_CLOSE,  /* It looks complete. */
    AFTER_BURST,  /* It may be: it was linked or listed, or it has only just been scanned. */
    AFTER_WRITE,  /* It is still open. */
    COOLING_DOWN, /* It has been scanned, and will be forgotten. */
    DELAY_KINDS,
    BEING_SCANNED = DELAY_KINDS,
} pending_state;

typedef struct {
    list link;
    folder *in;
    pending_state state;
    uint64_t due_ms;
    uint64_t deadline_ms; /* Further changes no longer put the scan off. */
    unsigned scans;       /* In a row. */
    bool was_written;     /* So its timestamps cannot vouch for it. */
    bool changed_in_scan;
    char name[];
} pending_file;

typedef struct {
    map by_name;
    list queues[DELAY_KINDS];
    size_t waiting;
} pending_files;

void pending_init(pending_files *p);
void pending_release(pending_files *p);

pending_file *pending_find(const pending_files *p, const folder *in, const char *name);

/* A new file, in the state BEING_SCANNED. With `may_refuse`, NULL if there are too many. */
pending_file *pending_add(pending_files *p, folder *in, const char *name, bool may_refuse);

void pending_set_state(pending_files *p, pending_file *file, pending_state state, uint64_t now);
void pending_remove(pending_files *p, pending_file *file);

/* A file whose time has come, or NULL. Forgets those that have cooled down. */
pending_file *pending_next_due(pending_files *p, uint64_t now);

/* When the next of these will happen, or UINT64_MAX. */
uint64_t pending_next_time(const pending_files *p);
