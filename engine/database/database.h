/*
 * A mapped table file with its matchers, which get new secret keys each time that it is opened.
 * It is immutable once open, so any number of threads may search it.
 */
#pragma once

#include "engine/database/table_file.h"
#include "engine/include/sigsift.h"
#include "engine/match/matcher.h"

typedef struct {
    table_file compiled;
    hash_keys keys;
    const kernel *gate_kernel;
    /* Anchor ids are part numbers. Kinds with few signatures of their own share a matcher. */
    matcher *matchers[KIND_COUNT];
    matcher *shared_matcher;
    VECTOR(uint32_t) probes[KIND_COUNT]; /* The parts that are tested at a fixed offset. */
    VECTOR(uint32_t) unconditional;      /* The signatures that have no trigger. */
    uint32_t kinds;                      /* The kinds that some signature applies to. */
    uint32_t own_kinds;                  /* The same, leaving out signatures for every file. */
    bool tells_html_from_text;
    bool needs_version_keys;
    size_t longest_part;
} database;

/* `db` is zeroed. `primes` is NULL, except in tests that want collisions. */
bool database_open(database *db, int tables_fd, const char *kernel_name, const uint64_t *primes,
                   problem *why);
void database_close(database *db);

typedef VECTOR(anchor) anchor_list;
bool add_anchors_of_part(anchor_list *anchors, const rule_set *rules, const part *p, uint32_t id);
