/*
 * Mapped table files with their matchers, which get new secret keys each time that it is opened.
 * It is immutable once open, so any number of threads may search it.
 */
#pragma once

#include "engine/database/table_file.h"
#include "engine/include/sigsift.h"
#include "engine/match/matcher.h"

enum { SHARD_BITS = 6, MOST_SHARDS = 1 << SHARD_BITS, INDEX_BITS = 32 - SHARD_BITS };

/* A part or a signature in any of the files: the file's number, and its index there. */
typedef uint32_t rule_id;

static inline rule_id make_id(size_t shard, size_t index)
{
    return (rule_id)(shard << INDEX_BITS | index);
}

static inline size_t shard_of_id(rule_id id)
{
    return id >> INDEX_BITS;
}

static inline uint32_t index_of_id(rule_id id)
{
    return id & ((1U << INDEX_BITS) - 1);
}

/* A part that is tested at a fixed offset. Most are the magic at the very start of a file. */
typedef struct {
    rule_id part;
    uint8_t first_byte; /* That the file must have, with FOLD_BYTE set; or 0 for any. */
} offset_probe;

typedef struct {
    /* The first is the main file. It lists the others, and holds all allow lists and YARA rules. */
    table_file shards[MOST_SHARDS];
    size_t shard_count;
    size_t signatures_before[MOST_SHARDS + 1];
    hash_keys keys;
    const kernel *gate_kernel;
    /* Anchor ids are those of parts. Kinds with few signatures of their own share a matcher. */
    matcher *matchers[KIND_COUNT];
    matcher *shared_matcher;
    VECTOR(offset_probe) probes[KIND_COUNT]; /* In the order of their first bytes. */
    VECTOR(rule_id) unconditional;           /* The signatures that have no trigger. */
    uint32_t kinds;                          /* The kinds that some signature applies to. */
    uint32_t own_kinds;                      /* The same, leaving out signatures for every file. */
    bool tells_html_from_text;
    bool needs_version_keys;
    size_t longest_part;
} database;

static inline const rule_set *main_rules(const database *db)
{
    return &db->shards[0].rules;
}

/* `db` has only its shards. `primes` is NULL, except in tests that want collisions. */
bool database_open(database *db, const char *kernel_name, const uint64_t *primes, problem *why);
/* Lets go of the pages that have been touched so far. */
void database_trim(const database *db);
void database_close(database *db);

typedef VECTOR(anchor) anchor_list;
bool add_anchors_of_part(anchor_list *anchors, const rule_set *rules, const part *p, uint32_t id);
