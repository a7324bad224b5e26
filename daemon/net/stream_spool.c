#include "daemon/net/stream_spool.h"

#include <assert.h>
#include <errno.h>
#include <sys/mman.h>
#include <sys/sendfile.h>

#include "base/io.h"

#define LARGEST_IN_MEMORY (4 * MIB)
#define MOST_IN_MEMORY (256 * MIB)
#define ALWAYS_IN_MEMORY (16 * KIB)

enum { MANY_REQUESTS = 8 };

void stream_begin(stream_spool *stream, connection *from)
{
    *stream = (stream_spool){.fd = memfd_create("stream", MFD_CLOEXEC), .from = from};
    if (stream->fd < 0)
        stream->error = errno;
}

int stream_end(stream_spool *stream)
{
    int fd = stream->fd;
    if (stream->from)
        stream->from->net->stream_memory -= stream->memory;
    VECTOR_FREE(&stream->piece);
    *stream = (stream_spool){.fd = -1};
    return fd;
}

static bool move_to_disk(stream_spool *stream)
{
    int fd = open_nameless(stream->from->net->settings->state_dir);
    for (off_t done = 0; fd >= 0 && (uint64_t)done < stream->size;) {
        if (sendfile(fd, stream->fd, &done, stream->size - (uint64_t)done) <= 0)
            close_fd(&fd);
    }
    close_fd(&stream->fd);
    stream->fd = fd;
    return stream->is_on_disk = fd >= 0;
}

static void write_piece(stream_spool *stream)
{
    if (!write_at(stream->fd, stream->piece.items, stream->piece.count, stream->size))
        stream->error = errno;
    stream->size += stream->piece.count;
    stream->piece.count = 0;
}

/* Runs in libuv's pool. The connection is paused meanwhile, so no new piece can arrive. */
static void write_to_disk(uv_work_t *work)
{
    stream_spool *stream = CONTAINER_OF(work, stream_spool, work);
    if (stream->is_on_disk || move_to_disk(stream))
        write_piece(stream);
    else
        stream->error = errno;
}

static void on_written(uv_work_t *work, int status)
{
    (void)status;
    stream_spool *stream = CONTAINER_OF(work, stream_spool, work);
    assert(stream->from->net->stream_memory >= stream->memory);
    stream->from->net->stream_memory -= stream->memory;
    stream->memory = 0;
    stream->from->is_paused = false;
    connection_release(stream->from);
}

void stream_store_piece(stream_spool *stream)
{
    connection *c = stream->from;
    uint64_t total = stream->size + stream->piece.count;
    bool is_memory_scarce =
        c->net->stream_memory >= MOST_IN_MEMORY || c->under_way >= MANY_REQUESTS;
    bool fits = total <= (is_memory_scarce ? ALWAYS_IN_MEMORY : LARGEST_IN_MEMORY);
    if (fits && !stream->is_on_disk) {
        c->net->stream_memory += stream->piece.count;
        stream->memory = total;
        write_piece(stream);
        return;
    }
    c->is_paused = true;
    connection_hold(c);
    uv_queue_work(c->net->loop, &stream->work, write_to_disk, on_written);
}
