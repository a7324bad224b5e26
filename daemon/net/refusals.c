#include "daemon/net/refusals.h"

#include "base/io.h"
#include "daemon/common/must.h"
#include "daemon/work/log.h"

enum { QUIET_MS = 60000 };

static const struct {
    const char *name;
    const char *code;
    const char *remedy;
} kinds[REFUSAL_KINDS] = {
    [REFUSED_CONNECTIONS] = {"connections", "busy",
                             "raise limits.connections, and the limit on open files"},
    [REFUSED_USER_CONNECTIONS] = {"connections_per_user", "busy",
                                  "raise limits.connections_per_user"},
    [REFUSED_NO_DESCRIPTORS] = {"open_files", "busy", "raise the daemon's limit on open files"},
    [REFUSED_EARLY_DESCRIPTORS] = {"early_descriptors", "limit",
                                   "have the client send each descriptor with its request"},
    [REFUSED_LONG_REQUEST] = {"long_request", "limit",
                              "have the client send content as a stream or a descriptor"},
    [REFUSED_BAD_REQUEST] = {"bad_request", "bad_request",
                             "check that the client speaks clamd's protocol or sigsift's"},
    [REFUSED_VERSION] = {"protocol_version", "version",
                         "upgrade the daemon to the client's version"},
    [REFUSED_IDLE] = {"idle", "timeout",
                      "if the client was still sending, raise limits.idle_seconds"},
    [REFUSED_OVER_TCP] =
        {"over_tcp", "denied",
         "have the client use the Unix socket or send streams; for paths, set tcp_user"},
    [REFUSED_NOT_ADMIN] = {"not_admin", "denied",
                           "put the user in admin_group; for freshclam, set clamd_reload: anyone"},
    [REFUSED_FOREIGN_PATH] = {"foreign_path", "denied",
                              "install the drop-in clamd-paths.conf, which grants CAP_SETUID and "
                              "CAP_SETGID, or have the client use --fdpass or --stream"},
    [REFUSED_UNREADABLE_PATH] = {"unreadable_path", "denied",
                                 "the client's user must be able to read the path, and the daemon "
                                 "must see it there too; or use --fdpass or --stream"},
    [REFUSED_LARGE_STREAM] = {"stream_size", "limit", "raise limits.stream_size"},
    [REFUSED_STREAM_STORAGE] = {"stream_storage", "failed", "make room in the state folder"},
};

const char *refusal_code(refusal_kind kind)
{
    return kinds[kind].code;
}

void refusals_add(refusals *r, refusal_kind kind, const peer *who, const char *detail)
{
    uint64_t now = monotonic_ms();
    uint64_t count = ++r->of_kind[kind].count;
    if (count > 1 && now - r->of_kind[kind].logged_ms < QUIET_MS)
        return;
    buffer line = {0};
    if (who->uid >= 0)
        PRINT(&line, "refused a request of user %ld", who->uid);
    else
        PRINT(&line, "refused a request of a TCP client");
    uint64_t unlogged = count - 1 - r->of_kind[kind].count_when_logged;
    if (unlogged)
        PRINT(&line, ", after %lu more like it", unlogged);
    log_line(LOG_WARNING, "%s: %.600s; remedy: %s", buffer_text(&line), detail, kinds[kind].remedy);
    VECTOR_FREE(&line);
    r->of_kind[kind].count_when_logged = count;
    r->of_kind[kind].logged_ms = now;
}

void refusals_describe(const refusals *r, json_t *status)
{
    json_t *counts = must_have(json_object());
    json_t *remedies = must_have(json_object());
    for (refusal_kind kind = 0; kind < REFUSAL_KINDS; kind++) {
        put_number(counts, kinds[kind].name, r->of_kind[kind].count);
        if (r->of_kind[kind].count)
            put_text(remedies, kinds[kind].name, kinds[kind].remedy);
    }
    put_number(status, "refused_connections",
               r->of_kind[REFUSED_CONNECTIONS].count + r->of_kind[REFUSED_USER_CONNECTIONS].count);
    put_json(status, "refused_requests", counts);
    put_json(status, "remedies", remedies);
}
