#include "daemon/common/channel.h"

#include <assert.h>
#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/io.h"

enum { FIRST_READ = 8 * 1024, LATER_READ = 256 * 1024, KERNEL_MAX_FDS = 253 };

typedef union {
    struct cmsghdr alignment;
    char bytes[CMSG_SPACE(KERNEL_MAX_FDS * sizeof(int))];
} control_space;

static void forget_outgoing(channel *c, size_t count)
{
    assert(count <= c->outgoing.count);
    for (size_t i = 0; i < count; i++) {
        if (c->outgoing.items[i].is_owned)
            close(c->outgoing.items[i].fd);
    }
    c->outgoing.count -= count;
    if (count)
        memmove(c->outgoing.items, c->outgoing.items + count,
                c->outgoing.count * sizeof(outgoing_fd));
}

void channel_discard_input(channel *c)
{
    c->consumed = c->input.count;
    while (channel_unclaimed_fds(c))
        close_fd(&(int){channel_take_fd(c)});
}

void channel_close(channel *c)
{
    close_fd(&c->fd);
    channel_discard_input(c);
    forget_outgoing(c, c->outgoing.count);
    VECTOR_FREE(&c->input);
    VECTOR_FREE(&c->received);
    VECTOR_FREE(&c->output);
    VECTOR_FREE(&c->outgoing);
    c->consumed = 0;
}

static void collect_fds(channel *c, struct msghdr *message)
{
    for (struct cmsghdr *part = CMSG_FIRSTHDR(message); part; part = CMSG_NXTHDR(message, part)) {
        if (part->cmsg_level != SOL_SOCKET || part->cmsg_type != SCM_RIGHTS)
            continue;
        for (size_t at = 0; CMSG_LEN(at) < part->cmsg_len; at += sizeof(int))
            PUSH(&c->received, (int)load32(CMSG_DATA(part) + at));
    }
}

channel_status channel_fill(channel *c)
{
    /* Most connections are small, so the buffer grows only once a read has filled it. */
    bool was_full = c->input.count && c->input.count == c->input.capacity;
    buffer_drop(&c->input, c->consumed);
    c->consumed = 0;
    must(VECTOR_RESERVE(&c->input, was_full ? LATER_READ : FIRST_READ));

    control_space control;
    struct iovec room = {c->input.items + c->input.count, c->input.capacity - c->input.count};
    struct msghdr message = {.msg_iov = &room,
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    ssize_t got = TEMP_FAILURE_RETRY(recvmsg(c->fd, &message, MSG_CMSG_CLOEXEC));
    if (got < 0)
        return errno == EAGAIN ? CHANNEL_WOULD_BLOCK : CHANNEL_FAILED;
    c->input.count += (size_t)got;
    collect_fds(c, &message);
    if (message.msg_flags & MSG_CTRUNC)
        return CHANNEL_LOST_FDS;
    return got > 0 ? CHANNEL_OK : CHANNEL_ENDED;
}

slice channel_peek(const channel *c)
{
    return (slice){buffer_text(&c->input) + c->consumed, c->input.count - c->consumed};
}

void channel_consume(channel *c, size_t size)
{
    assert(size <= c->input.count - c->consumed);
    c->consumed += size;
}

bool channel_take_line(channel *c, char terminator, slice *line)
{
    slice rest;
    if (!slice_cut(channel_peek(c), terminator, line, &rest))
        return false;
    channel_consume(c, line->length + 1);
    return true;
}

int channel_take_fd(channel *c)
{
    if (c->claimed == c->received.count)
        return -1;
    int fd = c->received.items[c->claimed++];
    /* Closing the gap only now and then keeps the cost for each descriptor constant. */
    if (c->claimed > c->received.count / 2) {
        c->received.count -= c->claimed;
        memmove(c->received.items, c->received.items + c->claimed, c->received.count * sizeof(int));
        c->claimed = 0;
    }
    return fd;
}

void channel_attach_fd(channel *c, int fd, bool is_owned)
{
    PUSH(&c->outgoing, (outgoing_fd){fd, is_owned, c->output.count});
}

/* Sends output[from...] with the next descriptors, up to the byte that needs further ones. */
static ssize_t send_some(channel *c, size_t from)
{
    size_t fd_count = MIN(c->outgoing.count, CHANNEL_FDS_AT_ONCE);
    size_t end = c->output.count;
    if (fd_count < c->outgoing.count)
        end = c->outgoing.items[fd_count].offset;
    control_space control;
    struct iovec bytes = {c->output.items + from, end - from};
    struct msghdr message = {.msg_iov = &bytes, .msg_iovlen = 1};
    if (fd_count) {
        message.msg_controllen = CMSG_SPACE(fd_count * sizeof(int));
        message.msg_control = memset(&control, 0, message.msg_controllen);
        control.alignment =
            (struct cmsghdr){CMSG_LEN(fd_count * sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
        for (size_t i = 0; i < fd_count; i++)
            memcpy(control.bytes + CMSG_LEN(i * sizeof(int)), &c->outgoing.items[i].fd,
                   sizeof(int));
    }
    ssize_t sent = TEMP_FAILURE_RETRY(sendmsg(c->fd, &message, MSG_NOSIGNAL));
    if (sent > 0)
        forget_outgoing(c, fd_count);
    return sent;
}

channel_status channel_flush(channel *c)
{
    size_t done = 0;
    ssize_t sent = 0;
    while (done < c->output.count) {
        sent = send_some(c, done);
        if (sent <= 0)
            break;
        done += (size_t)sent;
    }
    buffer_drop(&c->output, done);
    for (size_t i = 0; i < c->outgoing.count; i++)
        c->outgoing.items[i].offset -= done;
    if (sent >= 0)
        return CHANNEL_OK;
    /* ETOOMANYREFS means that too many descriptors are on their way, which ends as they arrive. */
    if (errno == EAGAIN || errno == ETOOMANYREFS)
        return CHANNEL_WOULD_BLOCK;
    return CHANNEL_FAILED;
}

bool unix_address(const char *path, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof address->sun_path) {
        errno = ENAMETOOLONG;
        return false;
    }
    memcpy(address->sun_path, path, strlen(path));
    return true;
}

int connect_unix(const char *path)
{
    struct sockaddr_un address;
    if (!unix_address(path, &address))
        return -1;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    if (connect(fd, (struct sockaddr *)&address, sizeof address) != 0)
        close_fd(&fd);
    return fd;
}
