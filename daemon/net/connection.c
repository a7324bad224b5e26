#include "daemon/net/connection.h"

#include <assert.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/net/network.h"
#include "daemon/net/safe_close.h"

enum { LINGER_MS = 1000, MOST_REFUSALS_WAITING = 128 };

static void on_poll(uv_poll_t *poll, int status, int events);

void connection_touch(connection *c)
{
    if (!c->is_closed && !list_is_linked(&c->attention))
        list_append(&c->net->needing_attention, &c->attention);
}

void connection_hold(connection *c)
{
    c->under_way++;
    c->net->requests_under_way++;
}

void connection_release(connection *c)
{
    assert(c->under_way > 0);
    assert(c->net->requests_under_way >= c->under_way);
    c->net->requests_under_way--;
    c->active_ms = uv_now(c->net->loop);
    c->under_way--;
    bool is_still_needed = c->under_way > 0 || !c->is_closed;
    if (is_still_needed) {
        connection_touch(c);
        return;
    }
    if (c->speaks && c->speaks->release)
        c->speaks->release(c);
    channel_close(&c->wire);
    VECTOR_FREE(&c->who.groups);
    free(c);
}

static void on_handle_closed(uv_handle_t *handle)
{
    connection_release(handle->data);
}

/* Adds `change` to the user's count, and returns the new count. */
static uint64_t count_for_user(map *counts, const peer *who, int64_t change)
{
    const uint64_t *known = map_find(counts, who->identity);
    uint64_t count = (known ? *known : 0) + (uint64_t)change;
    if (count)
        must(map_put(counts, who->identity, count));
    else
        map_remove(counts, who->identity);
    return count;
}

/* Returns how many descriptors of this user's are waiting for their requests. */
static uint64_t count_unclaimed(connection *c)
{
    size_t now = channel_unclaimed_fds(&c->wire);
    int64_t change = (int64_t)now - (int64_t)c->counted_unclaimed;
    c->counted_unclaimed = now;
    if (now == 0 && change == 0)
        return 0;
    return count_for_user(&c->net->unclaimed_by_user, &c->who, change);
}

void connection_close(connection *c)
{
    if (c->is_closed)
        return;
    network *net = c->net;
    c->is_closed = true;
    list_remove(&c->link);
    list_remove(&c->attention);
    if (c->refusal) {
        assert(net->refusals_waiting > 0);
        net->refusals_waiting--;
    } else {
        assert(net->connection_count > 0);
        net->connection_count--;
        count_for_user(&net->connections_by_user, &c->who, -1);
    }
    if (c->under_way)
        net->on_abandoned(net->daemon, c->number);
    connection_hold(c);
    if (c->speaks && c->speaks->on_close)
        c->speaks->on_close(c);
    bool has_handle = c->polled >= 0;
    if (has_handle)
        uv_close((uv_handle_t *)&c->poll, on_handle_closed);
    close_without_blocking(c->wire.fd);
    c->wire.fd = -1;
    channel_close(&c->wire);
    count_unclaimed(c);
    if (!has_handle)
        connection_release(c);
}

void connection_count_refusal(connection *c, refusal_kind kind, const char *detail)
{
    refusals_add(&c->net->refused, kind, &c->who, detail);
}

void connection_refuse(connection *c, refusal_kind kind, const char *message)
{
    if (!c->is_finishing) {
        /* One that is over a limit on connections was counted when it was opened. */
        if (!c->refusal)
            connection_count_refusal(c, kind, message);
        if (c->speaks)
            c->speaks->complain(c, kind, message);
    }
    c->is_finishing = true;
    connection_touch(c);
}

bool connection_is_output_full(const connection *c)
{
    return c->wire.output.count >= OUTPUT_HIGH_WATER;
}

bool connection_has_room(const connection *c)
{
    if (c->is_closed || connection_is_output_full(c))
        return false;
    /* When descriptors run short, everyone still gets one request at a time. */
    bool are_descriptors_short = c->net->requests_under_way >= c->net->descriptor_limit / 4;
    size_t window = are_descriptors_short ? 1 : REQUEST_WINDOW;
    return c->under_way < window;
}

static bool takes_requests(const connection *c)
{
    return !c->is_finishing && !c->is_paused && connection_has_room(c);
}

static void detect_protocol(connection *c)
{
    slice input = channel_peek(&c->wire);
    if (c->speaks || input.length == 0)
        return;
    c->speaks = c->net->choose_protocol(input.text[0]);
    if (c->refusal)
        connection_refuse(c, REFUSED_CONNECTIONS, c->refusal);
}

static void take_requests(connection *c)
{
    detect_protocol(c);
    bool needs_input = !c->speaks;
    while (!needs_input && takes_requests(c))
        needs_input = !c->speaks->consume(c);
    /* A client that has stopped sending still gets its answers. */
    c->is_finishing |= needs_input && c->input_has_ended;
    uint64_t most_for_user = MAX(c->net->descriptor_limit / 4, 2 * (uint64_t)REQUEST_WINDOW);
    bool user_has_too_many = count_unclaimed(c) > most_for_user;
    bool are_without_requests =
        needs_input && channel_unclaimed_fds(&c->wire) > CHANNEL_FDS_AT_ONCE;
    if (user_has_too_many || are_without_requests) {
        connection_refuse(c, REFUSED_EARLY_DESCRIPTORS,
                          "too many descriptors were sent ahead of their requests");
        channel_discard_input(&c->wire);
        count_unclaimed(c);
    }
}

