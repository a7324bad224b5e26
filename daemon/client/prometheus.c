#include "daemon/client/prometheus.h"

#include <time.h>

static void describe(const char *name, const char *type, const char *help)
{
    printf("# HELP sigsift_%s %s\n# TYPE sigsift_%s %s\n", name, help, name, type);
}

static void print_metric(const char *name, uint64_t value, const char *help)
{
    describe(name, has_suffix(name, "_total") ? "counter" : "gauge", help);
    printf("sigsift_%s %lu\n", name, value);
}

/* Returns the last value. */
static json_int_t print_labelled(const char *name, const char *label, json_t *values)
{
    json_int_t value = 0;
    for (void *at = json_object_iter(values); at; at = json_object_iter_next(values, at)) {
        value = json_integer_value(json_object_iter_value(at));
        printf("sigsift_%s{%s=\"%s\"} %lld\n", name, label, json_object_iter_key(at), value);
    }
    return value;
}

void print_prometheus(const json_t *status)
{
    static const struct {
        const char *name;
        const char *key;
        const char *help;
    } plain[] = {
        {"files_scanned_total", "files_scanned", "Files that have had a verdict."},
        {"bytes_scanned_total", "bytes_scanned", "Bytes searched, with members and views."},
        {"queue_depth", "queue_depth", "Files waiting for a verdict."},
        {"connections", "connections", "Clients connected."},
        {"refused_connections_total", "refused_connections", "Connections refused at a limit."},
        {"scanner_restarts_total", "scanner_restarts", "Scanner processes that died or hung."},
        {"signatures", "signatures", "Signatures loaded."},
        {"signatures_skipped", "skipped", "Signatures that are unsupported or malformed."},
        {"failed_loads_total", "failed_loads", "Attempts to load signatures that failed."},
        {"hit_command_failures_total", "hit_command_failures", "Runs of hit_command that failed."},
    };
    for (size_t i = 0; i < COUNT_OF(plain); i++)
        print_metric(plain[i].name, get_number(status, plain[i].key), plain[i].help);

    uint64_t now = (uint64_t)time(NULL);
    print_metric("signatures_age_seconds",
                 now - MIN(now, get_number(status, "signatures_modified")),
                 "Age of the newest signature file in use.");
    print_metric("last_reload_success", get_flag(json_object_get(status, "last_reload"), "ok"),
                 "1 if the last load of signatures worked.");
    print_metric("journal_writable", !*get_text(json_object_get(status, "journal"), "error"),
                 "0 if the last write to the journal failed.");
    print_metric("braked_signatures", json_array_size(json_object_get(status, "braked_signatures")),
                 "Signatures that may no longer quarantine.");

    const json_t *feeds = json_object_get(status, "feeds");
    uint64_t failing = 0;
    for (size_t i = 0; i < json_array_size(feeds); i++)
        failing += *get_text(json_array_get(feeds, i), "error") != '\0';
    print_metric("failing_feeds", failing, "Feeds whose last update failed.");

    const json_t *watch = json_object_get(status, "watch");
    print_metric("watch_folders", get_number(watch, "folders"), "Folders watched or polled.");
    print_metric("watch_polled_folders", get_number(watch, "polled_folders"),
                 "Folders that inotify cannot serve.");
    print_metric("watch_missing_roots", get_number(watch, "missing_roots"),
                 "Configured folders that cannot be watched.");
    print_metric("watch_pending", get_number(watch, "pending"),
                 "Changed files that await a verdict.");
    print_metric("watch_overflows_total", get_number(watch, "overflows"),
                 "Times that inotify lost events.");

    describe("verdicts_total", "counter", "Files by verdict.");
    print_labelled("verdicts_total", "verdict", json_object_get(status, "verdicts"));
    const json_t *times = json_object_get(status, "scan_seconds");
    describe("scan_seconds", "histogram", "Time from request to verdict.");
    json_int_t count =
        print_labelled("scan_seconds_bucket", "le", json_object_get(times, "at_most"));
    printf("sigsift_scan_seconds_sum %.6f\nsigsift_scan_seconds_count %lld\n",
           json_number_value(json_object_get(times, "sum")), count);
}
