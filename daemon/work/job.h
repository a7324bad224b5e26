/* One file on its way through the daemon: to the scanner, then perhaps to quarantine and journal.
 */
#pragma once

#include "daemon/common/json.h"
#include "daemon/work/worker.h"

/* Quarantine gives a file such a name for the moment that it takes or restores it. */
#define QUARANTINE_ASIDE_PREFIX ".sigsift-quarantine-"

/* The scanner shares its time among owners. Connections take the numbers after these. */
enum { OWNER_WALK, OWNER_WATCH, FIRST_CLIENT_OWNER };

typedef struct job {
    task step;
    mailbox *home; /* When the current stage is done, `then` runs here. */
    task_fn *then;
    void *stage; /* Whatever the job has been posted to. */
    void *detour;

    int fd;     /* Owned. */
    char *path; /* Owned. From a client it is only a label, and may be anything. */
    uint64_t owner;
    int64_t uid; /* Of the client; -1 if there is none or it is unknown. */
    bool all;
    bool explain;

    /* For a file in a watched folder: */
    size_t root_length; /* How much of `path` may hold symbolic links. */
    bool quarantines;
    bool is_on_local_disk;
    bool was_announced; /* It is here again only to be taken. */
    bool may_be_taken_later;
    uint64_t size;
    uint64_t modified_ns;

    /* The supervisor's own: */
    uint64_t id;
    uint64_t submitted_ns;
    unsigned crashes;

    sigsift_verdict verdict;
    sigsift_cause cause;
    uint64_t bytes;
    uint64_t signature_set;
    json_t *finding; /* Owned. "verdict", "hits" and the rest; NULL if it is clean. */
    bool waited_for_disk;
    uint64_t seq; /* In the journal, or 0. */
} job;

static inline job *job_of(task *t)
{
    return CONTAINER_OF(t, job, step);
}

static inline bool job_is_watched(const job *j)
{
    return j->owner < FIRST_CLIENT_OWNER;
}

static inline void job_go_home(job *j)
{
    mailbox_post(j->home, &j->step, j->then);
}

/* Gives the job the verdict `error`. */
void job_fail(job *j, sigsift_cause cause, const char *format, ...) PRINTF_LIKE(3, 4);

/* Gives the job the verdict `clean`, whatever was found. */
void job_excuse(job *j);

/* The name of hit number `index`, or NULL after the last. */
const char *job_signature(const job *j, size_t index);

/* Frees what the job owns, but not the job. */
void job_release(job *j);
