/*
 * One file on its way through the daemon.
 *
 *     a client's file    SCAN -----------> QUARANTINE ---> JOURNAL -> CONFIRM -> FINISH
 *     a watched file     SCAN -> REVIEW -> QUARANTINE ---> JOURNAL -> CONFIRM -> FINISH
 *     an open that waits SCAN -----------------------------------------------------> FINISH
 *     a denied open                                    JOURNAL ------------> FINISH
 *
 * A stage that has nothing to do is left out, so a clean file goes from its scan or its review
 * straight to the finish. Each stage runs on the thread of the part that serves it, which owns the
 * job until it calls job_advance(). Only that function decides what comes next.
 */
#pragma once

#include "daemon/work/origin.h"
#include "daemon/work/result.h"
#include "daemon/work/worker.h"

/* Quarantine gives a file such a name for the moment that it takes or restores it. */
#define QUARANTINE_ASIDE_PREFIX ".sigsift-quarantine-"

enum { QUARANTINE_ID_LENGTH = 12 };

typedef enum {
    STAGE_NEW,
    STAGE_SCAN,       /* The supervisor gets it a verdict. */
    STAGE_REVIEW,     /* The watcher says whether that is news. */
    STAGE_QUARANTINE, /* The file is taken. */
    STAGE_JOURNAL,    /* The event is made durable. */
    STAGE_CONFIRM,    /* Quarantine notes that the event is safe. */
    STAGE_FINISH,     /* Whoever started the job gets it back. */
} job_stage;

typedef struct job job;
typedef void stage_fn(void *part, job *j);

/* The part that serves a stage, and its thread. */
typedef struct {
    mailbox *at;
    stage_fn *work;
    void *part;
} station;

/* The stages that all jobs share. It does not change once jobs have started. */
typedef struct {
    station scan;
    station quarantine;
    station journal;
    station confirm;
    bool journals_requests;
} pipeline;

typedef enum {
    QUARANTINE_NOT_TRIED,
    QUARANTINE_TAKEN,
    QUARANTINE_EXEMPT, /* By the brake, or because it was restored. */
    QUARANTINE_FAILED, /* It is worth another try. */
} quarantine_outcome;

struct job {
    /* Set by whoever starts it: */
    job_origin origin;
    station review; /* Only for watched files. */
    station finish;
    int fd;     /* Owned. -1 if the job starts with its result. */
    char *path; /* Owned. From a client it is only a label, and may be anything. */
    bool lists_all;
    bool explains;
    struct {
        size_t root_length; /* How much of `path` may hold symbolic links. */
        bool quarantines;
        bool is_on_local_disk;
        uint64_t size;
        uint64_t modified_ns;
    } file; /* What quarantine needs to know. */
    struct {
        uint64_t pid;
        uint64_t repeats;
        char *program; /* Owned. */
    } denial;

    /* The pipeline's own: */
    task step;
    const pipeline *through;
    job_stage stage;

    /* Set by the stages: */
    struct {
        uint64_t id;
        uint64_t started_ns;
        unsigned crashes;
        uint64_t signature_set; /* 0 if no scanner gave the result. */
    } scan;
    sigsift_result result;
    result_storage storage;
    struct {
        bool is_news;
        bool awaits_quarantine; /* It is no news, but an earlier try to take it failed. */
    } reviewed;
    struct {
        quarantine_outcome outcome;
        char id[QUARANTINE_ID_LENGTH + 1];
        char *error; /* Owned. */
    } quarantine;
    struct {
        uint64_t seq; /* 0 unless the event is durable. */
        bool waited_for_disk;
    } event;
};

void job_start(job *j, const pipeline *through);

/* Ends the present stage. The caller may not touch the job afterwards. */
void job_advance(job *j);

static inline bool job_is_watched(const job *j)
{
    return j->origin.kind <= ORIGIN_RECOVERY;
}

/* Gives the job the verdict `error`. */
void job_fail(job *j, sigsift_cause cause, const char *format, ...) PRINTF_LIKE(3, 4);

/* Gives the job the verdict `clean`, whatever was found. */
void job_excuse(job *j);

/* Adds "quarantine_id" or "quarantine_error", if quarantine was tried. */
void put_quarantine_outcome(json_t *finding, const job *j);

/* Frees what the job owns, but not the job. */
void job_release(job *j);
