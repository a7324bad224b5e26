/*
 * Collects an INSTREAM in a file for the scanner: in memory while it is small and memory is not
 * scarce, and otherwise on disk, where writing may block and so happens off the loop.
 */
#include <errno.h>
#include <sys/mman.h>
#include <sys/sendfile.h>

#include "base/io.h"
#include "daemon/protocols/clamd/clamd.h"
#include "daemon/server/server.h"

#define LARGEST_IN_MEMORY (4 * MIB)
#define MOST_IN_MEMORY (256 * MIB)
#define ALWAYS_IN_MEMORY (16 * KIB)

void stream_begin(clamd_stream *stream, connection *from)
{
    *stream = (clamd_stream){.fd = memfd_create("stream", MFD_CLOEXEC), .from = from};
    stream->error = stream->fd < 0 ? errno : 0;
}

int stream_end(clamd_stream *stream)
{
    int fd = stream->fd;
    if (stream->from)
        stream->from->host->stream_memory -= stream->memory;
    VECTOR_FREE(&stream->piece);
    *stream = (clamd_stream){.fd = -1};
    return fd;
}

static bool move_to_disk(clamd_stream *stream)
{
    int fd = open_nameless(stream->from->host->settings->state_dir);
    for (off_t done = 0; fd >= 0 && (uint64_t)done < stream->size;) {
        if (sendfile(fd, stream->fd, &done, stream->size - (uint64_t)done) <= 0)
            close_fd(&fd);
    }
    close_fd(&stream->fd);
    stream->fd = fd;
    return stream->is_on_disk = fd >= 0;
}

static void write_piece(clamd_stream *stream)
{
    if (!write_at(stream->fd, stream->piece.items, stream->piece.count, stream->size))
        stream->error = errno;
    stream->size += stream->piece.count;
    stream->piece.count = 0;
}

static void write_to_disk(uv_work_t *work)
{
    clamd_stream *stream = CONTAINER_OF(work, clamd_stream, work);
    if (stream->is_on_disk || move_to_disk(stream))
        write_piece(stream);
    else
        stream->error = errno;
}

static void on_written(uv_work_t *work, int status)
{
    (void)status;
    clamd_stream *stream = CONTAINER_OF(work, clamd_stream, work);
    stream->from->host->stream_memory -= stream->memory;
    stream->memory = 0;
    stream->from->is_paused = false;
    connection_release(stream->from);
}

static void store_piece(clamd_stream *stream)
{
    connection *c = stream->from;
    uint64_t total = stream->size + stream->piece.count;
    bool fits =
        total <= ALWAYS_IN_MEMORY ||
        (total <= LARGEST_IN_MEMORY && c->host->stream_memory < MOST_IN_MEMORY && c->under_way < 8);
    if (fits && !stream->is_on_disk) {
        c->host->stream_memory += stream->piece.count;
        stream->memory = total;
        write_piece(stream);
        return;
    }
    c->is_paused = true;
    connection_hold(c);
    uv_queue_work(&c->host->loop, &stream->work, write_to_disk, on_written);
}

stream_progress stream_receive(clamd_stream *stream)
{
    channel *wire = &stream->from->wire;
    if (stream->error)
        return STREAM_FAILED;
    slice input = channel_peek(wire);
    while (stream->chunk_left ? input.length > 0 : input.length >= sizeof(uint32_t)) {
        size_t step = stream->chunk_left ? MIN(input.length, stream->chunk_left) : sizeof(uint32_t);
        if (stream->chunk_left) {
            must(buffer_append(&stream->piece, input.text, step));
            stream->chunk_left -= (uint32_t)step;
        } else if (load32(input.text)) {
            stream->chunk_left = __builtin_bswap32(load32(input.text));
            if (stream->size + stream->piece.count + stream->chunk_left >
                stream->from->host->settings->limits.stream_size)
                return STREAM_IS_TOO_LARGE;
        } else if (stream->piece.count) {
            break; /* The end, but first store what came before it. */
        } else {
            channel_consume(wire, step);
            return STREAM_IS_COMPLETE;
        }
        channel_consume(wire, step);
        input = slice_from(input, step);
    }
    if (stream->piece.count == 0)
        return STREAM_NEEDS_INPUT;
    store_piece(stream);
    return STREAM_WENT_ON;
}
