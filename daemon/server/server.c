#include "daemon/server/server.h"

#include <assert.h>
#include <unistd.h>

#include "daemon/common/options.h"
#include "daemon/server/own_files.h"
#include "daemon/server/settings_review.h"
#include "daemon/work/log.h"
#include "daemon/work/signals.h"

enum { ENDING_CHECK_MS = 1, LONGEST_ENDING_MS = 5000, AGE_CHECK_MS = 60000 };

static void request_stop(void *user);

static bool is_private(const server *s)
{
    return s->private_fd >= 0;
}

static bool is_finding_in_own_file(const config *settings, const job *j)
{
    bool was_read =
        j->result.verdict == SIGSIFT_INFECTED || j->result.verdict == SIGSIFT_INCOMPLETE;
    if (!was_read || j->result.cause == SIGSIFT_CAUSE_CANCELLED)
        return false;
    return is_own_file(settings->state_dir, j->fd) ||
           is_own_file(settings->daemons_state_dir, j->fd);
}

/* Rules often match their own text, and a nightly scan of / must not take them away. */
static void spare_signatures(const config *settings, job *j)
{
    bool would_be_taken = j->file.quarantines && j->result.verdict == SIGSIFT_INFECTED;
    if (would_be_taken && is_signature_source(&settings->signatures, j->fd)) {
        j->file.quarantines = false;
        j->quarantine.error = copy_text("it is one of the daemon's signature files");
    }
}

static void start_scan(void *scanners, job *j)
{
    supervisor_submit(scanners, j);
}

static void on_scanned(supervisor *scanners, job *j)
{
    server *s = CONTAINER_OF(scanners, server, scanners);
    if (is_finding_in_own_file(s->settings, j))
        job_excuse(j);
    if (!job_is_watched(j))
        spare_signatures(s->settings, j);
    metrics_count_scan(&s->counted, j);
    job_advance(j);
}

static void check_ages(uv_timer_t *timer)
{
    server *s = CONTAINER_OF(timer, server, age_check);
    warnings_review_scanner(&s->standing, s->scanners.facts.details);
}

static void start_serving(server *s)
{
    const config *settings = s->settings;
    assert(!s->is_serving);
    s->is_serving = true;
    if (is_private(s)) {
        connection_open(&s->net, s->private_fd);
        return;
    }
    if (settings->watch.count)
        s->folders = watcher_start(settings, &s->jobs, s->blocks, s->scanners.facts.signature_set,
                                   s->scanners.facts.reads_paths);
    source_monitor_start(&s->sources, &s->scanners);
    uv_timer_start(&s->age_check, check_ages, AGE_CHECK_MS, AGE_CHECK_MS);
    for (size_t i = 0; i < s->listeners.count; i++)
        listener_start(&s->listeners.items[i], &s->net);
    log_line(LOG_INFO, "ready, on %s",
             s->manager.sockets ? "the socket from systemd" : settings->socket);
}

static void on_loaded(supervisor *scanners, bool ok)
{
    server *s = CONTAINER_OF(scanners, server, scanners);
    if (!s->is_serving && !ok) {
        s->exit_code = EXIT_TROUBLE;
        request_stop(s);
        return;
    }
    if (s->has_state)
        brake_note_signatures(&s->isolation.limiter, scanners->facts.signature_set);
    if (s->blocks)
        blocker_note_signatures(s->blocks, scanners->facts.signature_set);
    if (!s->is_serving)
        start_serving(s);
    else if (s->folders)
        watcher_note_signatures(s->folders, scanners->facts.signature_set,
                                scanners->facts.reads_paths);
    char state[128];
    snprintf(state, sizeof state, "READY=1\nSTATUS=%lu signatures%s", scanners->facts.signatures,
             scanners->reload_error ? "; the last reload failed" : "");
    service_notify(&s->manager, state);
}

static void reload(void *user, reload_request *request)
{
    server *s = user;
    if (s->is_serving && !s->is_stopping)
        service_notify(&s->manager, "RELOADING=1");
    supervisor_reload(&s->scanners, request);
}

static daemon_summary summarise(void *user)
{
    const server *s = user;
    return (daemon_summary){s->scanners.facts.cvd_version,
                            s->scanners.facts.built,
                            s->scanners.job_count,
                            s->is_stopping,
                            s->scanners.serving || s->scanners.loading,
                            json_object_get(s->scanners.facts.details, "idle_allowances")};
}

static json_t *describe(void *user, bool for_admin)
{
    return server_status(user, for_admin);
}

static void cancel_scans(const services *offered, uint64_t connection_number)
{
    server *s = offered->server;
    supervisor_cancel(&s->scanners, owner_of_connection(connection_number));
}

/* All reading has been done by now, so replies and jobs leave in batches. */
static void before_sleep(uv_prepare_t *prepare)
{
    server *s = CONTAINER_OF(prepare, server, before_sleep);
    network_advance(&s->net);
    supervisor_dispatch(&s->scanners);
    bool have_clients_left = s->is_serving && list_is_empty(&s->net.connections);
    if (is_private(s) && have_clients_left)
        request_stop(s);
}

