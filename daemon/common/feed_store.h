/*
 * The installed feeds, under STATE/feeds:
 *
 *     store/ID/        the files of one version of one feed; ID is the download's SHA-256
 *     sets/N/          a link to one of those for each feed, and .manifest.json
 *     active/set       a link to one set; the daemon loads active/
 *     checks.json      when each feed was last tried, and what went wrong
 *
 * An update takes effect by replacing that one link, so a crash leaves the old set or the new.
 *
 * A manifest has "version"; "feeds", by name; "earlier", the "feeds" of previous sets, newest
 * first; and "rolled_back", for each name the IDs that are not to be installed again.
 */
#pragma once

#include "daemon/common/json.h"

#define ACTIVE_FEEDS "feeds/active" /* Within the state folder. */

enum { FEED_STORE_VERSION = 1 };

typedef struct {
    char *folder;
    int lock;
    json_t *manifest;
} feed_store;

/* The folder for the daemon to load, which is made if need be. To be freed. */
char *active_feeds_folder(const char *state_dir);

/* Fails while another process has it open. Close it even if this fails. */
bool feed_store_open(feed_store *store, const char *state_dir, problem *why);

/* Removes what no set needs any more. */
void feed_store_close(feed_store *store);

/* The folder for a version of a feed. To be freed. */
char *feed_folder(const feed_store *store, const char *id);

/* Makes `feeds` the active set, and remembers the present one for a rollback. */
bool feed_store_install(feed_store *store, json_t *feeds, problem *why);

/* Makes everything as it was in `manifest`, an earlier copy, which the store then owns. */
bool feed_store_revert(feed_store *store, json_t *manifest, problem *why);

/* Activates the previous set, and remembers not to install the present versions again. */
bool feed_store_roll_back(feed_store *store, problem *why);
bool was_rolled_back(const feed_store *store, const char *name, const char *id);

/* `checks` has, for each name, "checked" and perhaps "error". */
void feed_store_save_checks(const feed_store *store, json_t *checks);

/* A list with each feed's version, age and last error. Needs no lock. */
json_t *describe_feeds(const char *state_dir, bool with_errors);

void remove_tree(const char *path);
