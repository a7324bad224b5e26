#include "daemon/scanner/scanner.h"

#include <errno.h>
#include <locale.h>
#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <time.h>
#include <unistd.h>

#include "daemon/common/allow_list.h"
#include "daemon/common/yara_settings.h"
#include "daemon/scanner/inventory.h"
#include "daemon/scanner/pool.h"
#include "daemon/scanner/sandbox.h"
#include "daemon/work/signals.h"

enum { WARNINGS_WORTH_SENDING = 200 };

typedef struct {
    channel link;
    size_t warnings;
    json_t *facts; /* For the daemon, once it is ready. */
} scanner;

static void send_now(scanner *s)
{
    if (channel_flush(&s->link) != CHANNEL_OK)
        _exit(0);
}

static void on_diagnostic(void *user, const sigsift_diagnostic *diagnostic)
{
    scanner *s = user;
    if (diagnostic->severity == SIGSIFT_SKIPPED ||
        (diagnostic->severity == SIGSIFT_WARNING && ++s->warnings > WARNINGS_WORTH_SENDING))
        return;
    char *text = describe_diagnostic(diagnostic);
    link_send(&s->link, (link_header){LINK_NOTE, (uint8_t)diagnostic->severity}, slice_of(text));
    send_now(s);
    free(text);
}

static _Noreturn void give_up(scanner *s, const char *message)
{
    on_diagnostic(s, &(sigsift_diagnostic){SIGSIFT_FAILURE, .message = message});
    _exit(1);
}

static json_t *receive_set_up(scanner *s)
{
    link_header header;
    slice payload;
    while (!link_receive(&s->link, &header, &payload)) {
        if (channel_fill(&s->link) != CHANNEL_OK)
            _exit(1);
    }
    return must_have(parse_object(payload));
}

/* Files that YARA rules include may lie anywhere, so the daemon is told which to keep an eye on. */
static json_t *describe_includes(const sigsift_db *db)
{
    json_t *includes = must_have(json_array());
    uint64_t stamp;
    const char *path;
    for (size_t i = 0; (path = sigsift_db_include(db, i, &stamp)); i++) {
        json_t *include = must_have(json_object());
        put_path(include, path);
        put_number(include, "stamp", stamp & INT64_MAX);
        append_json(includes, include);
    }
    return includes;
}

static json_t *describe_database(const sigsift_db *db)
{
    const sigsift_db_info *info = sigsift_db_describe(db);
    json_t *reasons = must_have(json_object());
    sigsift_count reason;
    for (size_t i = 0; sigsift_db_skip_reason(db, i, &reason); i++)
        put_number(reasons, reason.name, reason.skipped);
    json_t *described = must_have(json_object());
    put_number(described, "signatures", info->signatures);
    put_number(described, "skipped", info->skipped);
    put_json(described, "skipped_by_reason", reasons);
    put_json(described, "includes", describe_includes(db));
    put_number(described, "signatures_modified", (uint64_t)info->newest_file);
    put_flag(described, "from_cache", info->from_cache);
    put_flag(described, "stale", info->stale);
    put_text(described, "kernel", info->kernel);
    if (info->cvd_version) {
        put_number(described, "cvd_version", info->cvd_version);
        put_number(described, "cvd_time", (uint64_t)info->cvd_time);
    }
    put_flag(described, "reads_paths", sigsift_db_reads_paths(db));
    return described;
}

/* The names given to `sigsift allow` that no signature has, as the keys of an object. */
static json_t *find_idle_allowances(const sigsift_db *db, const char *state_dir)
{
    json_t *idle = must_have(json_object());
    json_t *entries = allow_list_read(state_dir, &(problem){0});
    for (size_t i = 0; i < json_array_size(entries); i++) {
        const char *name = get_text(json_array_get(entries, i), "signature");
        if (*name && !sigsift_db_has_signature(db, name))
            put_flag(idle, name, true);
    }
    json_decref(entries);
    return idle;
}

