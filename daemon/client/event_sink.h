/* Where `sigsift events` puts its lines, and how it remembers which have been delivered. */
#pragma once

#include "daemon/common/must.h"

typedef struct {
    /* Set by the caller: */
    char *const *command;      /* Gets the lines on its standard input. NULL for standard output. */
    const char *position_path; /* May be NULL. */
    uint64_t batch_ms;         /* How long after one line to wait for more. */

    buffer lines;
    uint64_t last_seq; /* Of those lines. */
    uint64_t due_ms;
} event_sink;

/* These complain if they fail. The position moves only once the lines have been delivered. */
bool sink_add(event_sink *sink, uint64_t seq, const buffer *line);
bool sink_flush(event_sink *sink);

/* Leaves `*seq` alone if there is no position yet. */
bool sink_read_position(const event_sink *sink, uint64_t *seq, bool *is_found);
bool sink_save_position(const event_sink *sink, uint64_t seq);
