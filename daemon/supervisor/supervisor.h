/*
 * Keeps a scanner process serving, and gets every job its verdict.
 *
 * To reload, it starts a second scanner, switches once that is ready, and lets the first finish.
 * When a scanner dies, its jobs go to the next one at a time, so that only a file that kills a
 * scanner on its own gets `error`.
 *
 * It lives on the main loop. It owns the scanner processes, and each job during STAGE_SCAN.
 */
#pragma once

#include "daemon/supervisor/reload.h"
#include "daemon/supervisor/scanner_process.h"
#include "daemon/supervisor/warnings.h"
#include "daemon/work/metrics.h"

typedef struct supervisor {
    void (*on_scanned)(struct supervisor *s, job *j);
    void (*on_loaded)(struct supervisor *s, bool ok);
    uv_loop_t *loop;
    const config *settings;
    metrics *counted;
    warnings *standing;
    bool has_state;

    scanner_process *serving;
    scanner_process *loading;
    list processes;
    size_t living_processes; /* Also those that have been stopped, until they are reaped. */
    list waiting;            /* For a scanner. */
    list interrupted;        /* Were in a scanner that died. */
    job *running_alone;
    size_t job_count;
    uint64_t last_id;

    list reload_waiters;
    list next_reload_waiters;
    bool must_reload_again;
    load_options load;
    load_options next_load;
    text_list feeds;
    unsigned restarts_in_a_row;
    unsigned false_starts;
    bool is_stopping;
    uint64_t sources_stamp; /* Of the files that were last tried. */
    scanner_facts facts;    /* Of the last scanner that was ready. All zero before the first. */
    char *reload_error;
    uint64_t reload_time_ns;

    uv_timer_t silence;
    uint64_t silence_checked_ms;
} supervisor;

/* The fields before `serving` must be set. */
void supervisor_start(supervisor *s);

/* Ends the scanners. Jobs, also later ones, fail as cancelled. */
void supervisor_stop(supervisor *s);
void supervisor_release(supervisor *s);

/* on_scanned may be called before this returns. */
void supervisor_submit(supervisor *s, job *j);

/* Sends what has been submitted. Once in each turn of the loop, so that jobs travel together. */
void supervisor_dispatch(supervisor *s);

/* Hastens the verdicts of an owner who no longer wants them. */
void supervisor_cancel(supervisor *s, uint64_t owner);

/* `request` may be NULL. */
void supervisor_reload(supervisor *s, reload_request *request);
