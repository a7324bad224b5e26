/* All that the protocols may ask of the rest of the daemon. For the main loop only. */
#pragma once

#include "daemon/access/blocker.h"
#include "daemon/journal/journal.h"
#include "daemon/net/connection.h"
#include "daemon/quarantine/quarantine.h"
#include "daemon/supervisor/reload.h"
#include "daemon/work/metrics.h"

typedef struct {
    uint64_t cvd_version;
    int64_t signatures_built;
    uint64_t queue_depth;
    bool is_stopping;
    bool can_scan;                 /* Now, or once a scanner that is starting is ready. */
    const json_t *idle_allowances; /* Its keys are allowed names that no signature has. */
} daemon_summary;

struct services {
    const pipeline *jobs;
    mailbox *inbox;  /* Of the main loop. */
    journal *events; /* These two are NULL in a daemon without a state folder. */
    quarantine *isolation;
    blocker *blocks; /* NULL if no folder blocks. */
    metrics *counted;

    /* `request` may be NULL. */
    void (*reload)(void *server, reload_request *request);
    void (*stop)(void *server);
    daemon_summary (*summarise)(void *server);
    /* Paths and signature errors are only for administrators. */
    json_t *(*status)(void *server, bool for_admin);
    void *server;
};

const protocol *choose_protocol(char first_byte);

/* Holds the connection and starts the job. `finish` gets `request`, and must release both. */
void submit_scan(connection *c, job *j, stage_fn *finish, void *request);

static inline daemon_summary summarise_daemon(const connection *c)
{
    return c->net->daemon->summarise(c->net->daemon->server);
}

extern const protocol native_protocol;
extern const protocol clamd_protocol;
