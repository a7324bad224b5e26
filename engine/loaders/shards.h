/*
 * Each large ClamAV file is compiled into a table file of its own, a shard, on all processors at
 * once. It is cached under its own stamp, so it is not compiled again when another source changes.
 * The main table file holds all other sources, and lists the shards.
 */
#pragma once

#include "engine/database/database.h"
#include "engine/loaders/sources.h"

typedef struct {
    const source_file *source;
    uint64_t stamp;
    table_file compiled; /* Unmapped if it failed. */
    bool is_on_disk;
    VECTOR(sigsift_diagnostic) said; /* It owns their strings. */
    bool has_lost_words;
} shard;

typedef struct {
    const sigsift_options *options;
    const char *cache_stem; /* Of the names of the cache's files, or NULL. */
    shard items[MOST_SHARDS - 1];
    size_t count;
} shard_set;

/* Maps or compiles the shards of these sources. `program` is the stamp of all else that matters. */
void shards_prepare(shard_set *set, const source_list *sources, uint64_t program);

/* Maps those that a cached main file lists. */
bool shards_find_cached(shard_set *set, const rule_set *listing);

/* NULL if the file is not to be one. */
const shard *shard_of_source(const shard_set *set, const source_file *source);

/* Reports what was said while it was compiled, and returns whether that worked. */
bool shard_report(const shard *s, const sigsift_options *options);

bool shards_are_on_disk(const shard_set *set);

/* Removes the cached shards that neither the set nor the cached main file needs. */
void shards_remove_others(const shard_set *set);

void shards_release(shard_set *set);