/* Also sets `s->facts`. */
static sigsift_db *load_signatures(scanner *s, const json_t *set_up, const char *state_dir)
{
    text_list paths = {0};
    const json_t *sources = json_object_get(set_up, "signatures");
    for (size_t i = 0; i < json_array_size(sources); i++)
        PUSH(&paths, get_path(json_array_get(sources, i)));
    const char *const *names = (const char *const *)paths.items;
    link_send(&s->link,
              (link_header){LINK_LOADING, .id = sigsift_sources_stamp(names, paths.count)},
              slice_of(""));
    send_now(s);
    sigsift_options options = {
        .report = on_diagnostic,
        .user = s,
        .kernel = json_string_value(json_object_get(set_up, "kernel")),
        .pua = get_flag(set_up, "pua"),
        .cache_dir = state_dir,
        .allow_stale = get_flag(set_up, "allow_stale"),
    };
    yara_settings yara = yara_settings_from_json(json_object_get(set_up, "yara"));
    sigsift_yara_options yara_options = yara_options_of(&yara);
    sigsift_db *db = sigsift_db_load_with_yara(names, paths.count, &options, &yara_options);
    yara_settings_free(&yara);
    if (db) {
        inventory_request stock = {names,
                                   paths.count,
                                   get_flag(set_up, "remembers") ? state_dir : NULL,
                                   json_object_get(set_up, "feeds"),
                                   get_flag(set_up, "feeds_are_current"),
                                   get_flag(set_up, "accepts_losses")};
        s->facts = describe_database(db);
        take_inventory(db, &stock, s->facts);
        if (stock.state_dir)
            put_json(s->facts, "idle_allowances", find_idle_allowances(db, state_dir));
    }
    text_list_free(&paths);
    malloc_trim(0);
    return db;
}

static void announce_ready(scanner *s, const sigsift_db *db, const confinement *confined)
{
    json_t *sandbox = must_have(json_object());
    put_number(sandbox, "uid", confined->uid);
    put_flag(sandbox, "unprivileged", confined->is_unprivileged);
    put_flag(sandbox, "seccomp", confined->has_seccomp);
    put_number(sandbox, "landlock", (uint64_t)confined->landlock_abi);
    put_number(sandbox, "memory_cap", confined->memory_cap);
    put_json(s->facts, "sandbox", sandbox);
    link_send_json(&s->link, (link_header){LINK_READY, .id = sigsift_db_describe(db)->id},
                   s->facts);
    json_decref(s->facts);
    send_now(s);
}

static _Noreturn void serve(scanner *s, pool *threads)
{
    for (;;) {
        int wait_ms = pool_dispatch(threads);
        if (poll(&(struct pollfd){LINK_FD, POLLIN, 0}, 1, wait_ms) <= 0)
            continue;
        if (channel_fill(&s->link) != CHANNEL_OK)
            _exit(0);
        link_header header;
        slice payload;
        while (link_receive(&s->link, &header, &payload)) {
            if (header.type == LINK_SCAN)
                pool_add(threads, &header, payload, channel_take_fd(&s->link));
            else if (header.type == LINK_CANCEL)
                pool_cancel(threads, header.owner);
        }
    }
}

/* Some print each fault that they find in a file, which would let its author fill the log. */
static void silence_libraries(void)
{
    FILE *nowhere = fopencookie(NULL, "w", (cookie_io_functions_t){0});
    if (nowhere)
        stderr = nowhere;
}

void scanner_main(void)
{
    /* Signals to the whole process group are for the daemon, which then ends or replaces us. */
    IGNORE_SIGNALS(STOP_SIGNALS, RELOAD_SIGNALS, IDLE_SIGNALS, ERROR_SIGNALS);
    prctl(PR_SET_NAME, SCANNER_NAME);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    closefrom(LINK_FD + 1);
    setlocale(LC_CTYPE, "C.UTF-8"); /* Or libarchive drops member names that are not ASCII. */
    tzset();

    scanner s = {.link.fd = LINK_FD};
    json_t *set_up = receive_set_up(&s);
    char *state_dir = json_object_get(set_up, "path") ? get_path(set_up) : NULL;
    sigsift_db *db = load_signatures(&s, set_up, state_dir);
    if (!db)
        _exit(1);
    sigsift_limits limits = {
        (unsigned)get_number(set_up, "depth"), (unsigned)get_number(set_up, "members"),
        get_number(set_up, "expanded_size"), (unsigned)get_number(set_up, "scan_seconds")};
    pool *threads = pool_new(db, &limits, (unsigned)get_number(set_up, "threads"), state_dir);

    silence_libraries();
    confinement confined = {0};
    sandbox_drop_privileges(&confined);
    if (!pool_start(threads))
        give_up(&s, "cannot start the scanner's threads");
    sandbox_seal(&confined, get_number(set_up, "memory"));
    announce_ready(&s, db, &confined);
    serve(&s, threads);
}
