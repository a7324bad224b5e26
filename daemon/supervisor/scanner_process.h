/* One scanner process, as the daemon sees it. */
#pragma once

#include "base/map.h"
#include "daemon/common/config.h"

#include "daemon/scanner/link.h"
#include "daemon/work/job.h"

typedef struct scanner_process scanner_process;

typedef struct {
    void (*on_ready)(scanner_process *p);
    void (*on_verdict)(scanner_process *p, job *j);
    /* It has exited, failed or been stopped. Take its remaining jobs now; it is freed afterwards.
     */
    void (*on_end)(scanner_process *p);
    void (*on_reaped)(scanner_process *p);
} scanner_events;

/* What a scanner says of its signatures when it is ready. */
typedef struct {
    uint64_t signature_set;
    uint64_t signatures;
    uint64_t skipped;
    bool is_from_cache;
    bool reads_paths;
    bool has_landlock;
    uint64_t cvd_version;
    int64_t built;   /* The date of the container with that version, or else of the newest file. */
    json_t *details; /* All that it said, for the status and the warnings. */
} scanner_facts;

struct scanner_process {
    void *user;
    list link;
    list jobs;
    size_t job_count;
    bool has_begun; /* To load. Before that, any signal can end it. */
    uint64_t sources_stamp;
    bool is_ready;
    scanner_facts facts;
    text_list diagnostics;
    char *first_error;
    bool named_culprit; /* It ended because of a file that already has its verdict. */
    uint64_t last_heard_ms;

    const scanner_events *events;
    uv_process_t process;
    uv_poll_t poll;
    channel wire;
    map by_id;
    int polled;
    unsigned open_handles;
    bool has_ended;
    bool has_exited;
};

typedef struct {
    bool allows_stale;      /* If the sources are broken, the cache will do. */
    bool remembers;         /* It keeps the record of what each source has given. */
    const text_list *feeds; /* The names of those that should be installed. */
    bool feeds_are_current;
    bool accepts_losses;
} load_options;

/* NULL, with errno, if it cannot be started. `state_dir` of the config may be NULL. */
scanner_process *scanner_start(uv_loop_t *loop, const config *settings, load_options load,
                               const scanner_events *events, void *user);

/* These only queue. The job keeps its descriptor, in case it must be sent again. */
void scanner_send(scanner_process *p, job *j);
void scanner_cancel(scanner_process *p, uint64_t owner);
void scanner_flush(scanner_process *p);

/* Kills it. Calls on_end. */
void scanner_stop(scanner_process *p);
