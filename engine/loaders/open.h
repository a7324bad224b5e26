/* Turns a table file into a database that is ready to scan with. */
#pragma once

#include "engine/database/database.h"
#include "engine/loaders/shards.h"
#include "engine/search/yara/runner.h"
#include "engine/views/picture/patches.h"

struct sigsift_db {
    database core;
    yara_set *yara;
    patch_set *patches;
    sigsift_db_info info;
    VECTOR(sigsift_file) files;
};

/* Completes a builder's table file and opens it. The builder remains the caller's to free. */
sigsift_db *compile_and_open(sigsift_builder *b);

/*
 * Borrows `tables_fd`, and takes the mappings of `shards`, which may be NULL. If that set is empty,
 * it is filled from the cache. `primes` is NULL, except in tests that want collisions.
 */
sigsift_db *open_table_file(int tables_fd, shard_set *shards, const char *kernel_name,
                            const uint64_t *primes, problem *why);
