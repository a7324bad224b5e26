/* The thread that works on the quarantine folder, and the brake that stops a signature gone wild.
 */
#pragma once

#include "base/map.h"
#include "daemon/common/config.h"
#include "daemon/journal/journal.h"

typedef struct {
    worker thread;
    const config *settings;
    journal *events;
    char *store;
    task recovery;
    atomic_uint busy; /* Jobs that have yet to go home. */

    pthread_mutex_t lock; /* For what follows. */
    uint64_t signature_set;
    json_t *recent; /* For each signature: since when it has taken how many files. */
    json_t *braked; /* The names of those that may take no more. */
} quarantine;

void quarantine_start(quarantine *q, const config *settings, journal *events);
void quarantine_stop(quarantine *q);

/* Takes the file if it can, records the event either way, and sends the job home. */
void quarantine_take(quarantine *q, job *infected);

/* New signatures release the brake. */
void quarantine_note_signatures(quarantine *q, uint64_t signature_set);
json_t *quarantine_braked(quarantine *q);

/* A "quarantine" request of the protocol. `reply` is set when `then` runs on the main loop. */
typedef struct {
    task step;
    quarantine *of;
    json_t *request;
    json_t *reply;
    task_fn *then;
} quarantine_order;

void quarantine_submit(quarantine *q, quarantine_order *order);
