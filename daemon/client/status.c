/* sigsift status */
#include <time.h>

#include "daemon/client/client.h"
#include "daemon/client/prometheus.h"
#include "daemon/common/warning.h"

static const char usage[] = "Usage: sigsift status [--json | --prometheus]\n"
                            "Show the daemon's signatures, sandbox, watched folders and counters.\n"
                            "\n"
                            "  --json        print one JSON object\n"
                            "  --prometheus  print metrics in Prometheus's text format\n";

enum { JSON = 1, PROMETHEUS };

#define ROW(label, format, ...) print_line(stdout, "%-12s" format, label, __VA_ARGS__)

static short_text age_of(const json_t *object, const char *key)
{
    return show_age(time(NULL) - (int64_t)get_number(object, key));
}

/* In a list of rows, only the first has the label. */
static const char *label_of_row(size_t index, const char *label)
{
    return index == 0 ? label : "";
}

static const char *outcome_of_last_load(const json_t *status)
{
    if (!get_flag(json_object_get(status, "last_reload"), "ok"))
        return "FAILED";
    return get_flag(status, "from_cache") ? "from the cache" : "compiled";
}

static void show_signatures(const json_t *status)
{
    const json_t *reload = json_object_get(status, "last_reload");
    ROW("Signatures", "%lu; the newest file is %s old", get_number(status, "signatures"),
        age_of(status, "signatures_modified").text);
    json_t *reasons = json_object_get(status, "skipped_by_reason");
    for (void *at = json_object_iter(reasons); at; at = json_object_iter_next(reasons, at))
        ROW("", "%lld skipped: %s", json_integer_value(json_object_iter_value(at)),
            json_object_iter_key(at));
    if (get_flag(status, "stale"))
        ROW("", "%s", "STALE: the sources are broken, so the last good set serves from the cache");
    ROW("Last load", "%s, %s", get_text(reload, "time"), outcome_of_last_load(status));
    if (*get_text(reload, "error"))
        ROW("", "%s", get_text(reload, "error"));
}

static void show_sources(const json_t *sources)
{
    text_list lines = describe_sources(sources);
    for (size_t i = 0; i < lines.count; i++)
        ROW(label_of_row(i, "Sources"), "%s", lines.items[i]);
    text_list_free(&lines);
}

static void show_warnings(const json_t *status)
{
    const json_t *texts = json_object_get(status, "warnings");
    for (warning_kind kind = 0; kind < WARNING_KINDS; kind++) {
        uint64_t count = get_number(json_object_get(status, "warning_counts"), warning_name(kind));
        uint64_t shown = 0;
        for (size_t i = 0; i < json_array_size(texts); i++) {
            const json_t *warning = json_array_get(texts, i);
            if (strcmp(get_text(warning, "kind"), warning_name(kind)) == 0) {
                ROW("WARNING", "%s", get_text(warning, "text"));
                shown++;
            }
        }
        if (count > shown)
            ROW("WARNING", "%lu%s of the kind %s", count - shown, shown ? " more" : "",
                warning_name(kind));
    }
}

static void show_feeds(const json_t *feeds)
{
    for (size_t i = 0; i < json_array_size(feeds); i++) {
        const json_t *feed = json_array_get(feeds, i);
        const char *label = label_of_row(i, "Feeds");
        if (json_object_get(feed, "version"))
            ROW(label, "%s: version %s, %lu signature%s, %s old", get_text(feed, "name"),
                get_text(feed, "version"), get_number(feed, "signatures"),
                plural(get_number(feed, "signatures")), age_of(feed, "published").text);
        else
            ROW(label, "%s: not installed", get_text(feed, "name"));
        if (*get_text(feed, "error"))
            ROW("", "  FAILED %s ago: %s", age_of(feed, "checked").text, get_text(feed, "error"));
    }
}

static void show_scanner(const json_t *status)
{
    const json_t *sandbox = json_object_get(status, "sandbox");
    uint64_t cap = get_number(sandbox, "memory_cap");
    uint64_t threads = get_number(status, "threads");
    ROW("Scanner", "pid %lu, %lu thread%s, %s kernel, %lu restarts",
        get_number(status, "scanner_pid"), threads, plural(threads), get_text(status, "kernel"),
        get_number(status, "scanner_restarts"));
    ROW("Sandbox", "user %lu, %s, seccomp %s, Landlock %s, memory cap %s",
        get_number(sandbox, "uid"),
        get_flag(sandbox, "unprivileged") ? "no privileges" : "WITH PRIVILEGES",
        get_flag(sandbox, "seccomp") ? "on" : "OFF",
        get_number(sandbox, "landlock") ? "on" : "not in this kernel",
        cap ? show_size(cap).text : "none");
}

static void show_causes(const json_t *status)
{
    json_t *counts = json_object_get(status, "incomplete_by_cause");
    buffer text = {0};
    for (void *at = json_object_iter(counts); at; at = json_object_iter_next(counts, at)) {
        const char *cause = json_object_iter_key(at);
        if (get_number(counts, cause))
            PRINT(&text, "%s%lu %s", text.count ? ", " : "", get_number(counts, cause), cause);
    }
    if (text.count)
        ROW("Incomplete", "%s; %lu let through to clamd clients", buffer_text(&text),
            get_number(status, "let_through"));
    VECTOR_FREE(&text);
}

