/*
 * Reads the config file. Each YAML mapping is described by a table with a row for each key:
 *
 *     {"threads", NUMBER, &c->threads, 1, MAX_THREADS}
 *
 * This row accepts "threads: 4", stores the number, and refuses one that is out of bounds. A key
 * that has no row is an error.
 */
#include "daemon/common/config.h"

#include <assert.h>
#include <errno.h>
#include <libgen.h>
#include <unistd.h>

#include "base/document.h"
#include "base/io.h"
#include "daemon/common/display.h"
#include "daemon/common/json.h"
#include "daemon/common/locations.h"
#include "daemon/common/lookalikes.h"

enum { MOST_KEYS = 48, LONGEST_FEED_NAME = 64, DAY_SECONDS = 86400 };

typedef struct {
    config *into;
    const char *path;
    char *folder; /* Relative paths start here. */
    problem why;
    text_list existing; /* Paths, as written, that lead somewhere. */
} reader;

typedef enum { TEXT, PATH, TEXTS, PATHS, FLAG, NUMBER, SWITCH, READ_ELSEWHERE } setting_type;

typedef struct {
    const char *key;
    setting_type type;
    void *value;
    uint64_t least;
    uint64_t most;
    const char *const *words; /* Of a SWITCH: for false, then for true. */
} setting;

static const char *const on_hit_words[] = {"report", "quarantine", NULL};

static void warn_about(reader *r, const document_node *about, const char *what)
{
    PUSH(&r->into->warnings,
         format_text("%s:%u:%u: %s", r->path, about->line, about->column, what));
}

static bool read_text(reader *r, const document_node *value, bool is_path, char **into)
{
    const char *text;
    if (!expect_text(value, &text, &r->why))
        return false;

    if (!is_path) {
        replace_text(into, copy_text(text));
        return true;
    }
    if (text[0] == '~')
        return FAIL_AT(value, &r->why, "~ is not expanded here; write the full path");
    replace_text(into, absolute_path(r->folder, text));
    if (access(*into, F_OK) == 0)
        PUSH(&r->existing, copy_text(text));
    else if (slice_trim(value->value).length != value->value.length)
        warn_about(r, value, "the path starts or ends with white space");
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
    case READ_ELSEWHERE:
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
    const char *keys[MOST_KEYS + 1] = {NULL};
    for (size_t i = 0; settings[i].key; i++) {
        assert(i < MOST_KEYS);
        keys[i] = settings[i].key;
    }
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
    PUSH(&r->into->watch, (watch_config){0});
    watch_config *w = VECTOR_LAST(&r->into->watch);
    if (item->shape == NODE_SCALAR)
        return read_text(r, item, true, &w->path);
    const setting settings[] = {
        {"path", PATH, (void *)&w->path},
        {"exclude", TEXTS, &w->exclude},
        {"on_hit", SWITCH, &w->quarantines, .words = on_hit_words},
        {"poll", FLAG, &w->polls},
        {"block", READ_ELSEWHERE},
        {0},
    };
    if (!read_mapping(r, item, settings))
        return false;
    if (!w->path)
        return FAIL_AT(item, &r->why, "this watch entry has no path");
    w->has_own_on_hit = document_get(item, "on_hit") != NULL;
    const document_node *block = document_get(item, "block");
    unsigned mode = BLOCK_OFF;
    if (block && !expect_choice(block, block_words, &mode, &r->why))
        return false;
    w->blocks = (block_mode)mode;
    return true;
}

static bool is_feed_name(const char *name)
{
    for (const char *c = name; *c; c++) {
        if (ascii_is_alnum(*c))
            continue;
        if (c == name || !strchr("-_.", *c))
            return false;
    }
    return strlen(name) <= LONGEST_FEED_NAME;
}

static bool has_scheme(const char *url, const char *scheme)
{
    return strncasecmp(url, scheme, strlen(scheme)) == 0;
}

