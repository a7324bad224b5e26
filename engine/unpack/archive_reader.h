/* Reads one archive format from a blob, through libarchive. */
#pragma once

#include <archive.h>
#include <archive_entry.h>

#include "base/map.h"
#include "engine/unpack/unpacker.h"

typedef struct {
    const char *name;
    container_type type;
    int (*enable)(struct archive *); /* The format, or NULL for compression... */
    int filter;                      /* ...which has this. With neither, it cannot be read. */
    bool is_a_guess; /* Its magic is so short that failing to open proves nothing. */
    bool may_go_on;  /* Another archive may follow its end. */
} archive_format_info;

typedef struct {
    unpacker *into;
    const archive_format_info *format;
    ancestor self;
    blob bytes;
    const char *options; /* For libarchive, or NULL. */
    map *seen;           /* If set: the stretches of the blob that need no second scan. */
    uint64_t position;
    size_t padding; /* Zeros to make up after the end. */
    buffer room;
    struct archive *library;
    struct archive_entry *entry;
    size_t entries;
    size_t unreadable_entries;
    bool is_quiet; /* About damage, until an entry has opened. */
} archive_reader;

/* The fields up to `seen` are set. Close it even if this fails. */
bool reader_open(archive_reader *r);
void reader_close(archive_reader *r);

/* False at the end, or at damage, which has been reported. */
bool reader_next(archive_reader *r);

/* Scans the current entry. Returns false if no further one is worth trying. */
bool reader_scan_entry(archive_reader *r);

/* How far into the blob libarchive has got. */
uint64_t reader_offset(const archive_reader *r);
