/*
 * Counts the signatures of each source after a load, and warns when a source has lost some.
 *
 * STATE/sources.json holds the most that each source has given so far. A loss is measured against
 * that, not against the last load, so its warning outlasts further reloads and restarts. It ends
 * when the source recovers, or when the administrator accepts the loss.
 */
#pragma once

#include "daemon/common/json.h"
#include "engine/include/sigsift.h"

typedef struct {
    const char *const *paths; /* The configured sources. */
    size_t path_count;
    const char *state_dir;  /* NULL if nothing is remembered. */
    const json_t *feeds;    /* The names of those that should be installed. */
    bool feeds_are_current; /* An update has just read them from the config, so others may go. */
    bool accepts_losses;
} inventory_request;

/* Adds "sources", the largest first, and "losses", with a list of texts for each kind of warning.
 */
void take_inventory(const sigsift_db *db, const inventory_request *request, json_t *facts);