static bool read_feed(reader *r, const document_node *item)
{
    PUSH(&r->into->feeds, (feed_config){0});
    feed_config *f = VECTOR_LAST(&r->into->feeds);
    bool is_unsigned = false;
    const setting settings[] = {
        {"name", TEXT, (void *)&f->name}, {"url", TEXT, (void *)&f->url},
        {"key", PATH, (void *)&f->key},   {"format", TEXT, (void *)&f->format},
        {"unsigned", FLAG, &is_unsigned}, {0},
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
    if (f->format && !is_feed_name(f->format))
        return FAIL_AT(document_get(item, "format"), &r->why,
                       "format must be the extension of a signature file, such as ndb or yar");
    bool is_plain_http = has_scheme(f->url, "http://");
    if (!is_plain_http && !has_scheme(f->url, "https://") && !has_scheme(f->url, "file://"))
        return FAIL(&r->why, "the url of feed %s must start with https://, http:// or file://",
                    f->name);
    bool has_key = f->key != NULL;
    if (has_key == is_unsigned)
        return FAIL(&r->why, "feed %s needs either a minisign key or \"unsigned: true\"", f->name);
    if (is_unsigned && is_plain_http)
        return FAIL(&r->why, "the unsigned feed %s may not use plain http; use https or a key",
                    f->name);
    return true;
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
    bool is_number = value->value.length > 0 && *end == '\0';
    if (!is_number || r->into->socket_mode > 0777)
        return FAIL_AT(value, &r->why, "socket_mode must be octal, such as 0660");
    return true;
}

static bool read_limits(reader *r, const document_node *mapping)
{
    const uint64_t day = DAY_SECONDS;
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

static bool read_answer(reader *r, const document_node *value, unsigned flags)
{
    enum { ERROR, HEURISTICS, OK };
    incomplete_policy *policy = &r->into->clamd_incomplete;
    unsigned word;
    if (!value)
        return true;
    if (!expect_choice(value, (const char *[]){"error", "heuristics", "ok", NULL}, &word, &r->why))
        return false;
    policy->passed = (policy->passed & ~flags) | (word == OK ? flags : 0);
    policy->heuristic = (policy->heuristic & ~flags) | (word == HEURISTICS ? flags : 0);
    return true;
}

static bool read_clamd_incomplete(reader *r, const document_node *value)
{
    if (!value || value->shape != NODE_MAPPING)
        return read_answer(r, value, ~(unsigned)SIGSIFT_UNREAD_INTERRUPTED);
    /* The last two refine the first, as clamd's AlertEncryptedArchive and AlertEncryptedDoc do. */
    named_cause rows[ACCEPTABLE_CAUSES + 2] = {
        [ACCEPTABLE_CAUSES] = {"encrypted_archive", SIGSIFT_UNREAD_ENCRYPTED_ARCHIVE},
        {"encrypted_document", SIGSIFT_UNREAD_ENCRYPTED_PDF | SIGSIFT_UNREAD_ENCRYPTED_OFFICE},
    };
    memcpy(rows, causes, ACCEPTABLE_CAUSES * sizeof *rows);
    const char *keys[COUNT_OF(rows) + 1] = {NULL};
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        keys[i] = rows[i].name;
    bool is_sound = expect_mapping(value, keys, &r->why);
    for (size_t i = 0; i < COUNT_OF(rows) && is_sound; i++)
        is_sound = read_answer(r, document_get(value, rows[i].name), rows[i].flags);
    return is_sound;
}

static bool is_yara_name(slice name)
{
    for (size_t i = 0; i < name.length; i++) {
        if (!ascii_is_alnum(name.text[i]) && name.text[i] != '_')
            return false;
    }
    return name.length && !ascii_is_digit(name.text[0]);
}

static bool read_yara_variables(reader *r, const document_node *mapping)
{
    if (!mapping || document_is_blank(mapping))
        return true;
    if (mapping->shape != NODE_MAPPING)
        return FAIL_AT(mapping, &r->why, "variables must be a mapping, such as {site: mail}");
    EACH_CHILD (value, mapping) {
        if (!is_yara_name(value->key->value))
            return FAIL_AT(value->key, &r->why,
                           "a variable's name has letters, digits and _, and no digit first");
        if (value->shape != NODE_SCALAR || document_is_blank(value) ||
            strlen(value->value.text) != value->value.length)
            return FAIL_AT(value, &r->why, "a variable needs a text, a number, true or false");
        yara_settings_define(&r->into->yara, value->key->value.text, value->value.text,
                             !value->unquoted);
    }
    return true;
}

static bool read_yara(reader *r, const document_node *mapping)
{
    yara_settings *yara = &r->into->yara;
    const setting settings[] = {
        {"variables", READ_ELSEWHERE},
        {"exclude_tags", TEXTS, &yara->excluded_tags},
        {"min_score", NUMBER, &yara->least_score, 0, INT32_MAX},
        {0},
    };
    if (!read_mapping(r, mapping, settings))
        return false;
    for (size_t i = 0; i < yara->excluded_tags.count; i++) {
        if (!is_yara_name(slice_of(yara->excluded_tags.items[i])))
            return FAIL_AT(document_get(mapping, "exclude_tags"), &r->why,
                           "no rule can have the tag \"%.80s\"; write tags as a list: [one, two]",
                           yara->excluded_tags.items[i]);
    }
    return !mapping || read_yara_variables(r, document_get(mapping, "variables"));
}

static bool read_root(reader *r, const document_node *root)
{
    const uint64_t year = 365 * (uint64_t)DAY_SECONDS;
    config *c = r->into;
    const setting settings[] = {
        {"version", READ_ELSEWHERE},
        {"socket", PATH, (void *)&c->socket},
        {"socket_mode", READ_ELSEWHERE},
        {"admin_group", TEXT, (void *)&c->admin_group},
        {"socket_group", TEXT, (void *)&c->socket_group},
        {"tcp", TEXTS, &c->tcp},
        {"tcp_user", TEXT, (void *)&c->tcp_user},
        {"state_dir", PATH, (void *)&c->state_dir},
        {"signatures", PATHS, &c->signatures},
        {"pua", FLAG, &c->pua},
        {"yara", READ_ELSEWHERE},
        {"kernel", TEXT, (void *)&c->kernel},
        {"threads", NUMBER, &c->threads, 1, MAX_THREADS},
        {"watch", READ_ELSEWHERE},
        {"on_hit", SWITCH, &c->quarantines, .words = on_hit_words},
        {"rescan", FLAG, &c->rescan},
        {"poll_seconds", NUMBER, &c->poll_seconds, 1, year},
        {"walk_seconds", NUMBER, &c->walk_seconds, 0, year},
        {"brake_files", NUMBER, &c->brake_files, 1, INT32_MAX},
        {"brake_seconds", NUMBER, &c->brake_seconds, 1, year},
        {"block_seconds", NUMBER, &c->block_seconds, 1, 600},
        {"block_unscanned", SWITCH, &c->denies_unscanned,
         .words = (const char *[]){"allow", "deny", NULL}},
        {"hit_command", TEXTS, &c->hit_command},
        {"hit_command_seconds", NUMBER, &c->hit_command_seconds, 1, DAY_SECONDS},
        {"journal_size", NUMBER, &c->journal_size, 64 * KIB, 1024 * GIB},
        {"journal_requests", FLAG, &c->journal_requests},
        {"clamd_incomplete", READ_ELSEWHERE},
        {"clamd_version", SWITCH, &c->has_plain_version,
         .words = (const char *[]){"sigsift", "plain", NULL}},
        {"clamd_reload", SWITCH, &c->anyone_may_reload,
         .words = (const char *[]){"admins", "anyone", NULL}},
        {"feeds", READ_ELSEWHERE},
        {"limits", READ_ELSEWHERE},
        {0},
    };
    const document_node *command = document_get(root, "hit_command");
    if (command && command->shape == NODE_SCALAR && strchr(command->value.text, ' '))
        return FAIL_AT(command, &r->why,
                       "hit_command runs without a shell; write it as a list: [program, argument]");
    if (command) /* Other lists are added to. */
        text_list_free(&c->hit_command);
    if (!expect_version(root, CONFIG_VERSION, &r->why) || !read_mapping(r, root, settings))
        return false;
    const document_node *sources = document_get(root, "signatures");
    if (sources && c->signatures.count == 0)
        warn_about(r, sources->key,
                   "signatures is empty, so only those that come with sigsift are used");
    /* A bare name is looked for in PATH. */
    if (command && c->hit_command.count && strchr(c->hit_command.items[0], '/'))
        replace_text(&c->hit_command.items[0], absolute_path(r->folder, c->hit_command.items[0]));
    if (!read_socket_mode(r, document_get(root, "socket_mode")))
        return false;
    if (!read_clamd_incomplete(r, document_get(root, "clamd_incomplete")))
        return false;
    if (!read_limits(r, document_get(root, "limits")) || !read_yara(r, document_get(root, "yara")))
        return false;
    if (!read_each(r, document_get(root, "watch"), read_watch))
        return false;
    for (size_t i = 0; i < c->watch.count; i++) {
        if (!c->watch.items[i].has_own_on_hit)
            c->watch.items[i].quarantines = c->quarantines;
    }
    return read_each(r, document_get(root, "feeds"), read_feed);
}

static bool is_clamd_conf(slice text)
{
    for (slice line, name; text.length;) {
        slice_cut(text, '\n', &line, &text);
        slice_cut(slice_trim(line), ' ', &name, &line);
        if (list_has_word("LocalSocket TCPSocket DatabaseDirectory Example", name))
            return true;
    }
    return false;
}

static void complain_of_mistake(const reader *r)
{
    char *message = describe_diagnostic(&(sigsift_diagnostic){SIGSIFT_FAILURE, r->path, r->why.line,
                                                              r->why.column, r->why.message});
    complain("%s", message);
    free(message);
}

static bool read_document(reader *r, buffer *text)
{
    document_node *root = document_parse(text, NULL, NULL, &r->why);
    bool is_sound = root && read_root(r, root);
    find_lookalikes(r->path, (slice){buffer_text(text), text->count}, &r->existing,
                    &r->into->warnings);
    text_list_free(&r->existing);
    document_free(root);
    return is_sound;
}

bool config_load(config *into, const char *path)
{
    char *full_path = absolute_path(NULL, path);
    reader r = {into, path, dirname(full_path)};
    buffer text = {0};
    bool loaded = read_file(path, 16 * MIB, &text)
                      ? read_document(&r, &text)
                      : FAIL(&r.why, "cannot read the config file: %s", strerror(errno));
    if (!loaded) {
        complain_of_mistake(&r);
        if (is_clamd_conf((slice){buffer_text(&text), text.count}))
            complain("this is a config file of clamd; convert it with: sigsift import-clamd %s",
                     path);
        for (size_t i = 0; i < into->warnings.count; i++)
            complain("%s", into->warnings.items[i]);
    }
    VECTOR_FREE(&text);
    free(full_path);
    return loaded;
}

bool config_set(config *into, const char *assignment)
{
    slice key;
    slice value;
    slice inner;
    if (!slice_cut(slice_of(assignment), '=', &key, &value)) {
        complain("--set needs KEY=VALUE, not \"%s\"", assignment);
        return false;
    }
    buffer text = {0};
    for (int depth = 1; slice_cut(key, '.', &key, &inner); key = inner, depth++)
        PRINT(&text, "%.*s:\n%*s", (int)key.length, key.text, depth, "");
    PRINT(&text, "%.*s: %s\n", (int)key.length, key.text, value.text);
    char *label = format_text("--set %s", assignment);
    reader r = {into, label};
    bool is_set = read_document(&r, &text);
    r.why.line = 0;
    if (!is_set)
        complain_of_mistake(&r);
    VECTOR_FREE(&text);
    free(label);
    return is_set;
}
