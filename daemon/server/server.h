/*
 * sigsiftd's main loop. It starts and stops the daemon's parts and joins them, and they know
 * nothing of it. It never reads content, and leaves slow work on the disk to other threads.
 */
#pragma once

#include "daemon/journal/hit_command.h"
#include "daemon/net/listener.h"
#include "daemon/protocols/services.h"
#include "daemon/server/systemd.h"
#include "daemon/supervisor/source_monitor.h"
#include "daemon/watch/watcher.h"

typedef struct {
    /* Set by the caller: */
    const config *settings;
    service_manager manager;
    listener_list listeners;
    accounts named;
    blocker *blocks; /* NULL if no folder blocks. */
    uint64_t descriptor_limit;
    int private_fd; /* The only client of a daemon that has no socket or state, or -1. */

    uv_loop_t loop;
    mailbox inbox;
    metrics counted;
    warnings standing;
    pipeline jobs;
    services offered;
    network net;
    supervisor scanners;
    source_monitor sources;
    bool has_state; /* The next four are running. */
    journal events;
    quarantine isolation;
    hit_command on_hit;
    watcher *folders; /* NULL if there are none. */

    uv_signal_t signals[4];
    uv_prepare_t before_sleep;
    uv_timer_t watchdog;
    uv_timer_t age_check;
    uv_timer_t ending;
    uint64_t started_ms;
    uint64_t stopped_ms;
    bool is_serving;
    bool is_stopping;
    int exit_code;
} server;

/* Serves until it is told to stop. Returns the exit code. */
int server_run(server *s);

/* Paths and signature errors are only for administrators. */
json_t *server_status(server *s, bool for_admin);
