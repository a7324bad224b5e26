/* A request to load the signatures again, from someone who waits for the outcome. */
#pragma once

#include "base/list.h"
#include "daemon/common/must.h"

typedef struct {
    bool ok;
    uint64_t signatures;
    const text_list *diagnostics;
} reload_outcome;

typedef struct reload_request {
    bool accepts_losses;
    bool names_feeds; /* An update has read the config, which may have changed since our start. */
    text_list feeds;  /* The supervisor takes these. */
    void (*on_done)(struct reload_request *request, const reload_outcome *outcome);
    list link;
} reload_request;
