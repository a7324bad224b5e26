/*
 * What a format must provide. Each has a file of its own that defines its row, and a line in the
 * table in formats.c. docs/architecture.md has a worked example.
 *
 * Every file and member is shown to each format's probe, in the order of the table. Then each
 * format that answered for it unpacks it, and its members go the same way.
 */
#pragma once

#include "engine/content/program.h"
#include "engine/unpack/unpacker.h"

typedef struct format format;

/* A file or member, as the formats see it. */
typedef struct {
    unpacker *into;
    cursor bytes;
    slice head; /* Its first FILE_HEAD_SIZE bytes. Only for probes: unpacking overwrites them. */
    content_kind kind;
    const program_layout *layout; /* NULL unless it is a program. */
    const ancestor *parent;       /* NULL unless it is a member. */
    const format *claimed_by;     /* The first format that was sure of it, or NULL. */
    bool is_embedded;             /* It was measured and cut out, and was not probed. */
    bool is_archive;              /* That format said PROBE_ARCHIVE. */
    bool has_scraps;              /* Pieces of deleted zips may lie in it. */

    uint64_t pdfs_before; /* How many PDFs had been read when it was probed. */
} candidate;

/* The first format that is sure of a file claims it. A later one unpacks it too. */
typedef enum {
    PROBE_NO,
    PROBE_MAYBE,    /* Unpack it, beside whatever else it is. */
    PROBE_DOCUMENT, /* It is this, and keeps its kind, such as mail or PDF. */
    PROBE_ARCHIVE,  /* It is this. It may start with a member's bytes, but is not of their kind. */
} probe_answer;

struct format {
    const char *name;         /* The value of `container` for its members. */
    const char *clamav_types; /* The same for ClamAV, without CL_TYPE_, between spaces; or NULL. */
    probe_answer (*probe)(const candidate *file);
    /* Scans each member with `self` as its container, and reports all that it cannot read. */
    void (*unpack)(const candidate *file, const ancestor *self);
    const char *description; /* For the manual. */
    const char *other_names; /* Further values of `container` that it answers to; or NULL. */
    bool skips_bytes;        /* Its reader passes over long fields, in which a zip could lie. */
};

/* Whether the file has these bytes at this offset of its head. */
static inline bool has_magic(const candidate *file, size_t offset, slice magic)
{
    return file->head.length >= offset + magic.length &&
           memcmp(file->head.text + offset, magic.text, magic.length) == 0;
}

static inline probe_answer document_if(bool is_it)
{
    return is_it ? PROBE_DOCUMENT : PROBE_NO;
}

static inline probe_answer archive_if(bool is_it)
{
    return is_it ? PROBE_ARCHIVE : PROBE_NO;
}

/* For a format with so short a magic that other files have it by chance. */
static inline probe_answer maybe_if(bool could_be)
{
    return could_be ? PROBE_MAYBE : PROBE_NO;
}
