/*
 * What has been scanned and announced, as hashes: a map that a log file keeps across restarts.
 * Losing any of it is safe. It only means that a file is scanned or announced once more.
 */
#pragma once

#include "base/map.h"
#include "base/vector.h"

typedef struct {
    map facts; /* The lowest bit of a value is the mark for sweeping. */
    uint64_t mark;
    char *path;
    int fd;
    buffer unwritten;
    uint64_t logged; /* Records in the file. */
} scan_memory;

void memory_open(scan_memory *m, const char *state_dir);
void memory_close(scan_memory *m);

/* The value, or 0. Keeps the key from being swept. */
uint64_t memory_recall(scan_memory *m, uint64_t key);

/* The form in which memory_recall() gives a value back. */
static inline uint64_t as_remembered(uint64_t value)
{
    return (value & ~(uint64_t)1) | 2;
}

void memory_store(scan_memory *m, uint64_t key, uint64_t value);
void memory_forget(scan_memory *m, uint64_t key);
void memory_flush(scan_memory *m);

/* The second forgets every key that has not been recalled or stored since the first. */
void memory_begin_sweep(scan_memory *m);
void memory_end_sweep(scan_memory *m);
