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
 * A file stays open until it is answered, so that it can be sent again after a restart of the
 * daemon.
 */
#pragma once

#include <signal.h>

#include "daemon/client/client.h"
#include "daemon/client/scan_output.h"

enum { SCAN_BACKLOG = 4096 };

typedef struct {
    const char *path;
    const char *label; /* The path that the daemon is told. */
    int fd;
    uint64_t size;
    bool is_stream; /* It is not to be quarantined. */
} file_to_send;

typedef struct {
    char *path;
    char *request;
    int fd; /* -1 once it is answered. */
    uint64_t size;
    json_t *finding;
} sent_file;

typedef struct {
    /* Set by the caller: */
    const invocation *call;
    channel wire;
    scan_output out;
    bool all;
    bool explain;
    bool quarantines;
    bool may_reconnect;
    size_t descriptor_limit;
    const volatile sig_atomic_t *is_interrupted;

    bool awaits_greeting; /* The reply to the first request on this connection. */
    bool is_cut_off;      /* This connection gives no more replies. */
    bool is_broken;       /* Nor will any other. */
    char *refusal;        /* Why the daemon turned us away, or NULL. */
    unsigned reconnects;  /* Since the last answer. */
    uint64_t next_id;
    uint64_t next_to_show;
    size_t unanswered;
    size_t unsent;
    sent_file files[SCAN_BACKLOG]; /* By id. One slow file may hold back this many results. */
} scan_session;

static inline bool session_goes_on(const scan_session *s)
{
    return !s->is_broken && !*s->is_interrupted;
}

/* For a new connection. Returns once files that the daemon blocks can be opened. */
void session_begin(scan_session *s);

/* Takes the descriptor. */
void session_scan(scan_session *s, const file_to_send *file);

/* Keeps a failure in its place among the results. */
void session_fail(scan_session *s, const char *path, const char *reason);

/* Waits for every reply. */
void session_finish(scan_session *s);
