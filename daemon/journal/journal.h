/*
 * Records events, on a thread of its own, and feeds them to readers.
 *
 * Readers get events only from the disk, each at its own pace. So nothing is announced before it
 * is durable, a slow reader holds up nobody, and catching up is the same as following.
 *
 * Its thread owns the files, the jobs that wait to be written, and each reader until it is served.
 * Other threads may read only the two atomic fields.
 */
#pragma once

#include <stdatomic.h>

#include "daemon/journal/journal_file.h"
#include "daemon/work/job.h"

typedef struct {
    worker thread;
    journal_file file;
    mailbox *main;
    list unwritten; /* Jobs. */
    list followers; /* Readers that have caught up. */
    uv_timer_t retry;
    task drain;
    bool is_draining;
    atomic_uint_fast64_t last_seq;
    atomic_int error; /* Of the last attempt to write. */
} journal;

bool journal_start(journal *j, const char *state_dir, uint64_t size_limit, mailbox *main,
                   problem *why);

/* Stops retrying and following, so that every job and reader is handed back. */
void journal_drain(journal *j);
void journal_stop(journal *j);

/*
 * Serves STAGE_JOURNAL. If the disk refuses, a client's job goes on without an event, and a watched
 * file's waits until it can be written.
 */
station journal_station(journal *j);

typedef struct journal_reader {
    task step;
    journal *of;
    journal_cursor cursor;
    bool follows; /* Wait for an event rather than come back with none. */
    buffer lines;
    uint64_t lost; /* Events before these that are no longer kept. */
    bool is_at_end;
    void (*on_lines)(struct journal_reader *reader); /* On the main loop. */
    task withdrawal;
    task_fn *on_withdrawn;
} journal_reader;

/* Has on_lines called once. Until then the reader belongs to the journal. */
void journal_read(journal *j, journal_reader *reader);

/* Has a following reader handed back at once. `on_withdrawn` runs on the main loop after on_lines.
 */
void journal_withdraw(journal_reader *reader, task_fn *on_withdrawn);
