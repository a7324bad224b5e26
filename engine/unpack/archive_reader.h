/* Reads one archive format from a blob, through libarchive. */
#pragma once

#include <archive.h>
#include <archive_entry.h>

#include "base/map.h"
#include "engine/unpack/format.h"

typedef struct archive_reader archive_reader;

typedef struct {
    const char *title;               /* For messages. */
    int (*enable)(struct archive *); /* The format, or NULL for compression... */
    int filter;                      /* ...which has this. */
    bool may_go_on;                  /* Another archive may follow its end. */
    bool ignores_checksums;          /* As most programs that unpack it do. */
    bool folders_have_size; /* That of their listing. Otherwise any entry with a size has data. */
    bool hard_links_have_data;
    bool has_sparse_files;
    bool counts_from_zero; /* As ClamAV does with its members. */
    void (*after_entry)(archive_reader *r, uint64_t data_start); /* May be NULL. */
} archive_method;

struct archive_reader {
    unpacker *into;
    const archive_method *method;
    const ancestor *self;
    blob bytes;
    slice made_up_start;   /* Bytes that come before them, for a reader that does not seek. */
    const char *options;   /* For libarchive, or NULL. */
    map *seen;             /* If set: the stretches of the blob that need no second scan. */
    struct offer *offered; /* Its entries, to helpers; or NULL. */
    uint64_t position;
    buffer room;
    struct archive *library;
    struct archive_entry *entry;
    size_t entries;
    bool is_quiet;    /* About damage, until an entry has opened. */
    bool stays_quiet; /* The bytes may be only scraps of an archive. */
};

static inline uint64_t key_of_stretch(uint64_t start, uint64_t size)
{
    return hash_bytes(&size, sizeof size, start);
}

/* The fields up to `offered` are set. Close it even if this fails. */
bool reader_open(archive_reader *r);
void reader_close(archive_reader *r);

/* False at the end, or at damage, which has been reported. */
bool reader_next(archive_reader *r);

/* Scans the current entry. Returns false if no further one is worth trying. */
bool reader_scan_entry(archive_reader *r);

/* Appends the current entry's data to a member that is open. False if libarchive cannot go on. */
bool reader_copy_entry(archive_reader *r, member *m);

/* Opens the reader, appends its first entry, and closes it. Returns how many bytes that took. */
uint64_t member_decompress(member *m, archive_reader r);

/* Where the zeros from `start` on end. */
uint64_t end_of_padding(unpacker *u, blob bytes, uint64_t start);

/* Scans what follows the end of an archive, unless it is only padding. */
void scan_remainder(unpacker *u, blob bytes, uint64_t end, const ancestor *container);

/* How far into the blob libarchive has got. */
uint64_t reader_offset(const archive_reader *r);

/* A reader for the whole of a file, not yet open. */
archive_reader reader_for(const candidate *file, const ancestor *self,
                          const archive_method *method);

/* Opens the reader, scans every entry, and closes it. Returns where the last one ends, or 0. */
uint64_t read_every_entry(archive_reader r);