static void read_input(connection *c)
{
    size_t earlier_fds = c->wire.received.count;
    channel_status status = channel_fill(&c->wire);
    for (size_t i = earlier_fds; i < c->wire.received.count; i++) {
        int *fd = &c->wire.received.items[i];
        if ((*fd = replace_if_socket(*fd)) < 0)
            status = CHANNEL_LOST_FDS;
    }
    if (status == CHANNEL_OK && !c->is_finishing)
        c->active_ms = uv_now(c->net->loop);
    c->input_has_ended |= status == CHANNEL_ENDED || status == CHANNEL_FAILED;
    detect_protocol(c);
    if (status == CHANNEL_LOST_FDS)
        connection_refuse(c, REFUSED_NO_DESCRIPTORS, "the daemon has run out of file descriptors");
    if (c->is_finishing)
        channel_discard_input(&c->wire);
}

/* Closing with input unread would reset the connection, and could take the reply with it. */
static bool is_done(connection *c)
{
    bool owes_replies = c->under_way > 0 || c->wire.output.count > 0;
    if (!c->is_finishing || owes_replies)
        return false;
    if (c->input_has_ended)
        return true;
    if (!c->is_lingering) {
        shutdown(c->wire.fd, SHUT_WR);
        c->active_ms = uv_now(c->net->loop);
    }
    c->is_lingering = true;
    return false;
}

static bool wants_input(const connection *c)
{
    if (c->input_has_ended)
        return false;
    /* A connection that is finishing reads only to discard. */
    return c->is_finishing || takes_requests(c);
}

static bool update_poll(connection *c)
{
    /* Urgent data never comes, but asking for it keeps a hang-up visible while we do not read. */
    int wanted = wants_input(c) ? UV_READABLE : UV_PRIORITIZED;
    if (c->wire.output.count)
        wanted |= UV_WRITABLE;
    if (c->polled < 0 && uv_poll_init(c->net->loop, &c->poll, c->wire.fd) != 0)
        return false;
    c->poll.data = c;
    if (wanted != c->polled)
        uv_poll_start(&c->poll, c->polled = wanted, on_poll);
    return true;
}

/* Returns false if the connection is broken. */
static bool send_output(connection *c)
{
    size_t unsent = c->wire.output.count;
    if (unsent == 0)
        return true;
    bool was_full = connection_is_output_full(c);
    channel_status status = channel_flush(&c->wire);
    if (c->wire.output.count < unsent)
        c->active_ms = uv_now(c->net->loop);
    if (was_full && !connection_is_output_full(c))
        connection_touch(c);
    return status != CHANNEL_FAILED;
}

void connection_advance(connection *c)
{
    assert(!c->is_closed);
    list_remove(&c->attention);
    take_requests(c);
    if (!send_output(c)) {
        connection_close(c);
        return;
    }
    if (c->speaks && c->speaks->on_progress)
        c->speaks->on_progress(c);
    if (is_done(c) || !update_poll(c))
        connection_close(c);
}

static void on_poll(uv_poll_t *poll, int status, int events)
{
    connection *c = poll->data;
    if (status < 0 || (events & UV_PRIORITIZED)) {
        connection_close(c);
        return;
    }
    if (events & UV_READABLE)
        read_input(c);
    connection_touch(c);
}

void connection_check_idle(connection *c)
{
    uint64_t idle_ms = uv_now(c->net->loop) - c->active_ms;
    bool is_over = c->is_lingering || c->refusal;
    bool waits_for_us = c->under_way && c->wire.output.count == 0;
    uint64_t allowed_ms = is_over ? LINGER_MS : 1000 * c->net->settings->limits.idle_seconds;
    if (waits_for_us || idle_ms < allowed_ms)
        return;
    if (!is_over && !c->speaks)
        PRINT(&c->wire.output, "COMMAND READ TIMED OUT\n");
    connection_refuse(c, REFUSED_IDLE, "the connection was idle for too long");
    channel_flush(&c->wire);
    connection_close(c);
}

static const char *reason_to_refuse(network *net, const peer *who)
{
    if (net->connection_count >= net->connection_limit)
        return "too many connections";
    if (count_for_user(&net->connections_by_user, who, 0) >= net->connection_limit_per_user)
        return "too many connections from this user";
    return NULL;
}

void connection_open(network *net, int fd)
{
    connection *c = NEW(connection);
    *c = (connection){net,
                      {.fd = fd},
                      identify_peer(fd, net->named->admin_group),
                      ++net->last_number,
                      .polled = -1,
                      .active_ms = uv_now(net->loop)};
    list_append(&net->connections, &c->link);
    c->refusal = reason_to_refuse(net, &c->who);
    if (c->refusal) {
        bool is_full = net->connection_count >= net->connection_limit;
        connection_count_refusal(c, is_full ? REFUSED_CONNECTIONS : REFUSED_USER_CONNECTIONS,
                                 c->refusal);

        net->refusals_waiting++;
    } else {
        net->connection_count++;
        count_for_user(&net->connections_by_user, &c->who, 1);
    }
    /* The request is usually there already. A refusal waits for it, to answer in its protocol. */
    read_input(c);
    if (c->refusal && net->refusals_waiting > MOST_REFUSALS_WAITING) {
        channel_flush(&c->wire);
        connection_close(c);
    } else {
        connection_touch(c);
    }
}
