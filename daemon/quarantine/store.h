/*
 * The quarantine folder. Blocking, and for one thread.
 *
 * An item is one file, ID.item: a version line, a line of JSON, then the content with every bit
 * flipped, so that nothing can run or open it by mistake. It is named ID.new until its event is in
 * the journal. A restored item leaves an empty file under restored/, named after its path and
 * content, which keeps it from being taken again.
 */
#pragma once

#include "daemon/work/job.h"

enum { QUARANTINE_VERSION = 1 };

/* Copies the job's file in, then removes its name. Sets `id` if it is taken, and else `why`. */
quarantine_outcome store_take(const char *store, const job *infected,
                              char id[QUARANTINE_ID_LENGTH + 1], problem *why);

/* Its event is in the journal. */
void store_confirm(const char *store, const char *id);

/* The records of all items, oldest first, or only of the unconfirmed ones. */
json_t *store_list(const char *store, bool only_unconfirmed);

/* The item's record, or NULL. */
json_t *store_find(const char *store, const char *id, problem *why);

bool store_restore(const char *store, const char *id, problem *why);
bool store_delete(const char *store, const char *id, problem *why);
