/*
 * Runs the configured command once for each hit, in order, as a reader of the journal.
 *
 * It has no thread of its own. The main loop owns all of it, except that `reader` belongs to the
 * journal's thread while `is_reading` is set.
 */
#pragma once

#include "daemon/common/config.h"
#include "daemon/journal/journal.h"

typedef struct {
    uv_loop_t *loop;
    const config *settings;
    journal_reader reader;
    size_t consumed; /* How many bytes of the reader's lines have been handled. */
    uint64_t seq;    /* The number of the event being handled. */
    int position_fd; /* Stores the last event handled, so that a restart goes on from there. */
    uv_process_t process;
    uv_timer_t timeout;
    bool is_running;
    bool is_reading;
    bool is_stopping;
    uint64_t failures;
} hit_command;

void hit_command_start(hit_command *h, uv_loop_t *loop, const config *settings, journal *events);

/* Kills a running command, which the next start will run again. */
void hit_command_stop(hit_command *h);

static inline bool hit_command_is_idle(const hit_command *h)
{
    return !h->is_running && !h->is_reading;
}

void hit_command_release(hit_command *h);
