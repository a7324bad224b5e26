#include "daemon/work/job.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>

#include "base/io.h"

static job_stage after_new(const job *j)
{
    if (j->origin.kind == ORIGIN_RECOVERY || j->origin.kind == ORIGIN_DENIAL)
        return STAGE_JOURNAL;
    bool could_not_be_opened = job_is_watched(j) && j->fd < 0;
    return could_not_be_opened ? STAGE_REVIEW : STAGE_SCAN;
}

static job_stage after_scan(const job *j)
{
    if (job_is_watched(j))
        return STAGE_REVIEW;
    if (j->origin.kind == ORIGIN_ACCESS)
        return STAGE_FINISH;
    if (j->result.verdict == SIGSIFT_INFECTED && j->file.quarantines)
        return STAGE_QUARANTINE;
    bool is_event =
        j->result.verdict != SIGSIFT_CLEAN && j->result.cause != SIGSIFT_CAUSE_CANCELLED;
    return is_event && j->through->journals_requests ? STAGE_JOURNAL : STAGE_FINISH;
}

static job_stage after_review(const job *j)
{
    if (!j->reviewed.is_news && !j->reviewed.awaits_quarantine)
        return STAGE_FINISH;
    if (j->result.verdict == SIGSIFT_INFECTED && j->file.quarantines)
        return STAGE_QUARANTINE;
    return STAGE_JOURNAL;
}

static job_stage next_stage(const job *j)
{
    bool was_taken = j->quarantine.outcome == QUARANTINE_TAKEN;
    switch (j->stage) {
    case STAGE_NEW:
        return after_new(j);
    case STAGE_SCAN:
        return after_scan(j);
    case STAGE_REVIEW:
        return after_review(j);
    case STAGE_QUARANTINE:
        return was_taken || j->reviewed.is_news || !job_is_watched(j) ? STAGE_JOURNAL
                                                                      : STAGE_FINISH;
    case STAGE_JOURNAL:
        return was_taken && j->event.seq ? STAGE_CONFIRM : STAGE_FINISH;
    default:
        return STAGE_FINISH;
    }
}

static const station *station_of(const job *j)
{
    const station *const stations[] = {
        [STAGE_SCAN] = &j->through->scan,
        [STAGE_REVIEW] = &j->review,
        [STAGE_QUARANTINE] = &j->through->quarantine,
        [STAGE_JOURNAL] = &j->through->journal,
        [STAGE_CONFIRM] = &j->through->confirm,
        [STAGE_FINISH] = &j->finish,
    };
    assert(j->stage != STAGE_NEW && stations[j->stage]->work);
    return stations[j->stage];
}

static void run_stage(task *t)
{
    job *j = CONTAINER_OF(t, job, step);
    const station *serving = station_of(j);
    serving->work(serving->part, j);
}

void job_advance(job *j)
{
    assert(j->stage != STAGE_FINISH);
    j->stage = next_stage(j);
    mailbox *next = station_of(j)->at;
    if (mailbox_is_mine(next))
        run_stage(&j->step);
    else
        mailbox_post(next, &j->step, run_stage);
}

void job_start(job *j, const pipeline *through)
{
    assert(j->stage == STAGE_NEW);
    j->through = through;
    job_advance(j);
}

void job_fail(job *j, sigsift_cause cause, const char *format, ...)
{
    char reason[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(reason, sizeof reason, format, arguments);
    va_end(arguments);
    j->result = (sigsift_result){SIGSIFT_ERROR, cause};
    result_from_json(error_finding(reason), &j->result, &j->storage);
}

void job_excuse(job *j)
{
    result_storage_release(&j->storage);
    j->result = (sigsift_result){SIGSIFT_CLEAN, .counters = j->result.counters};
}

void put_quarantine_outcome(json_t *finding, const job *j)
{
    if (j->quarantine.outcome == QUARANTINE_TAKEN)
        put_text(finding, "quarantine_id", j->quarantine.id);
    put_text(finding, "quarantine_error", j->quarantine.error);
}

void job_release(job *j)
{
    close_fd(&j->fd);
    free(j->path);
    free(j->quarantine.error);
    free(j->denial.program);
    result_storage_release(&j->storage);
    j->path = j->quarantine.error = j->denial.program = NULL;
}
