/* sigsiftd's main loop, and the parts that it joins. It never blocks, and never reads content. */
#pragma once

#include "daemon/journal/hit_command.h"
#include "daemon/net/listener.h"
#include "daemon/quarantine/quarantine.h"
#include "daemon/server/systemd.h"
#include "daemon/supervisor/source_monitor.h"
#include "daemon/watch/watcher.h"

struct server {
    /* Set by the caller: */
    const config *settings;
    service_manager manager;
    VECTOR(listener) listeners;
    int64_t admin_group;
    uint64_t descriptor_limit;
    int private_fd; /* The only client of a daemon that has no socket or state, or -1. */

    uv_loop_t loop;
    mailbox inbox;
    metrics counted;
    warnings standing;
    refusals refused;
    supervisor scanners;
    source_monitor sources;
    bool has_state; /* The next four are running. */
    journal events;
    quarantine isolation;
    hit_command on_hit;
    watcher *folders; /* NULL if there are none. */

    list connections;
    list needing_attention;
    map connections_by_user;
    map unclaimed_by_user; /* Descriptors. */
    uint64_t connection_count;
    uint64_t connection_limit;
    uint64_t connection_limit_per_user;
    uint64_t refusals_waiting;
    uint64_t requests_under_way;
    uint64_t stream_memory;
    uint64_t last_owner;

    uv_signal_t signals[4];
    uv_prepare_t before_sleep;
    uv_idle_t stay_awake;
    uv_timer_t idle_check;
    uv_timer_t watchdog;
    uv_timer_t age_check;
    uv_timer_t ending;
    uint64_t started_ms;
    uint64_t stopped_ms;
    bool is_serving;
    bool is_stopping;
    int exit_code;
};

/* Serves until it is told to stop. Returns the exit code. */
int server_run(server *s);

/* `waiter` may be NULL. */
void server_reload(server *s, reload_waiter *waiter);
void server_request_stop(server *s);

/* Paths and signature errors are only for administrators. */
json_t *server_status(server *s, bool for_admin);
