/* Reads signature files of every format into a builder. */
#pragma once

#include "engine/loaders/clamav/signing.h"
#include "engine/loaders/shards.h"
#include "engine/loaders/sources.h"
#include "engine/loaders/yara/rules.h"

struct sigsift_builder {
    builder rules;
    yara_loader yara;
    int tables_fd;
    shard_set *shards;            /* The sources that have been compiled on their own, or NULL. */
    const cvd_key *container_key; /* The official key. Only unit tests set another. */
};

/* Takes `tables_fd`, an empty file. With -1 it makes one in memory. Reports a failure. */
sigsift_builder *compile_begin(const sigsift_options *options, int tables_fd);

void compile_sources(sigsift_builder *b, const source_list *sources);
void compile_one_source(sigsift_builder *b, const source_file *file);

/* Completes the table file in `b->tables_fd`, and frees all else that the builder holds. */
bool compile_finish(sigsift_builder *b);

void report_to(const sigsift_options *options, sigsift_severity severity, const char *path,
               const char *format, ...) PRINTF_LIKE(4, 5);

/* Reports why sources_add() has just failed. */
void report_unlisted(const sigsift_options *options, const source_list *sources);
