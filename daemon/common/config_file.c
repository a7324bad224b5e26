/*
 * Reads the config file. Each YAML mapping is described by a table with a row for each key:
 *
 *     {"threads", NUMBER, &c->threads, 1, MAX_THREADS}
 *
 * This row accepts "threads: 4", stores the number, and refuses one that is out of bounds. A key
 * that has no row is an error.
 */
#include "daemon/common/config.h"

#include <errno.h>
#include <libgen.h>
#include <unistd.h>

#include "base/document.h"
#include "base/io.h"
#include "daemon/common/display.h"
#include "daemon/common/json.h"
#include "daemon/common/locations.h"
#include "daemon/common/lookalikes.h"

typedef struct {
    config *into;
    const char *path;
    char *folder; /* Relative paths start here. */
    problem why;
    text_list existing; /* Paths, as written, that lead somewhere. */
} reader;

typedef enum { TEXT, PATH, TEXTS, PATHS, FLAG, NUMBER, SWITCH, OTHER } setting_type;

typedef struct {
    const char *key;
    setting_type type;
    void *value;
    uint64_t least;
    uint64_t most;
    const char *const *words; /* Of a SWITCH: for false, then for true. */
} setting;

static const char *const on_hit_words[] = {"report", "quarantine", NULL};

static void doubt(reader *r, const document_node *about, const char *what)
{
    PUSH(&r->into->doubts, format_text("%s:%u:%u: %s", r->path, about->line, about->column, what));
}

static bool read_text(reader *r, const document_node *value, bool is_path, char **into)
{
    const char *text;
    if (!expect_text(value, &text, &r->why))
        return false;
    if (is_path && text[0] == '~')
        return FAIL_AT(value, &r->why, "~ is not expanded here; write the full path");

    replace_text(into, is_path ? absolute_path(r->folder, text) : copy_text(text));
    if (is_path && access(*into, F_OK) == 0)
        PUSH(&r->existing, copy_text(text));
    else if (is_path && slice_trim(value->value).length != value->value.length)
        doubt(r, value, "the path starts or ends with white space");
    return true;
}

static bool read_setting(reader *r, const setting *s, const document_node *value)
{
    unsigned word;
    switch (s->type) {
    case TEXT:
    case PATH:
        return read_text(r, value, s->type == PATH, s->value);
    case FLAG:
        return expect_boolean(value, s->value, &r->why);
    case NUMBER:
        return expect_number(value, s->least, s->most, s->value, &r->why);
    case SWITCH:
        if (!expect_choice(value, s->words, &word, &r->why))
            return false;
        *(bool *)s->value = word;
        return true;
    case OTHER:
        return true;
    default:
        for (const document_node *item = document_first_item(value); item;
             item = document_next_item(value, item)) {
            text_list *texts = s->value;
            PUSH(texts, NULL);
            if (!read_text(r, item, s->type == PATHS, VECTOR_LAST(texts)))
                return false;
        }
        return true;
    }
}

/* `settings` ends with an empty one. */
static bool read_mapping(reader *r, const document_node *mapping, const setting *settings)
{
    const char *keys[32] = {NULL};
    for (size_t i = 0; settings[i].key; i++)
        keys[i] = settings[i].key;
    if (!mapping || document_is_blank(mapping))
        return true;
    if (!expect_mapping(mapping, keys, &r->why))
        return false;
    for (const setting *s = settings; s->key; s++) {
        const document_node *value = document_get(mapping, s->key);
        if (value && !read_setting(r, s, value))
            return false;
    }
    return true;
}

static bool read_watch(reader *r, const document_node *item)
{
    PUSH(&r->into->watch, (watch_config){.quarantines = r->into->quarantines});
    watch_config *w = VECTOR_LAST(&r->into->watch);
    if (item->shape == NODE_SCALAR)
        return read_text(r, item, true, &w->path);
    const setting settings[] = {
        {"path", PATH, (void *)&w->path},
        {"exclude", TEXTS, &w->exclude},
        {"on_hit", SWITCH, &w->quarantines, .words = on_hit_words},
        {"poll", FLAG, &w->polls},
        {0},
    };
    return read_mapping(r, item, settings) &&
           (w->path || FAIL_AT(item, &r->why, "this watch entry has no path"));
}

