/*
 * Stops a faulty signature from emptying a folder. Once it has taken `brake_files`
 * files within `brake_seconds`, it only reports, until the signatures change.
 *
 * The quarantine thread and the main loop both use it, so it has a lock.
 */
#pragma once

#include <pthread.h>

#include "base/map.h"
#include "daemon/common/config.h"
#include "engine/include/sigsift.h"

typedef struct {
    char *signature;
    uint64_t since_ms;
    uint64_t files; /* Taken since then. */
    bool is_braked;
} signature_count;

typedef struct {
    const config *settings;
    pthread_mutex_t lock;
    uint64_t signature_set;
    VECTOR(signature_count) counts;
    map by_name; /* To an index in `counts`. */
} brake;

void brake_init(brake *b, const config *settings);
void brake_release(brake *b);

/* Whether any of the signatures that hit may still take a file. */
bool brake_allows(brake *b, const sigsift_result *result);
void brake_count_taken(brake *b, const sigsift_result *result);

/* Releases the brake if the set of signatures has changed. */
void brake_note_signatures(brake *b, uint64_t signature_set);

text_list braked_signatures(brake *b);
