/*
 * The journal on disk: a folder of segments, each named after its first sequence number and
 * holding a version line, then one event on each line. Blocking, and for one thread.
 */
#pragma once

#include "daemon/common/json.h"

enum { JOURNAL_VERSION = 1 };

typedef struct {
    char *folder;
    uint64_t segment_limit;
    VECTOR(uint64_t) segments;
    int fd; /* Of the last segment. */
    uint64_t size;
    uint64_t last_seq;
} journal_file;

/* Cuts off a torn last record. Close it even if this fails. */
bool journal_file_open(journal_file *file, const char *folder, uint64_t size_limit, problem *why);
void journal_file_close(journal_file *file);

/* `lines` holds the next `count` events. Either all become durable or none is kept. */
bool journal_file_append(journal_file *file, const buffer *lines, uint64_t count);

typedef struct {
    uint64_t after; /* The last sequence number that was read. */
    uint64_t segment;
    uint64_t offset;
    bool is_stuck; /* The segment could not be opened just now. */
} journal_cursor;

/* Appends some of the events after the cursor. Returns how many before them are no longer kept. */
uint64_t journal_file_read(const journal_file *file, journal_cursor *cursor, buffer *lines);
