/*
 * Collects signatures from the loaders, whatever their format, and compiles them into a table file.
 *
 * Running out of memory is remembered rather than returned: functions that add something then
 * give index 0, which is always safe to use, and builder_compile() fails.
 */
#pragma once

#include "base/map.h"
#include "base/text.h"
#include "engine/database/digests.h"
#include "engine/database/table_file.h"
#include "engine/include/sigsift.h"

#define GROWING_BYTES(type, name) buffer name;
#define GROWING_TABLE(type, name) VECTOR(type) name;
#define TABLE_COUNT(type, name) size_t name;

typedef struct {
    RULE_TABLES(TABLE_COUNT)
} table_counts;

/* A name in an allow list that somebody typed. The texts are in `strings`. */
typedef struct {
    uint32_t name;
    uint32_t path;
    unsigned line;
    unsigned column;
} typed_name;

typedef struct {
    const rule_set *rules;
    size_t file; /* That stands for it in `files`. */
} adopted_shard;

typedef struct {
    sigsift_options options;
    BYTE_TABLES(GROWING_BYTES)
    ITEM_TABLES(GROWING_TABLE)
    FILE_TABLES(GROWING_TABLE)
    VECTOR(digest_entry) digests;
    VECTOR(adopted_shard) adopted;
    VECTOR(typed_name) typed_names; /* They outlast builder_release(), and the owner frees them. */
    map unique_names;
    table_writer writer;
    table_facts facts;
    table_counts signature_start; /* The size of each table when the open signature began. */
    char *path;                   /* Of the current source. */
    bool may_retry_writing;       /* If it cannot be written, the caller will build it elsewhere. */
    bool is_shard;                /* It is only a piece of a database. */
    bool failed;
    bool out_of_memory;
} builder;

/* Writes the table file to `fd`, which it borrows. */
bool builder_init(builder *b, const sigsift_options *options, int fd);
void builder_release(builder *b);

/* Chooses anchors and triggers, sorts the digests and completes the table file. */
bool builder_compile(builder *b);

/* What has been added so far. It is valid until the next addition. */
rule_set builder_rules(const builder *b);

static inline bool builder_check(builder *b, bool had_memory)
{
    b->out_of_memory |= !had_memory;
    return had_memory;
}

#define BUILDER_ADD(b, table, ...) \
    (builder_check(b, VECTOR_PUSH(&(b)->table, __VA_ARGS__)) ? (uint32_t)(b)->table.count - 1 : 0)

uint32_t builder_add_string(builder *b, slice text);
uint32_t builder_add_bytes(builder *b, const void *bytes, size_t size);
uint32_t builder_add_place(builder *b, const place *at); /* 0 for "anywhere". */

/* Diagnostics and counts from here on belong to this file. `time` is when it was modified. */
void builder_begin_file(builder *b, const char *path, int64_t time);
/* The same for one member of the file, if that is a container. */
void builder_begin_source(builder *b, const char *path);
/* The same for a file that has been compiled on its own. `compiled` must outlast the builder. */
void builder_adopt(builder *b, const table_file *compiled, uint64_t stamp);
/* For a ClamAV container, which may then be the one whose version clients are told. */
void builder_note_container(builder *b, uint64_t version, int64_t time, bool is_daily);
/* Records why the current file gave nothing. */
void builder_note_problem(builder *b, const char *text);
void builder_count_loaded(builder *b, uint32_t count);

/* Reports on the current source. SIGSIFT_FAILURE fails the build. */
void builder_report(builder *b, sigsift_severity severity, unsigned line, unsigned column,
                    const char *format, ...) PRINTF_LIKE(5, 6);
void builder_count_skipped(builder *b, const char *reason);
/* The tally of one reason to skip. NULL if memory ran out. */
tally *builder_skip_reason(builder *b, const char *reason);
/* Counts a skipped signature and reports it. */
void builder_skip(builder *b, unsigned line, slice name, const char *reason);

/* Checks that a name is safe to print: not empty, not too long, and no control characters. */
bool check_name(slice name, problem *why);

/* Patterns and nodes added from here on belong to one signature, unless it is abandoned. */
void builder_begin_signature(builder *b);
void builder_abandon_signature(builder *b);

/* The number within its signature that the next pattern will have. */
uint32_t builder_next_pattern(const builder *b);

typedef struct {
    slice name;
    slice description;
    unsigned line;
    uint32_t kinds;
    filter only;
    const char *parents[FILTER_MAX_PARENTS]; /* Innermost first. NULL is PARENT_ANY. */
    uint32_t condition;                      /* For KIND_PICTURE_VIEW: its patch in `bytes`. */
    uint32_t further_kinds;
    bool is_silent;
    uint64_t line_key;
} signature_draft;

bool builder_end_signature(builder *b, const signature_draft *draft, problem *why);

/* In place of that: the patterns, of one part each, are the forms of this string. */
uint32_t builder_end_yara_string(builder *b, yara_string added);

/* `size` may be DIGEST_ANY_SIZE. Only the draft's name, description and line are used. */
void builder_add_digest(builder *b, digest_scope scope, const digest *value, uint64_t size,
                        const signature_draft *draft);

/* Silences every signature of this name. */
void builder_allow_name(builder *b, slice name);
/* The same for a list that people write, where a name that no signature has is a likely mistake. */
void builder_allow_typed_name(builder *b, slice name, unsigned line, unsigned column);

/* Silences the signature whose draft has this line_key. */
void builder_allow_line(builder *b, uint64_t line_key);
