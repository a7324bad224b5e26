#include "daemon/server/server.h"

#include <unistd.h>

#include "daemon/common/options.h"
#include "daemon/server/own_files.h"
#include "daemon/server/settings_review.h"
#include "daemon/work/log.h"
#include "daemon/work/signals.h"

enum { IDLE_CHECK_MS = 500, ENDING_CHECK_MS = 1, LONGEST_ENDING_MS = 5000, AGE_CHECK_MS = 60000 };

static void on_scanned(supervisor *scanners, job *j)
{
    server *s = CONTAINER_OF(scanners, server, scanners);
    bool was_read = j->verdict == SIGSIFT_INFECTED || j->verdict == SIGSIFT_INCOMPLETE;
    if (was_read && j->cause != SIGSIFT_CAUSE_CANCELLED &&
        (is_own_file(s->settings->state_dir, j->fd) ||
         is_own_file(s->settings->daemons_state_dir, j->fd)))
        job_excuse(j);
    metrics_count_scan(&s->counted, j);
    bool is_event = j->verdict != SIGSIFT_CLEAN && j->cause != SIGSIFT_CAUSE_CANCELLED;
    if (job_is_watched(j))
        job_go_home(j);
    else if (is_event && s->has_state && s->settings->journal_requests)
        journal_record(&s->events, j);
    else
        j->then(&j->step);
}

static void submit_watched(task *t)
{
    supervisor_submit(job_of(t)->stage, job_of(t));
}

static void scan_watched(void *user, job *j)
{
    server *s = user;
    j->stage = &s->scanners;
    mailbox_post(&s->inbox, &j->step, submit_watched);
}

static void announce_watched(void *user, job *j)
{
    server *s = user;
    if (j->verdict == SIGSIFT_INFECTED && j->quarantines)
        quarantine_take(&s->isolation, j);
    else
        journal_record(&s->events, j);
}

static void check_ages(uv_timer_t *timer)
{
    server *s = CONTAINER_OF(timer, server, age_check);
    warnings_review_scanner(&s->standing, s->scanners.facts);
}

static void start_serving(server *s)
{
    const config *settings = s->settings;
    s->is_serving = true;
    if (s->private_fd >= 0) {
        connection_open(s, s->private_fd);
        return;
    }
    if (settings->watch.count)
        s->folders = watcher_start(settings, (watch_outlets){scan_watched, announce_watched, s},
                                   s->scanners.signature_set);
    source_monitor_start(&s->sources, &s->scanners);
    uv_timer_start(&s->age_check, check_ages, AGE_CHECK_MS, AGE_CHECK_MS);
    for (size_t i = 0; i < s->listeners.count; i++)
        listener_start(&s->listeners.items[i], s);
    log_line(LOG_INFO, "ready, on %s",
             s->manager.sockets ? "the socket from systemd" : settings->socket);
}

static void on_loaded(supervisor *scanners, bool ok)
{
    server *s = CONTAINER_OF(scanners, server, scanners);
    if (!s->is_serving && !ok) {
        s->exit_code = EXIT_TROUBLE;
        server_request_stop(s);
        return;
    }
    if (s->has_state)
        quarantine_note_signatures(&s->isolation, scanners->signature_set);
    if (!s->is_serving)
        start_serving(s);
    else if (s->folders)
        watcher_note_signatures(s->folders, scanners->signature_set);
    char state[128];
    snprintf(state, sizeof state, "READY=1\nSTATUS=%lu signatures%s",
             get_number(scanners->facts, "signatures"),
             scanners->reload_error ? "; the last reload failed" : "");
    service_notify(&s->manager, state);
}

void server_reload(server *s, reload_waiter *waiter)
{
    if (s->is_serving && !s->is_stopping)
        service_notify(&s->manager, "RELOADING=1");
    supervisor_reload(&s->scanners, waiter);
}

static void check_idle(uv_timer_t *timer)
{
    server *s = CONTAINER_OF(timer, server, idle_check);
    LIST_EACH (connection, c, &s->connections, link) {
        if (s->private_fd < 0)
            connection_check_idle(c);
    }
}

static void do_nothing(uv_idle_t *idle)
{
    (void)idle;
}

/* All reading has been done by now, so replies and jobs leave in batches. */
static void before_sleep(uv_prepare_t *prepare)
{
    server *s = CONTAINER_OF(prepare, server, before_sleep);
    list batch;
    list_init(&batch);
    list_append_all(&batch, &s->needing_attention);
    for (connection *c; (c = LIST_FIRST_ITEM(&batch, connection, attention));)
        connection_advance(c);
    supervisor_dispatch(&s->scanners);

    if (list_is_empty(&s->needing_attention))
        uv_idle_stop(&s->stay_awake);
    else
        uv_idle_start(&s->stay_awake, do_nothing);
    if (!list_is_empty(&s->connections) && !uv_is_active((uv_handle_t *)&s->idle_check))
        start_timer(&s->idle_check, check_idle, IDLE_CHECK_MS);
    if (s->private_fd >= 0 && s->is_serving && list_is_empty(&s->connections))
        server_request_stop(s);
}

static bool has_wound_down(const server *s)
{
    return s->requests_under_way == 0 && s->scanners.living_processes == 0 &&
           !s->sources.is_working && (!s->folders || watcher_is_idle(s->folders)) &&
           (!s->has_state || (s->isolation.busy == 0 && hit_command_is_idle(&s->on_hit)));
}