static bool is_feed_name(const char *name)
{
    for (const char *c = name; *c; c++) {
        if (!ascii_is_alnum(*c) && (c == name || !strchr("-_.", *c)))
            return false;
    }
    return strlen(name) <= 64;
}

static bool read_feed(reader *r, const document_node *item)
{
    PUSH(&r->into->feeds, (feed_config){0});
    feed_config *f = VECTOR_LAST(&r->into->feeds);
    bool is_unsigned = false;
    const setting settings[] = {
        {"name", TEXT, (void *)&f->name},
        {"url", TEXT, (void *)&f->url},
        {"key", PATH, (void *)&f->key},
        {"unsigned", FLAG, &is_unsigned},
        {0},
    };
    if (!read_mapping(r, item, settings))
        return false;
    document_locate(item, &r->why);
    if (!f->name || !f->url)
        return FAIL(&r->why, "a feed needs a name and a url");
    if (!is_feed_name(f->name))
        return FAIL(&r->why, "a feed's name must start with a letter or digit, and go on with at "
                             "most 63 of those, -, _ and .");
    for (const feed_config *other = r->into->feeds.items; other < f; other++) {
        if (strcmp(other->name, f->name) == 0)
            return FAIL(&r->why, "there is already a feed named %s", f->name);
    }
    bool is_plain = strncasecmp(f->url, "http://", 7) == 0;
    if (!is_plain && strncasecmp(f->url, "https://", 8) != 0 &&
        strncasecmp(f->url, "file://", 7) != 0)
        return FAIL(&r->why, "the url of feed %s must start with https://, http:// or file://",
                    f->name);
    if (!f->key != is_unsigned)
        return FAIL(&r->why, "feed %s needs either a minisign key or \"unsigned: true\"", f->name);
    return !(is_unsigned && is_plain) ||
           FAIL(&r->why, "the unsigned feed %s may not use plain http; use https or a key",
                f->name);
}

static bool read_each(reader *r, const document_node *items,
                      bool (*read_item)(reader *, const document_node *))
{
    for (const document_node *item = document_first_item(items); item;
         item = document_next_item(items, item)) {
        if (!read_item(r, item))
            return false;
    }
    return true;
}

static bool read_socket_mode(reader *r, const document_node *value)
{
    if (!value)
        return true;
    char *end;
    r->into->socket_mode = strtoul(value->value.text, &end, 8);
    return (value->value.length && !*end && r->into->socket_mode <= 0777) ||
           FAIL_AT(value, &r->why, "socket_mode must be octal, such as 0660");
}

static bool read_limits(reader *r, const document_node *mapping)
{
    const uint64_t day = 86400;
    const uint64_t huge = (uint64_t)1 << 50;
    config *c = r->into;
    const setting settings[] = {
        {"depth", NUMBER, &c->limits.depth, 1, 500},
        {"members", NUMBER, &c->limits.members, 1, INT32_MAX},
        {"expanded_size", NUMBER, &c->limits.expanded_size, 1, huge},
        {"scan_seconds", NUMBER, &c->limits.scan_seconds, 1, day},
        {"memory", NUMBER, &c->limits.memory, 16 * MIB, huge},
        {"connections", NUMBER, &c->limits.connections, 1, 1000000},
        {"connections_per_user", NUMBER, &c->limits.connections_per_user, 1, 1000000},
        {"stream_size", NUMBER, &c->limits.stream_size, 1, huge},
        {"idle_seconds", NUMBER, &c->limits.idle_seconds, 1, day},
        {"feed_size", NUMBER, &c->limits.feed_size, 1, huge},
        {"feed_seconds", NUMBER, &c->limits.feed_seconds, 1, day},
        {0},
    };
    return read_mapping(r, mapping, settings);
}

