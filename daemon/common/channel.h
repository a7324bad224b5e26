/*
 * A buffered stream socket that also carries descriptors, in the order in which they were sent.
 *
 * The kernel does not say which byte a descriptor belongs to. So the sender makes sure that each
 * one leaves no later than the first byte of its request, and the receiver keeps them in a queue:
 *
 *     sender      attach 7, append "scan a\n", attach 8, append "scan b\n", flush
 *     socket      "scan a\nscan b\n" with both descriptors
 *     receiver    fill; take a line and the first descriptor; take a line and the second
 *
 * One message carries at most CHANNEL_FDS_AT_ONCE, and ends before the request that needs the next.
 */
#pragma once

#include <sys/un.h>

#include "base/text.h"
#include "daemon/common/must.h"

enum { CHANNEL_FDS_AT_ONCE = 64 };

typedef struct {
    int fd;
    bool is_owned;
    size_t offset; /* The byte of the output that it must arrive with, or before. */
} outgoing_fd;

typedef struct {
    int fd;
    buffer input;
    size_t consumed; /* Bytes at the front of `input` that the caller has finished with. */
    VECTOR(int) received;
    size_t claimed; /* Descriptors at the front of `received` that the caller has taken. */
    buffer output;
    VECTOR(outgoing_fd) outgoing;
} channel;

typedef enum {
    CHANNEL_OK,
    CHANNEL_WOULD_BLOCK,
    CHANNEL_ENDED,
    CHANNEL_LOST_FDS, /* This process has no room for more. */
    CHANNEL_FAILED,
} channel_status;

/* Closes the socket, and every descriptor that it still owns. */
void channel_close(channel *c);

/* Reads once. */
channel_status channel_fill(channel *c);

/* The bytes not yet consumed. Valid until the next fill. */
slice channel_peek(const channel *c);
void channel_consume(channel *c, size_t size);

/* Drops the input, and closes the descriptors that came with it. */
void channel_discard_input(channel *c);

/* Takes the next complete line, without its `terminator`. */
bool channel_take_line(channel *c, char terminator, slice *line);

/* The caller owns the result. -1 if none has arrived. */
int channel_take_fd(channel *c);

static inline size_t channel_unclaimed_fds(const channel *c)
{
    return c->received.count - c->claimed;
}

/* Goes with the next bytes appended to `output`. If owned, it is closed once sent. */
void channel_attach_fd(channel *c, int fd, bool is_owned);

/* Writes as much as the socket takes. CHANNEL_OK means all of it. */
channel_status channel_flush(channel *c);

/* False, with ENAMETOOLONG, if the path does not fit. */
bool unix_address(const char *path, struct sockaddr_un *address);

/* A blocking socket, or -1. */
int connect_unix(const char *path);
