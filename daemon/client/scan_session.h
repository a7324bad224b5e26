/*
 * Sends open files to a daemon, many at a time, and shows the replies in the order of sending.
 *
 * Each file gets the next id. The daemon answers in any order, so a reply waits in a ring until all
 * the earlier ones have been shown:
 *
 *     id          4      5      6      7      8
 *     answered    yes    no     yes    no
 *                        ^ next_to_show       ^ next_id
 *
 * Here 6 is held back by 5. Sending pauses while too many files are unanswered or the ring is full.
 */
#pragma once

#include "daemon/client/client.h"
#include "daemon/client/scan_output.h"

enum { SCAN_BACKLOG = 4096 };

typedef struct {
    char *path;
    uint64_t size;
    json_t *finding;
    bool is_answered;
} sent_file;

typedef struct {
    const invocation *call;
    channel wire;
    scan_output out;
    bool all;
    bool explain;
    bool is_broken; /* No more replies will come. */
    char *refusal;  /* Why the daemon turned us away, or NULL. */
    bool has_timed_out;
    uint64_t last_sent_ms;
    uint64_t next_id;
    uint64_t next_to_show;
    size_t unanswered;
    size_t unsent;
    sent_file files[SCAN_BACKLOG]; /* By id. One slow file may hold back this many results. */
} scan_session;

/* Takes `fd`. `label` is the path that the daemon is told. */
void session_scan(scan_session *s, const char *path, const char *label, int fd, uint64_t size);

/* Keeps a failure in its place among the results. */
void session_fail(scan_session *s, const char *path, const char *reason);

/* Waits for every reply. */
void session_finish(scan_session *s);