static void show_counters(const json_t *status)
{
    const json_t *verdicts = json_object_get(status, "verdicts");
    uint64_t files = get_number(status, "files_scanned");
    ROW("Scanned", "%lu file%s, %s: %lu clean, %lu infected, %lu incomplete, %lu errors", files,
        plural(files), show_size(get_number(status, "bytes_scanned")).text,
        get_number(verdicts, "clean"), get_number(verdicts, "infected"),
        get_number(verdicts, "incomplete"), get_number(verdicts, "error"));
    show_causes(status);
    ROW("Matcher", "%lu gate candidates, %lu hash hits, %lu collisions, %lu verified hits",
        get_number(status, "gate_candidates"), get_number(status, "hash_hits"),
        get_number(status, "collisions"), get_number(status, "verified_hits"));
    ROW("Load", "%lu in the queue, %lu connected, %lu connections refused",
        get_number(status, "queue_depth"), get_number(status, "connections"),
        get_number(status, "refused_connections"));
    json_t *remedies = json_object_get(status, "remedies");
    for (void *at = json_object_iter(remedies); at; at = json_object_iter_next(remedies, at)) {
        const char *cause = json_object_iter_key(at);
        ROW("Refused", "%lu for %s: %s",
            get_number(json_object_get(status, "refused_requests"), cause), cause,
            get_text(remedies, cause));
    }
}

static void show_watch(const json_t *watch)
{
    const json_t *roots = json_object_get(watch, "roots");
    uint64_t folders = get_number(watch, "folders");
    ROW("Watching", "%lu folder%s, %lu files pending%s", folders, plural(folders),
        get_number(watch, "pending"), get_flag(watch, "walking") ? ", walking" : "");
    for (size_t i = 0; i < json_array_size(roots); i++) {
        const json_t *root = json_array_get(roots, i);
        const char *error = get_text(root, "error");
        const char *block =
            strcmp(get_text(root, "block"), "off") == 0 ? "" : get_text(root, "block");
        if (*error)
            ROW("", "%s (NOT WATCHED: %s)", get_text(root, "path"), error);
        else
            ROW("", "%s (on a hit: %s%s%s)", get_text(root, "path"), get_text(root, "on_hit"),
                *block ? "; block: " : "", block);
    }
    if (get_number(watch, "polled_folders"))
        ROW("", "polling %lu of them: %s", get_number(watch, "polled_folders"),
            get_text(watch, "polling_because"));
}

static void show_access(const json_t *access)
{
    if (!access)
        return;
    ROW("Blocking", "guard pid %lu, asked about %lu opens, %lu scans, %lu denied",
        get_number(access, "guard_pid"), get_number(access, "opens"), get_number(access, "scans"),
        get_number(access, "denied"));
    json_t *unscanned = json_object_get(access, "unscanned");
    for (void *at = json_object_iter(unscanned); at; at = json_object_iter_next(unscanned, at)) {
        const char *cause = json_object_iter_key(at);
        if (get_number(unscanned, cause))
            ROW("", "%lu without a full verdict (%s), for which the rule is: %s",
                get_number(unscanned, cause), cause, get_text(access, "block_unscanned"));
    }
}

static void show_state(const json_t *status)
{
    const json_t *events = json_object_get(status, "journal");
    const json_t *braked = json_object_get(status, "braked_signatures");
    const char *error = get_text(events, "error");
    ROW("Journal", "%lu event%s so far%s%s", get_number(events, "last_seq"),
        plural(get_number(events, "last_seq")), *error ? "; CANNOT WRITE: " : "", error);
    if (get_number(status, "hit_command_failures"))
        ROW("Command", "failed %lu times; see the log", get_number(status, "hit_command_failures"));
    for (size_t i = 0; i < json_array_size(braked); i++)
        ROW(label_of_row(i, "Quarantine"), "the brake is on for %s",
            json_string_value(json_array_get(braked, i)));
}

static void show_status(const json_t *status)
{
    ROW("Daemon", "sigsiftd %s, pid %lu, up %s", get_text(status, "version"),
        get_number(status, "pid"), show_age((int64_t)get_number(status, "uptime")).text);
    show_warnings(status);
    show_signatures(status);
    show_sources(json_object_get(status, "sources"));
    show_feeds(json_object_get(status, "feeds"));
    show_scanner(status);
    show_counters(status);
    show_watch(json_object_get(status, "watch"));
    show_access(json_object_get(status, "access"));
    show_state(status);
}

int status_command(invocation *call, int argc, char **argv)
{
    static const struct option options[] = {{"json", no_argument, NULL, JSON},
                                            {"prometheus", no_argument, NULL, PROMETHEUS},
                                            COMMON_OPTIONS};
    call->usage = usage;
    int form = 0;
    for (int option; (option = next_command_option(call, argc, argv, options)) != OPTIONS_END;) {
        if (option == OPTION_MISTAKE)
            return EXIT_TROUBLE;
        form = option;
    }
    if (!expect_no_arguments(call, argc, argv))
        return EXIT_TROUBLE;
    json_t *status = ask_daemon(call, new_request("status"));
    if (!status)
        return EXIT_TROUBLE;
    if (form == JSON)
        print_json_line(status);
    else if (form == PROMETHEUS)
        print_prometheus(status);
    else
        show_status(status);
    json_decref(status);
    return EXIT_CLEAN;
}
