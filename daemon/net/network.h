/* All connections of the daemon, and the limits that they share. For the main loop only. */
#pragma once

#include "base/list.h"
#include "base/map.h"
#include "daemon/common/config.h"
#include "daemon/net/refusals.h"
#include "daemon/work/worker.h"

typedef struct protocol protocol;
typedef struct services services; /* What the protocols need of the daemon. Opaque here. */

typedef struct {
    /* Set by the caller: */
    uv_loop_t *loop;
    const config *settings;
    const services *daemon;
    const protocol *(*choose_protocol)(char first_byte);
    /* A client has gone while its requests were under way. */
    void (*on_abandoned)(const services *daemon, uint64_t connection_number);
    const accounts *named;
    uint64_t descriptor_limit;
    bool closes_idle;

    list connections;
    list needing_attention;
    map connections_by_user;
    map unclaimed_by_user; /* Descriptors that have come ahead of their requests. */
    uint64_t connection_count;
    uint64_t connection_limit;
    uint64_t connection_limit_per_user;
    uint64_t refusals_waiting;
    uint64_t requests_under_way;
    uint64_t stream_memory;
    uint64_t last_number;
    refusals refused;
    uv_idle_t stay_awake;
    uv_timer_t idle_check;
} network;

void network_start(network *net);

/* Takes requests and sends replies. Once in each turn of the loop, so that they go in batches. */
void network_advance(network *net);

/* Sends what can be sent at once, and closes every connection. */
void network_close_all(network *net);

void network_release(network *net);