static bool read_root(reader *r, const document_node *root)
{
    const uint64_t year = 365 * (uint64_t)86400;
    config *c = r->into;
    const setting settings[] = {
        {"version", OTHER},
        {"socket", PATH, (void *)&c->socket},
        {"socket_mode", OTHER},
        {"admin_group", TEXT, (void *)&c->admin_group},
        {"tcp", TEXT, (void *)&c->tcp},
        {"state_dir", PATH, (void *)&c->state_dir},
        {"signatures", PATHS, &c->signatures},
        {"pua", FLAG, &c->pua},
        {"kernel", TEXT, (void *)&c->kernel},
        {"threads", NUMBER, &c->threads, 1, MAX_THREADS},
        {"watch", OTHER},
        {"on_hit", SWITCH, &c->quarantines, .words = on_hit_words},
        {"rescan", FLAG, &c->rescan},
        {"poll_seconds", NUMBER, &c->poll_seconds, 1, year},
        {"walk_seconds", NUMBER, &c->walk_seconds, 0, year},
        {"brake_files", NUMBER, &c->brake_files, 1, INT32_MAX},
        {"brake_seconds", NUMBER, &c->brake_seconds, 1, year},
        {"hit_command", TEXTS, &c->hit_command},
        {"hit_command_seconds", NUMBER, &c->hit_command_seconds, 1, 86400},
        {"journal_size", NUMBER, &c->journal_size, 64 * KIB, 1024 * GIB},
        {"journal_requests", FLAG, &c->journal_requests},
        {"clamd_incomplete", SWITCH, &c->incomplete_as_heuristics,
         .words = (const char *[]){"error", "heuristics", NULL}},
        {"feeds", OTHER},
        {"limits", OTHER},
        {0},
    };
    const document_node *command = document_get(root, "hit_command");
    if (command && command->shape == NODE_SCALAR && strchr(command->value.text, ' '))
        return FAIL_AT(command, &r->why,
                       "hit_command runs without a shell; write it as a list: [program, argument]");
    if (!expect_version(root, CONFIG_VERSION, &r->why) || !read_mapping(r, root, settings))
        return false;
    const document_node *sources = document_get(root, "signatures");
    if (sources && c->signatures.count == 0)
        doubt(r, sources->key,
              "signatures is empty, so only those that come with sigsift are used");
    /* A bare name is looked for in PATH. */
    if (command && c->hit_command.count && strchr(c->hit_command.items[0], '/'))
        replace_text(&c->hit_command.items[0], absolute_path(r->folder, c->hit_command.items[0]));
    return read_socket_mode(r, document_get(root, "socket_mode")) &&
           read_limits(r, document_get(root, "limits")) &&
           read_each(r, document_get(root, "watch"), read_watch) &&
           read_each(r, document_get(root, "feeds"), read_feed);
}

bool config_load(config *into, const char *path)
{
    char *full_path = absolute_path(NULL, path);
    reader r = {into, path, dirname(full_path)};
    buffer text = {0};
    document_node *root = NULL;
    bool loaded = (read_file(path, 16 * MIB, &text) ||
                   FAIL(&r.why, "cannot read the config file: %s", strerror(errno))) &&
                  (root = document_parse(&text, NULL, NULL, &r.why)) && read_root(&r, root);
    find_lookalikes(path, (slice){buffer_text(&text), text.count}, &r.existing, &into->doubts);
    text_list_free(&r.existing);
    if (!loaded) {
        char *message = describe_diagnostic(
            &(sigsift_diagnostic){SIGSIFT_FAILURE, path, r.why.line, r.why.column, r.why.message});
        complain("%s", message);
        free(message);
        for (size_t i = 0; i < into->doubts.count; i++)
            complain("%s", into->doubts.items[i]);
    }
    document_free(root);
    VECTOR_FREE(&text);
    free(full_path);
    return loaded;
}
