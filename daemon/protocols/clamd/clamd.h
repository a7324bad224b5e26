/* What the parts of clamd's protocol share. docs/protocol.md describes it. */
#pragma once

#include "daemon/net/stream_spool.h"
#include "daemon/protocols/services.h"

/* How to frame the records that answer one command. */
typedef struct {
    connection *to;
    char terminator;
    uint64_t id; /* 0 outside a session. */
} clamd_frame;

void clamd_reply(const clamd_frame *frame, const char *format, ...) PRINTF_LIKE(2, 3);

/* "label: reason ERROR". */
void clamd_reply_error(const clamd_frame *frame, const char *label, const char *our_words);

void clamd_reply_ok(const clamd_frame *frame, const char *label);

/* Whether the file is clean, or the settings let it through. Counts it in that case. */
bool clamd_lets_through(const clamd_frame *frame, const job *scanned);

/* The records for a file that is not let through. */
void clamd_reply_finding(const clamd_frame *frame, const job *scanned, bool every_signature);

void clamd_reply_version(const clamd_frame *frame, bool with_commands);
void clamd_reply_stats(const clamd_frame *frame);

/* SCAN and its relatives. */
typedef struct path_scan path_scan;
typedef struct {
    bool stops_at_hit;
    bool every_signature;
} path_scan_mode;

/* Adds itself to `active` until it is done. */
void path_scan_start(const clamd_frame *frame, slice path, path_scan_mode mode, list *active);
void path_scans_continue(list *active);

/* The body of an INSTREAM: chunks that each follow their length, up to one of length 0. */
typedef struct {
    stream_spool spool;
    uint32_t chunk_left;
} clamd_stream;

typedef enum {
    STREAM_NEEDS_INPUT,
    STREAM_WENT_ON,
    STREAM_IS_COMPLETE,
    STREAM_IS_TOO_LARGE,
    STREAM_FAILED
} stream_progress;

stream_progress stream_receive(clamd_stream *stream);
