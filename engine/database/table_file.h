/*
 * The table file holds a rule_set in a form that is mapped and used as it is, without parsing:
 *
 *     header     the version, some facts, two checksums, and the offset and count of each table
 *     records    the digest records, first so that a builder can stream them out as it loads
 *     tables     strings, bytes, ops, parts and the rest (tables.h), each aligned to 8 bytes
 *
 * To find part 7, add the offset of `parts` to the end of the header, and index that array. A
 * cached file may be damaged, so mapping checks the checksums, and then the indexes (validate.h).
 */
#pragma once

#include "base/text.h"
#include "engine/database/tables.h"

enum { TABLE_FILE_VERSION = 6 };

typedef struct {
    uint64_t signatures;
    uint64_t skipped;
    uint64_t longest_part;
    uint64_t source_stamp; /* Of the files that it was built from. */
    int64_t newest_file;
    int64_t cvd_time;
    uint64_t cvd_version;
    uint64_t has_daily; /* Whether the two fields above come from the daily container. */
} table_facts;

typedef struct {
    int fd;
    int error;
    uint64_t written; /* After the header. */
    buffer pending;
    struct XXH3_state_s *checksum;
} table_writer;

bool table_writer_init(table_writer *writer, int fd);
void table_writer_release(table_writer *writer);

/* A failure is kept for table_file_finish(). */
void table_write(table_writer *writer, const void *bytes, size_t size);
void table_write_text(table_writer *writer, slice text);
bool table_file_finish(table_writer *writer, const rule_set *rules, const table_facts *facts);

typedef struct {
    rule_set rules;
    table_facts facts;
    uint64_t identity; /* A checksum of the signatures, without their files' times. */
    void *mapping;
    size_t size;
} table_file;

/* Reads only the header. False if the file is not a table file of this version. */
bool table_file_read_facts(int fd, table_facts *facts);

/* Whether it is a table file of an earlier version. */
bool table_file_is_outdated(int fd);

/* Fails if the file is damaged in any way. The descriptor may be closed afterwards. */
bool table_file_map(table_file *into, int fd);
/* Reads only the header, for a file that is known to be sound. */
bool table_file_map_trusted(table_file *into, int fd);
void table_file_unmap(table_file *mapped);

/* Lets go of the pages that have been touched so far. They come back when next needed. */
void table_file_trim(const table_file *mapped);