static bool has_wound_down(const server *s)
{
    if (s->net.requests_under_way || s->scanners.living_processes || s->sources.is_working)
        return false;
    if (s->folders && !watcher_is_idle(s->folders))
        return false;
    if (s->blocks && !blocker_is_idle(s->blocks))
        return false;
    if (!s->has_state)
        return true;
    return s->isolation.recovering == 0 && hit_command_is_idle(&s->on_hit);
}

static void finish_stopping(uv_timer_t *timer)
{
    server *s = CONTAINER_OF(timer, server, ending);
    network_close_all(&s->net);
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
    if (s->blocks)
        blocker_stop(s->blocks);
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

static void request_stop(void *user)
{
    server *s = user;
    if (!s->is_stopping)
        start_timer(&s->ending, begin_stopping, 0);
    s->is_stopping = true;
}

static void on_signal(uv_signal_t *handle, int number)
{
    server *s = handle->data;
    /* For a scan without the daemon, SIGHUP means that its terminal has gone. */
    bool has_lost_terminal = number == SIGHUP && is_private(s);
    if (number == SIGTERM || number == SIGINT || has_lost_terminal)
        request_stop(s);
    else
        reload(s, NULL);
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
    mailbox_adopt(&s->inbox);
    for (size_t i = 0; i < COUNT_OF(handled); i++) {
        check_uv(uv_signal_init(&s->loop, &s->signals[i]), "handle signals");
        s->signals[i].data = s;
        uv_signal_start(&s->signals[i], on_signal, handled[i]);
    }
    uv_prepare_init(&s->loop, &s->before_sleep);
    uv_prepare_start(&s->before_sleep, before_sleep);

    uv_timer_init(&s->loop, &s->ending);
    uv_timer_init(&s->loop, &s->watchdog);
    uv_timer_init(&s->loop, &s->age_check);
    if (s->manager.watchdog_ms)
        uv_timer_start(&s->watchdog, feed_watchdog, 0, s->manager.watchdog_ms / 3 + 1);
    s->started_ms = uv_now(&s->loop);
}

static void set_up_network(server *s)
{
    s->offered = (services){&s->jobs,
                            &s->inbox,
                            .blocks = s->blocks,
                            .counted = &s->counted,
                            .reload = reload,
                            .stop = request_stop,
                            .summarise = summarise,
                            .status = describe,
                            .server = s};
    s->net =
        (network){&s->loop,     s->settings, &s->offered,         choose_protocol,
                  cancel_scans, &s->named,   s->descriptor_limit, .closes_idle = !is_private(s)};
    network_start(&s->net);
}

static bool open_state(server *s)
{
    problem why;
    if (!journal_start(&s->events, s->settings->state_dir, s->settings->journal_size, &s->inbox,
                       &why)) {
        log_line(LOG_ERR, "%s", why.message);
        return false;
    }
    s->jobs.journal = journal_station(&s->events);
    s->jobs.journals_requests = s->settings->journal_requests;
    quarantine_init(&s->isolation, s->settings, &s->jobs);
    quarantine_start(&s->isolation);
    s->offered.events = &s->events;
    s->offered.isolation = &s->isolation;
    hit_command_start(&s->on_hit, &s->loop, s->settings, &s->events);
    return s->has_state = true;
}

static void on_blocked_hit(void *user, const char *path)
{
    server *s = user;
    if (s->folders)
        watcher_look_at(s->folders, path);
}

static void on_guard_lost(void *user)
{
    server *s = user;
    s->exit_code = EXIT_TROUBLE;
    request_stop(s);
}

int server_run(server *s)
{
    set_up_loop(s);
    set_up_network(s);
    s->jobs.scan = (station){&s->inbox, start_scan, &s->scanners};
    if (!is_private(s))
        warnings_set(&s->standing, WARNING_SETTING,
                     review_settings(s->settings, &s->named, s->manager.sockets > 0));
    if (is_private(s) || open_state(s)) {
        s->scanners = (supervisor){on_scanned,  on_loaded,    &s->loop,    s->settings,
                                   &s->counted, &s->standing, s->has_state};
        supervisor_start(&s->scanners);
        if (s->blocks)
            blocker_start(s->blocks, &s->loop,
                          (blocker_ties){&s->jobs, &s->inbox, &s->standing, on_blocked_hit,
                                         on_guard_lost, s});
    } else {
        s->exit_code = EXIT_TROUBLE;
        close_every_handle(&s->loop);
    }
    uv_run(&s->loop, UV_RUN_DEFAULT);
    uv_loop_close(&s->loop);
    supervisor_release(&s->scanners);
    warnings_release(&s->standing);
    hit_command_release(&s->on_hit);
    network_release(&s->net);
    return s->exit_code;
}
