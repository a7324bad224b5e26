/*
 * The quarantine thread. It alone touches the quarantine folder, and it owns each job during
 * STAGE_QUARANTINE and STAGE_CONFIRM. Other threads may use the brake, and read `recovering`.
 */
#pragma once

#include <stdatomic.h>

#include "daemon/quarantine/brake.h"
#include "daemon/work/job.h"

typedef struct {
    worker thread;
    const pipeline *jobs;
    char *store; /* The folder. */
    brake limiter;
    task recovery;
    atomic_uint recovering; /* Jobs of its own that have yet to finish. */
} quarantine;

/* The first fills in its two stations. The second needs the whole pipeline. */
void quarantine_init(quarantine *q, const config *settings, pipeline *jobs);
void quarantine_start(quarantine *q);
void quarantine_stop(quarantine *q);

typedef enum { QUARANTINE_LIST, QUARANTINE_RESTORE, QUARANTINE_DELETE } quarantine_action;

/* What an administrator wants done with some items. */
typedef struct {
    quarantine_action action;
    text_list ids;
    char *signature; /* Also every item that it took; or empty. */
    mailbox *home;
    task_fn *on_done; /* Runs at `home`, with `step`. */

    task step;
    const quarantine *of;
    json_t *items; /* For the reply: each one's record, or what came of it. */
} quarantine_order;

void quarantine_submit(quarantine *q, quarantine_order *order);
