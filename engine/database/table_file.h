/*
 * A rule_set as one file: a header, the digest records, then every table. The records come first
 * so that a builder can stream them out instead of holding them.
 */
#pragma once

#include "base/text.h"
#include "engine/database/tables.h"

enum { IMAGE_VERSION = 2 };

typedef struct {
    uint64_t signatures;
    uint64_t skipped;
    uint64_t source_stamp; /* Of the files that it was built from. */
    int64_t newest_file;
    int64_t cvd_time;
    uint64_t cvd_version;
    uint64_t has_daily; /* The last two are those of the daily container. */
} image_facts;

typedef struct {
    int fd;
    int error;
    uint64_t written; /* After the header. */
    buffer pending;
    struct XXH3_state_s *checksum;
} image_writer;

bool image_writer_init(image_writer *writer, int fd);
void image_writer_release(image_writer *writer);

/* A failure is kept for image_finish(). */
void image_write(image_writer *writer, const void *bytes, size_t size);
void image_write_text(image_writer *writer, slice text);
bool image_finish(image_writer *writer, const rule_set *rules, const image_facts *facts);

typedef struct {
    rule_set rules;
    image_facts facts;
    uint64_t identity; /* A checksum of the signatures, without their files' times. */
    void *mapping;
    size_t size;
} image;

/* Reads only the header. False if the file is not an image of this version. */
bool image_read_facts(int fd, image_facts *facts);

/* Fails if the file is damaged in any way. The descriptor may be closed afterwards. */
bool image_map(image *into, int fd);
void image_unmap(image *mapped);

/* Lets go of the pages that have been touched so far. They come back when next needed. */
void image_trim(const image *mapped);
