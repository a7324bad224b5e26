#include "daemon/client/prometheus.h"

#include <time.h>

#include "daemon/common/display.h"

static void describe(const char *name, const char *type, const char *help)
{
    printf("# HELP sigsift_%s %s\n# TYPE sigsift_%s %s\n", name, help, name, type);
}

static void print_metric(const char *name, uint64_t value, const char *help)
{
    describe(name, has_suffix(name, "_total") ? "counter" : "gauge", help);
    printf("sigsift_%s %lu\n", name, value);
}

static void print_sample(const char *name, const char *label, const char *text, uint64_t value)
{
    buffer safe = {0};
    append_safely(&safe, text);
    printf("sigsift_%s{%s=\"", name, label);
    for (const char *c = buffer_text(&safe); *c; c++) {
        if (*c == '"' || *c == '\\')
            putchar('\\');
        putchar(*c);
    }
    printf("\"} %lu\n", value);
    VECTOR_FREE(&safe);
}

/* Prints a sample for each key. Returns the last value, which in a histogram is the total count. */
static uint64_t print_labelled(const char *name, const char *label, json_t *values)
{
    uint64_t value = 0;
    for (void *at = json_object_iter(values); at; at = json_object_iter_next(values, at)) {
        value = get_number(values, json_object_iter_key(at));
        print_sample(name, label, json_object_iter_key(at), value);
    }
    return value;
}

static uint64_t age_of(const json_t *object, const char *key)
{
    uint64_t now = (uint64_t)time(NULL);
    return now - MIN(now, get_number(object, key));
}

/* Only administrators are told the paths. For others, the sources are numbered. */
static void print_for_each_source(const json_t *sources, const char *name, const char *key,
                                  uint64_t (*value_of)(const json_t *, const char *),
                                  const char *help)
{
    describe(name, "gauge", help);
    for (size_t i = 0; i < json_array_size(sources); i++) {
        const json_t *source = json_array_get(sources, i);
        char *path = json_object_get(source, "path") ? get_path(source) : format_text("%zu", i + 1);
        print_sample(name, "source", path, value_of(source, key));
        free(path);
    }
}

static void print_protection(const json_t *status)
{
    describe("warnings", "gauge", "Ways in which protection is less than configured.");
    print_labelled("warnings", "kind", json_object_get(status, "warning_counts"));
    describe("refused_requests_total", "counter", "Requests that were refused, by cause.");
    print_labelled("refused_requests_total", "cause", json_object_get(status, "refused_requests"));
    describe("signatures_skipped_by_reason", "gauge", "Skipped signatures, by reason.");
    print_labelled("signatures_skipped_by_reason", "reason",
                   json_object_get(status, "skipped_by_reason"));

    const json_t *sources = json_object_get(status, "sources");
    print_for_each_source(sources, "source_signatures", "signatures", get_number,
                          "Signatures that each file or feed gave.");
    print_for_each_source(sources, "source_allow_entries", "allow_entries", get_number,
                          "Signatures and files that each file or feed exempts.");
    print_for_each_source(sources, "source_age_seconds", "time", age_of,
                          "Time since each file was built or modified, or each feed installed.");

    const json_t *sandbox = json_object_get(status, "sandbox");
    describe("sandbox", "gauge", "1 for each part of the scanner's sandbox that is in force.");
    print_sample("sandbox", "part", "unprivileged", get_flag(sandbox, "unprivileged"));
    print_sample("sandbox", "part", "seccomp", get_flag(sandbox, "seccomp"));
    print_sample("sandbox", "part", "landlock", get_number(sandbox, "landlock") > 0);
    print_sample("sandbox", "part", "memory_cap", get_number(sandbox, "memory_cap") > 0);
}

static void print_feeds(const json_t *feeds)
{
    uint64_t failing = 0;
    describe("feed_age_seconds", "gauge", "Time since each installed feed was published.");
    for (size_t i = 0; i < json_array_size(feeds); i++) {
        const json_t *feed = json_array_get(feeds, i);
        if (*get_text(feed, "error"))
            failing++;
        if (get_number(feed, "published"))
            print_sample("feed_age_seconds", "feed", get_text(feed, "name"),
                         age_of(feed, "published"));
    }
    print_metric("failing_feeds", failing, "Feeds whose last update failed.");
}

static void print_access(const json_t *access)
{
    if (!access)
        return;
    print_metric("access_opens_total", get_number(access, "opens"),
                 "Opens that the kernel asked about.");
    print_metric("access_scans_total", get_number(access, "scans"),
                 "Scans that a program waited for.");
    print_metric("access_denied_total", get_number(access, "denied"), "Opens that were denied.");
    describe("access_unscanned_total", "counter", "Opens that block_unscanned decided, by cause.");
    print_labelled("access_unscanned_total", "cause", json_object_get(access, "unscanned"));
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
        {"let_through_total", "let_through",
         "Incomplete files that clamd clients were told are OK."},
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

    print_metric("signatures_age_seconds", age_of(status, "signatures_modified"),
                 "Age of the newest signature file in use.");
    print_metric("last_reload_success", get_flag(json_object_get(status, "last_reload"), "ok"),
                 "1 if the last load of signatures worked.");
    print_metric("journal_writable", !*get_text(json_object_get(status, "journal"), "error"),
                 "0 if the last write to the journal failed.");
    print_metric("braked_signatures", json_array_size(json_object_get(status, "braked_signatures")),
                 "Signatures that may no longer quarantine.");

    print_protection(status);
    print_access(json_object_get(status, "access"));
    print_feeds(json_object_get(status, "feeds"));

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
    describe("incomplete_total", "counter", "Incomplete files, under each of their causes.");
    print_labelled("incomplete_total", "cause", json_object_get(status, "incomplete_by_cause"));
    const json_t *times = json_object_get(status, "scan_seconds");
    describe("scan_seconds", "histogram", "Time from request to verdict.");
    uint64_t count = print_labelled("scan_seconds_bucket", "le", json_object_get(times, "at_most"));
    printf("sigsift_scan_seconds_sum %.6f\nsigsift_scan_seconds_count %lu\n",
           json_number_value(json_object_get(times, "sum")), count);
}