static void finish_stopping(uv_timer_t *timer)
{
    server *s = CONTAINER_OF(timer, server, ending);
    LIST_EACH (connection, c, &s->connections, link) {
        channel_flush(&c->wire);
        connection_close(c);
    }
    if (uv_now(&s->loop) - s->stopped_ms > LONGEST_ENDING_MS) {
        /* Everything on disk is safe against a kill at any moment, so it is safe against this. */
        log_line(LOG_WARNING, "stopping without waiting for a blocked file system");
        log_stop();
        _exit(s->exit_code);
    }
    if (!has_wound_down(s)) {
        start_timer(timer, finish_stopping, ENDING_CHECK_MS);
        return;
    }
    if (s->folders)
        watcher_free(s->folders);
    if (s->has_state) {
        quarantine_stop(&s->isolation);
        journal_stop(&s->events);
    }
    close_every_handle(&s->loop);
}

static void begin_stopping(uv_timer_t *timer)
{
    server *s = CONTAINER_OF(timer, server, ending);
    s->stopped_ms = uv_now(&s->loop);
    service_notify(&s->manager, "STOPPING=1");
    for (size_t i = 0; i < s->listeners.count; i++)
        listener_close(&s->listeners.items[i]);
    if (s->folders)
        watcher_wind_down(s->folders);
    supervisor_stop(&s->scanners);
    if (s->has_state) {
        hit_command_stop(&s->on_hit);
        journal_drain(&s->events);
    }
    finish_stopping(timer);
}

void server_request_stop(server *s)
{
    if (!s->is_stopping)
        start_timer(&s->ending, begin_stopping, 0);
    s->is_stopping = true;
}

static void on_signal(uv_signal_t *handle, int number)
{
    server *s = handle->data;
    /* For a scan without the daemon, SIGHUP means that its terminal has gone. */
    bool stops = number == SIGTERM || number == SIGINT || (number == SIGHUP && s->private_fd >= 0);
    if (stops)
        server_request_stop(s);
    else
        server_reload(s, NULL);
}

static void feed_watchdog(uv_timer_t *timer)
{
    service_notify(&CONTAINER_OF(timer, server, watchdog)->manager, "WATCHDOG=1");
}

static void set_up_loop(server *s)
{
    static const int handled[COUNT_OF(s->signals)] = {STOP_SIGNALS, RELOAD_SIGNALS};
    check_uv(uv_loop_init(&s->loop), "make an event loop");
    mailbox_open(&s->inbox, &s->loop);
    list_init(&s->connections);
    list_init(&s->needing_attention);
    for (size_t i = 0; i < COUNT_OF(handled); i++) {
        check_uv(uv_signal_init(&s->loop, &s->signals[i]), "handle signals");
        s->signals[i].data = s;
        uv_signal_start(&s->signals[i], on_signal, handled[i]);
    }
    uv_prepare_init(&s->loop, &s->before_sleep);
    uv_prepare_start(&s->before_sleep, before_sleep);
    uv_idle_init(&s->loop, &s->stay_awake);
    uv_timer_init(&s->loop, &s->idle_check);
    uv_timer_init(&s->loop, &s->ending);
    uv_timer_init(&s->loop, &s->watchdog);
    uv_timer_init(&s->loop, &s->age_check);
    if (s->manager.watchdog_ms)
        uv_timer_start(&s->watchdog, feed_watchdog, 0, s->manager.watchdog_ms / 3 + 1);
    s->started_ms = uv_now(&s->loop);
}

static void set_limits(server *s)
{
    /* A connection needs one descriptor, and at least one more for its file. */
    const uint64_t kept_for_us = 200;
    uint64_t affordable = MAX(s->descriptor_limit, kept_for_us + 16) - kept_for_us;
    s->connection_limit = MIN(s->settings->limits.connections, affordable * 3 / 8);
    s->connection_limit_per_user = s->settings->limits.connections_per_user;
    if (s->connection_limit < s->settings->limits.connections) {
        s->connection_limit_per_user =
            MIN(s->connection_limit_per_user, s->connection_limit * 3 / 4);
        log_line(LOG_NOTICE, "the limit of %lu open files allows only %lu connections",
                 s->descriptor_limit, s->connection_limit);
    }
    s->last_owner = FIRST_CLIENT_OWNER;
}

static bool open_state(server *s)
{
    problem why;
    if (!journal_start(&s->events, s->settings->state_dir, s->settings->journal_size, &s->inbox,
                       &why)) {
        log_line(LOG_ERR, "%s", why.message);
        return false;
    }
    quarantine_start(&s->isolation, s->settings, &s->events);
    hit_command_start(&s->on_hit, &s->loop, s->settings, &s->events);
    return s->has_state = true;
}

int server_run(server *s)
{
    set_up_loop(s);
    set_limits(s);
    if (s->private_fd < 0)
        warnings_set(&s->standing, WARNING_SETTING,
                     review_settings(s->settings, s->manager.sockets > 0));
    if (s->private_fd >= 0 || open_state(s)) {
        s->scanners = (supervisor){on_scanned,  on_loaded,    &s->loop,    s->settings,
                                   &s->counted, &s->standing, s->has_state};
        supervisor_start(&s->scanners);
    } else {
        s->exit_code = EXIT_TROUBLE;
        close_every_handle(&s->loop);
    }
    uv_run(&s->loop, UV_RUN_DEFAULT);
    uv_loop_close(&s->loop);
    supervisor_release(&s->scanners);
    warnings_release(&s->standing);
    hit_command_release(&s->on_hit);
    map_free(&s->connections_by_user);
    map_free(&s->unclaimed_by_user);
    return s->exit_code;
}
