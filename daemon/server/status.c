/* The reply to "status". */
#include <unistd.h>

#include "daemon/common/display.h"
#include "daemon/server/server.h"

static json_t *describe_last_reload(const supervisor *scanners, bool for_admin)
{
    json_t *reload = must_have(json_object());
    put_flag(reload, "ok", !scanners->reload_error);
    put_text(reload, "time", show_time(scanners->reload_time_ns).text);
    put_text(reload, "error", for_admin ? scanners->reload_error : NULL);
    return reload;
}

static void add_state(server *s, json_t *status)
{
    int error = s->events.error;
    json_t *events = must_have(json_object());
    put_number(events, "last_seq", s->events.last_seq);
    put_text(events, "error", error ? strerror(error) : NULL);
    put_json(status, "journal", events);
    put_number(status, "hit_command_failures", s->on_hit.failures);
    text_list braked = braked_signatures(&s->isolation.limiter);
    put_json(status, "braked_signatures", json_texts(&braked));
    text_list_free(&braked);
}

static json_t *without_paths(const json_t *sources)
{
    json_t *copy = json_deep_copy(sources);
    for (size_t i = 0; i < json_array_size(copy); i++) {
        json_object_del(json_array_get(copy, i), "path");
        json_object_del(json_array_get(copy, i), "path_hex");
    }
    return copy;
}

json_t *server_status(server *s, bool for_admin)
{
    const supervisor *scanners = &s->scanners;
    json_t *status = must_have(json_object());
    put_text(status, "version", sigsift_version());
    put_number(status, "pid", (uint64_t)getpid());
    put_number(status, "uptime", (uv_now(&s->loop) - s->started_ms) / 1000);
    must(json_object_update(status, scanners->facts.details) == 0);
    json_object_del(status, "includes");
    json_object_del(status, "losses");
    json_object_del(status, "idle_allowances");
    if (!for_admin)
        put_json(status, "sources", without_paths(json_object_get(status, "sources")));
    warnings_describe(&s->standing, status, for_admin);
    put_json(status, "last_reload", describe_last_reload(scanners, for_admin));
    if (scanners->serving)
        put_number(status, "scanner_pid", (uint64_t)scanners->serving->process.pid);
    put_number(status, "threads", s->settings->threads);
    put_number(status, "queue_depth", scanners->job_count);
    put_number(status, "connections", s->net.connection_count);
    metrics_describe(&s->counted, status);
    refusals_describe(&s->net.refused, status);
    add_state(s, status);
    if (s->folders)
        put_json(status, "watch", watcher_status(s->folders));
    if (s->blocks)
        put_json(status, "access", blocker_status(s->blocks));
    if (for_admin)
        put_text(status, "state_dir", s->settings->state_dir);
    else
        json_object_del(json_object_get(status, "watch"), "roots");
    return status;
}
