/* Reads one archive format from a blob, through libarchive. */
#pragma once

#include <archive.h>
#include <archive_entry.h>

#include "base/map.h"
#include "engine/unpack/format.h"

typedef struct {
    const char *title;               /* For messages. */
    int (*enable)(struct archive *); /* The format, or NULL for compression... */
    int filter;                      /* ...which has this. */
    bool is_a_guess;         /* Its magic is so short that failing to open proves nothing. */
    bool may_go_on;          /* Another archive may follow its end. */
    bool ignores_checksums;  /* As most programs that unpack it do. */
    bool any_entry_has_data; /* Also one that calls itself a folder or a link. */
    bool hard_links_have_data;
    bool has_sparse_files;
} archive_method;

typedef struct {
    unpacker *into;
    const archive_method *method;
    const ancestor *self;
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
    bool is_quiet;    /* About damage, until an entry has opened. */
    bool stays_quiet; /* The bytes may be only scraps of an archive. */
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

/* A reader for the whole of a file, not yet open. */
archive_reader reader_for(const candidate *file, const ancestor *self,
                          const archive_method *method);

/* Opens the reader, scans every entry and whatever follows the last, and closes it. */
void read_every_entry(archive_reader r);
