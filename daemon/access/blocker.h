/*
 * The daemon's side of blocking: it starts the guard process, scans what that sends, and makes
 * events of its denials. For the main loop, except where a function says otherwise.
 */
#pragma once

#include "daemon/access/watchdog.h"
#include "daemon/common/config.h"
#include "daemon/supervisor/warnings.h"
#include "daemon/work/job.h"

typedef struct blocker blocker;

typedef struct {
    const pipeline *jobs;
    mailbox *inbox;
    warnings *standing;
    void (*on_hit)(void *user, const char *path); /* So that the watcher looks at it too. */
    void (*on_lost)(void *user);                  /* Nothing is blocked any more. */
    void *user;
} blocker_ties;

/* Whether this process may block at all. */
bool can_block(problem *why);

/* Forks the guard, so the process must have only one thread. NULL on failure. */
blocker *blocker_new(const config *settings, problem *why);
void blocker_start(blocker *b, uv_loop_t *loop, blocker_ties ties);

/* Returns once the guard has forgotten what earlier signatures found. The first call starts it. */
void blocker_note_signatures(blocker *b, uint64_t signature_set);

/* Each exemption needs its own end. */
void blocker_exempt(blocker *b, pid_t pid, bool is_exempt);

/* These two pass on what the watcher has found, from its thread. */
void blocker_vouch(blocker *b, inode_state file, uint64_t signature_set);
void blocker_doubt(blocker *b, int fd);

/* Lets all opens through. It may be freed once it is idle and the loop has ended. */
void blocker_stop(blocker *b);
bool blocker_is_idle(const blocker *b);
void blocker_free(blocker *b);

json_t *blocker_status(const blocker *b);
