/*
 * A compound file (OLE2) is a small FAT file system. Its streams are chains of sectors, and short
 * ones are chains of 64-byte pieces of one shared "mini stream". A directory of 128-byte entries
 * names them, and links them into a tree of storages.
 *
 * Every entry is offered, also those that the tree leaves out. Time is linear in the file's size,
 * and memory is a few bytes for each entry and for each sector of the tables.
 */
#pragma once

#include "engine/unpack/format.h"

enum { COMPOUND_ROOT = 0, COMPOUND_PATH_SIZE = 512 };
#define NO_ENTRY UINT32_MAX

typedef struct {
    char name[96]; /* In UTF-8. */
    bool is_stream;
    uint32_t parent; /* NO_ENTRY if the tree leaves it out. */
    uint32_t links[3];
    uint32_t first_sector;
    uint64_t size;
} compound_entry;

typedef VECTOR(uint32_t) number_list;

typedef struct {
    unpacker *into;
    cursor file;
    blob_window table_window; /* So that following a chain does not evict the data. */
    cursor tables;
    unsigned sector_bits;
    number_list fat; /* These four list the sectors in which each lies. */
    number_list mini_fat;
    number_list mini_stream;
    number_list directory;
    number_list parents; /* Of each entry. */
    uint64_t budget;
    uint64_t end_of_streams; /* Of those that have been read. */
} compound_file;

/* Reports any damage. Whatever could be read is offered, so there may be no entries. */
void compound_open(compound_file *cf, const candidate *file);
void compound_close(compound_file *cf);

static inline uint32_t compound_entry_count(const compound_file *cf)
{
    return (uint32_t)cf->parents.count;
}

compound_entry compound_entry_at(const compound_file *cf, uint32_t index);

/* Such as "Macros/VBA/Module1". The outermost storages are left out if there is no room. */
void compound_path(const compound_file *cf, const compound_entry *entry,
                   char path[COMPOUND_PATH_SIZE]);

/* Gives an open, empty member or draft the bytes of a stream, and returns them. */
cursor compound_read(compound_file *cf, const compound_entry *stream, member *into);

/* Writes `count` UTF-16 units as UTF-8, as far as they fit. */
void take_stream_name(cursor *in, size_t count, char *into, size_t room);
