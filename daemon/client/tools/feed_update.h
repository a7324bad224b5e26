/*
 * Fetches, verifies and tries out the newest version of one feed, without activating it.
 *
 * Each step must succeed before the next. For a signed feed at https://example.org/web.tar.gz:
 *
 *     1. fetch web.tar.gz.minisig, then web.tar.gz unless the server says that it is unchanged
 *     2. verify the signature, and that the signed version is not older than the installed one
 *     3. unpack it into store/incoming
 *     4. load it alone and run its tests, then load it together with all the other signatures
 *     5. rename the folder to store/ID, and enter the feed in the plan
 *
 * The daemon sees nothing of this until the caller installs the plan's set of feeds.
 */
#pragma once

#include "daemon/common/config.h"
#include "daemon/common/feed_store.h"

typedef struct {
    const config *settings;
    feed_store *store;
    json_t *feeds; /* The set to install. A feed's entry is replaced if all goes well. */
    bool is_forced;
    bool defers_clashes; /* A feed that clashes with the others will get a second turn. */
    /* How many signature files only the daemon can read. No feed was tried together with those. */
    size_t unreadable;
} update_plan;

typedef enum {
    FEED_FAILED,
    FEED_DEFERRED, /* It clashes with another feed, whose new version may yet settle that. */
    FEED_UNCHANGED,
    FEED_HELD_BACK, /* The version on offer was rolled back before. */
    FEED_UPDATED
} feed_outcome;

feed_outcome update_feed(update_plan *plan, const feed_config *feed, problem *why);
