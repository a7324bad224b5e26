/*
 * One client. This layer moves bytes and enforces the limits; a protocol, chosen by the first
 * byte, gives them meaning.
 *
 * A client is simply not read from while it has a full window of requests under way, or is not
 * reading its replies. So it can make the daemon hold only a bounded amount.
 *
 * A connection belongs to the main loop, and ends in steps so that no reply is lost:
 *
 *     is_finishing    It takes no more requests, but answers the earlier ones.
 *     is_lingering    All is sent and our side is shut down. It waits for the client to hang up.
 *     is_closed       The socket is gone. The last request to be released frees the structure.
 */
#pragma once

#include "daemon/common/channel.h"
#include "daemon/net/network.h"
#include "daemon/net/peer.h"
#include "daemon/net/refusals.h"

enum {
    REQUEST_WINDOW = 128,           /* The most requests that one client may have under way. */
    OUTPUT_HIGH_WATER = 256 * 1024, /* With this many bytes unsent, no request is taken. */
};

typedef struct connection connection;

struct protocol {
    /* Handles one request, or a piece of one. False if it needs more input first. */
    bool (*consume)(connection *c);
    /* Writes an error that concerns the whole connection. */
    void (*complain)(connection *c, refusal_kind kind, const char *message);
    /* The rest may be NULL. */
    void (*on_progress)(connection *c); /* There may be room for more requests and output. */
    void (*on_close)(connection *c);
    void (*release)(connection *c);
};

struct connection {
    network *net;
    channel wire;
    peer who;
    uint64_t number;
    const protocol *speaks;
    void *state;       /* The protocol's. */
    size_t under_way;  /* Requests. Each keeps this structure alive. */
    bool is_exempt;    /* The protocol has had the guard let its process open anything. */
    bool is_paused;    /* By the protocol. */
    bool is_finishing; /* Take no more requests, and close once all are answered. */
    bool is_closed;

    list link;
    list attention;
    uv_poll_t poll;
    int polled;               /* The events asked for, or -1 until the handle is needed. */
    size_t counted_unclaimed; /* Its share of the network's `unclaimed_by_user`. */
    const char *refusal;      /* Set if it is over a limit on connections. */
    bool input_has_ended;
    bool is_lingering;
    uint64_t active_ms;
};

void connection_open(network *net, int fd);

/* Schedules connection_advance() for before the loop sleeps. Call it after any change. */
void connection_touch(connection *c);
void connection_advance(connection *c);

/* Each hold needs its release, which may free the connection. */
void connection_hold(connection *c);
void connection_release(connection *c);

bool connection_is_output_full(const connection *c);
bool connection_has_room(const connection *c);

/* For a refusal that the protocol words itself. */
void connection_count_refusal(connection *c, refusal_kind kind, const char *detail);

/* Says why, and closes once the earlier requests are answered. */
void connection_refuse(connection *c, refusal_kind kind, const char *message);
void connection_close(connection *c);
void connection_check_idle(connection *c);
