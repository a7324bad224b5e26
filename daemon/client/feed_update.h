/* Fetches, verifies and tries out the newest version of one feed, without activating it. */
#pragma once

#include "daemon/common/config.h"
#include "daemon/common/feed_store.h"

typedef struct {
    const config *settings;
    feed_store *store;
    json_t *feeds; /* The set to be. A feed's entry is replaced if all goes well. */
    bool is_forced;
    bool defers_clashes;
    size_t unreadable; /* Signature files that feeds were not tried with: only the daemon can read
                          them. */
} update_plan;

/* A feed is deferred if it clashes with one whose new version may yet settle that. */
typedef enum {
    FEED_FAILED,
    FEED_DEFERRED,
    FEED_UNCHANGED,
    FEED_HELD_BACK,
    FEED_UPDATED
} feed_outcome;

feed_outcome update_feed(update_plan *plan, const feed_config *feed, problem *why);
