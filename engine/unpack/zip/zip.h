/* A zip's records, as the files of this folder share them. zip.c explains the whole. */
#pragma once

#include "engine/unpack/embedded.h"

enum { ZIP_IS_ENCRYPTED = 1, ZIP_HAS_LATE_SIZES = 8, ZIP_STORED = 0 };

/* What one header says, be it local or in the directory. */
typedef struct {
    uint16_t version;
    uint16_t flags;
    uint16_t method;
    uint32_t crc;
    uint64_t packed_size;
    uint64_t size;
    uint64_t local_offset; /* Only in the directory. */
    cursor name;
} zip_entry;

/* headers.c: these take a whole header. False if the bytes are none. */
bool take_local_header(cursor *in, zip_entry *entry);
bool take_directory_entry(cursor *in, zip_entry *entry);

typedef struct {
    cursor entries; /* Empty if it was not found. */
    uint64_t shift; /* What a prefix adds to its offsets. It may wrap around. */
    uint64_t end;   /* Of the end record and its comment. */
    bool is_last_volume;
} zip_directory;

zip_directory read_zip_directory(cursor end_record);

/* Among the last 64 KiB, or else 0. */
uint64_t find_zip_end(cursor file);

/* entry.c */
bool is_known_zip_method(uint16_t method);
bool is_zip_folder(cursor data, const zip_entry *entry);

typedef enum {
    SURELY_AN_ENTRY,
    MAYBE_AN_ENTRY, /* Damage is reported only if sound data runs up to the end of the file. */
    MAYBE_A_SCRAP,  /* Of a zip that lies scattered over the sectors of a compound file. */
} certainty;

/* Scans the data at `in`, and moves past it. False at a limit. */
bool scan_zip_entry(unpacker *u, cursor *in, const zip_entry *entry, uint64_t position,
                    certainty how_sure, const ancestor *self);
