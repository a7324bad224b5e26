#include "daemon/net/network.h"

#include "daemon/net/connection.h"
#include "daemon/work/log.h"

enum { IDLE_CHECK_MS = 500, DESCRIPTORS_KEPT_FOR_US = 200, FEWEST_FOR_CLIENTS = 16 };

static void set_limits(network *net)
{
    /* A connection needs one descriptor, and at least one more for its file. */
    uint64_t for_clients =
        MAX(net->descriptor_limit, DESCRIPTORS_KEPT_FOR_US + FEWEST_FOR_CLIENTS) -
        DESCRIPTORS_KEPT_FOR_US;
    net->connection_limit = MIN(net->settings->limits.connections, for_clients * 3 / 8);
    net->connection_limit_per_user = net->settings->limits.connections_per_user;
    if (net->connection_limit == net->settings->limits.connections)
        return;
    net->connection_limit_per_user =
        MIN(net->connection_limit_per_user, net->connection_limit * 3 / 4);
    log_line(LOG_NOTICE, "the limit of %lu open files allows only %lu connections",
             net->descriptor_limit, net->connection_limit);
}

void network_start(network *net)
{
    list_init(&net->connections);
    list_init(&net->needing_attention);
    uv_idle_init(net->loop, &net->stay_awake);
    uv_timer_init(net->loop, &net->idle_check);
    set_limits(net);
}

static void check_idle(uv_timer_t *timer)
{
    network *net = CONTAINER_OF(timer, network, idle_check);
    LIST_EACH (connection, c, &net->connections, link)
        connection_check_idle(c);
}

static void do_nothing(uv_idle_t *idle)
{
    (void)idle;
}

void network_advance(network *net)
{
    list batch;
    list_init(&batch);
    list_append_all(&batch, &net->needing_attention);
    for (connection *c; (c = LIST_FIRST_ITEM(&batch, connection, attention));)
        connection_advance(c);

    /* While an idle handle is active, libuv does not sleep. */
    if (list_is_empty(&net->needing_attention))
        uv_idle_stop(&net->stay_awake);
    else
        uv_idle_start(&net->stay_awake, do_nothing);
    bool needs_check = net->closes_idle && !list_is_empty(&net->connections);
    if (needs_check && !uv_is_active((uv_handle_t *)&net->idle_check))
        start_timer(&net->idle_check, check_idle, IDLE_CHECK_MS);
}

void network_close_all(network *net)
{
    LIST_EACH (connection, c, &net->connections, link) {
        channel_flush(&c->wire);
        connection_close(c);
    }
}

void network_release(network *net)
{
    map_free(&net->connections_by_user);
    map_free(&net->unclaimed_by_user);
}
