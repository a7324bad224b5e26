#include "daemon/quarantine/quarantine.h"

#include <assert.h>
#include <stdio.h>

#include "daemon/quarantine/store.h"

static void take(void *part, job *j)
{
    quarantine *q = part;
    assert(j->result.verdict == SIGSIFT_INFECTED);
    problem why;
    if (brake_allows(&q->limiter, &j->result)) {
        j->quarantine.outcome = store_take(q->store, j, j->quarantine.id, &why);
    } else {
        j->quarantine.outcome = QUARANTINE_EXEMPT;
        problem_describe(&why, "the brake is on, because this signature took too many files");
    }
    if (j->quarantine.outcome == QUARANTINE_TAKEN)
        brake_count_taken(&q->limiter, &j->result);
    else
        j->quarantine.error = copy_text(why.message);
    job_advance(j);
}

static void confirm(void *part, job *j)
{
    const quarantine *q = part;
    store_confirm(q->store, j->quarantine.id);
    job_advance(j);
}

static void finish_recovered(void *part, job *j)
{
    quarantine *q = part;
    job_release(j);
    free(j);
    assert(q->recovering > 0);
    q->recovering--;
}

static void announce_again(quarantine *q, json_t *record)
{
    job *j = NEW(job);
    *j = (job){
        .origin = background_origin(ORIGIN_RECOVERY),
        .finish = {&q->thread.inbox, finish_recovered, q},
        .fd = -1,
        .path = get_path(record),
        .result.verdict = SIGSIFT_INFECTED,
        .quarantine.outcome = QUARANTINE_TAKEN,
    };
    snprintf(j->quarantine.id, sizeof j->quarantine.id, "%s", get_text(record, "id"));
    result_from_json(json_incref(record), &j->result, &j->storage);
    q->recovering++;
    job_start(j, q->jobs);
}

/* Announces the files that were taken just before the last daemon died. */
static void recover(task *t)
{
    quarantine *q = CONTAINER_OF(t, quarantine, recovery);
    json_t *records = store_list(q->store, true);
    for (size_t i = 0; i < json_array_size(records); i++)
        announce_again(q, json_array_get(records, i));
    json_decref(records);
    q->recovering--;
}

void quarantine_init(quarantine *q, const config *settings, pipeline *jobs)
{
    q->jobs = jobs;
    q->store = format_text("%s/quarantine", settings->state_dir);
    brake_init(&q->limiter, settings);
    worker_init(&q->thread);
    jobs->quarantine = (station){&q->thread.inbox, take, q};
    jobs->confirm = (station){&q->thread.inbox, confirm, q};
}

void quarantine_start(quarantine *q)
{
    q->recovering = 1; /* For the search itself. */
    mailbox_post(&q->thread.inbox, &q->recovery, recover);
    worker_start(&q->thread, "quarantine");
}

void quarantine_stop(quarantine *q)
{
    worker_stop(&q->thread);
    brake_release(&q->limiter);
    free(q->store);
}
