/*
 * Holds the members and views that are being scanned. They nest, so it is a stack: in memory
 * while they fit, and beyond that in a file without a name.
 */
#pragma once

#include "engine/content/blob.h"

enum { SPOOL_MAX_RESERVE = 2 * 1024 * 1024 };

typedef struct {
    uint8_t *memory;
    size_t memory_top;
    size_t memory_touched;
    int fd;
    uint64_t file_top;
    findings *report;
} spool;

/* One item. Only the newest may grow. */
typedef struct {
    spool *in;
    size_t memory_start;
    uint64_t file_start;
    uint64_t size;
    bool is_on_disk;
} spooled;

bool spool_init(spool *s, findings *report);
void spool_release(spool *s);

/* Gives back the memory that a large file needed. The spool must be empty. */
void spool_trim(spool *s);

spooled spool_push(spool *s);
void spool_pop(spooled *item);

/* Room to write at most SPOOL_MAX_RESERVE bytes, and then how many were. Failures are reported. */
uint8_t *spool_reserve(spooled *item, size_t size);
bool spool_commit(spooled *item, size_t size);

blob spool_blob(const spooled *item);
