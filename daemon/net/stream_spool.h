/*
 * Collects bytes that a client sends in a file for the scanner: in memory while they are few and
 * memory is not scarce, and otherwise on disk, where writing may block and so happens off the loop.
 */
#pragma once

#include "daemon/net/connection.h"

typedef struct {
    connection *from;
    int fd;
    uint64_t size;   /* Of the file. */
    buffer piece;    /* Received, and not yet stored. The protocol appends to it. */
    uint64_t memory; /* Its share of the network's stream_memory. */
    bool is_on_disk;
    int error;
    uv_work_t work;
} stream_spool;

void stream_begin(stream_spool *stream, connection *from);

/* Moves `piece` into the file. If that takes time, the connection is paused meanwhile. */
void stream_store_piece(stream_spool *stream);

/* Hands over the file. */
int stream_end(stream_spool *stream);
