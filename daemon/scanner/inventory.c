#include "daemon/scanner/inventory.h"

#include <errno.h>
#include <time.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/display.h"
#include "daemon/common/feed_store.h"
#include "daemon/common/locations.h"
#include "daemon/common/warning.h"

enum { RECORD_VERSION = 1, CLOCK_SLACK_SECONDS = 86400 };

#define HOW_TO_ACCEPT "if that is meant, run: sigsift reload --accept-losses"

/* A file, or a whole feed, since the names of a feed's files may change with each version. */
typedef struct {
    char *key; /* The path, but the same for a .cvd and its .cld. */
    char *path;
    sigsift_file total;
    bool is_new;
} source;

typedef struct {
    const inventory_request *request;
    char *feeds_folder; /* NULL without a state folder. */
    VECTOR(source) sources;
    json_t *record; /* By key: "path", and the highest "signatures", "version" and "time". */
    json_t *losses;
} inventory;

/* Takes `text`. */
static void add_loss(inventory *stock, warning_kind kind, char *text)
{
    if (!json_object_get(stock->losses, warning_name(kind)))
        put_json(stock->losses, warning_name(kind), must_have(json_array()));
    append_json(json_object_get(stock->losses, warning_name(kind)), json_text(text));
    free(text);
}

/* Keys go into JSON, so they must be valid UTF-8. */
static char *key_of(const char *path)
{
    json_t *valid = json_text(path);
    char *key = copy_text(json_string_value(valid));
    json_decref(valid);
    if (has_suffix(key, ".cld"))
        key[strlen(key) - 2] = 'v';
    return key;
}

static char *source_path_of(const inventory *stock, const char *file)
{
    slice within = slice_of(file);
    if (!lies_within(file, stock->feeds_folder) || !slice_take(&within, stock->feeds_folder) ||
        !slice_take(&within, "/set/"))
        return copy_text(file);
    return must_have(strndup(file, (size_t)(within.text - file) + strcspn(within.text, "/")));
}

static void add_file(inventory *stock, const sigsift_file *file)
{
    char *path = source_path_of(stock, file->path);
    if (stock->sources.count && strcmp(VECTOR_LAST(&stock->sources)->path, path) == 0) {
        sigsift_file *total = &VECTOR_LAST(&stock->sources)->total;
        total->signatures += file->signatures;
        total->skipped += file->skipped;
        total->allow_entries += file->allow_entries;
        total->time = MAX(total->time, file->time);
        free(path);
    } else {
        PUSH(&stock->sources, (source){key_of(path), path, *file});
    }
}

static int by_size(const void *a, const void *b)
{
    const source *first = a;
    const source *second = b;
    int order = COMPARE(second->total.signatures, first->total.signatures);
    return order ? order : strcmp(first->path, second->path);
}

static void list_sources(inventory *stock, const sigsift_db *db)
{
    const sigsift_file *file;
    for (size_t i = 0; (file = sigsift_db_file(db, i)); i++) {
        /* The folder of the feeds is always loaded, and is empty unless some are configured. */
        bool is_feeds_folder = stock->feeds_folder && strcmp(file->path, stock->feeds_folder) == 0;
        if (!file->problem)
            add_file(stock, file);
        else if (!is_feeds_folder)
            add_loss(stock, WARNING_EMPTY_SOURCE, format_text("%s: %s", file->path, file->problem));
    }
    VECTOR_SORT(&stock->sources, by_size);
}

static void check_feeds_are_installed(inventory *stock)
{
    const json_t *names = stock->request->feeds;
    for (size_t i = 0; i < json_array_size(names); i++) {
        const char *name = json_string_value(json_array_get(names, i));
        char *path = format_text("%s/set/%s", stock->feeds_folder, name);
        if (access(path, F_OK) != 0)
            add_loss(stock, WARNING_EMPTY_SOURCE,
                     format_text("feed %s is not installed; run: sigsift update", name));
        free(path);
    }
}

static json_t *describe(const source *s)
{
    json_t *described = must_have(json_object());
    put_path(described, s->path);
    put_number(described, "signatures", s->total.signatures);
    put_number(described, "skipped", s->total.skipped);
    put_number(described, "allow_entries", s->total.allow_entries);
    put_number(described, "time", (uint64_t)MAX(s->total.time, 0));
    if (s->total.version)
        put_number(described, "version", s->total.version);
    return described;
}

static bool is_accepted(const inventory *stock, const char *path)
{
    return stock->request->accepts == ACCEPT_EVERYTHING ||
           (stock->request->accepts == ACCEPT_FEEDS && lies_within(path, stock->feeds_folder));
}

static void raise_to(json_t *entry, const json_t *best, const char *key)
{
    if (get_number(best, key) > get_number(entry, key))
        put_number(entry, key, get_number(best, key));
}

static void compare_with_best(inventory *stock, const source *s, const json_t *best)
{
    uint64_t most = get_number(best, "signatures");
    uint64_t version = get_number(best, "version");
    int64_t newest = (int64_t)get_number(best, "time");
    if (2 * s->total.signatures < most)
        add_loss(stock, WARNING_SOURCE_SHRANK,
                 format_text("%s has shrunk from %lu signatures to %lu; " HOW_TO_ACCEPT, s->path,
                             most, s->total.signatures));
    if (lies_within(s->path, stock->feeds_folder))
        return; /* An update checks their signed dates itself. */
    if (s->total.version < version)
        add_loss(stock, WARNING_SOURCE_WENT_BACK,
                 format_text("%s has gone back from version %lu to %u; " HOW_TO_ACCEPT, s->path,
                             version, s->total.version));
    else if (s->total.time + CLOCK_SLACK_SECONDS < newest)
        add_loss(stock, WARNING_SOURCE_WENT_BACK,
                 format_text("%s is %s older than it was; " HOW_TO_ACCEPT, s->path,
                             show_age(newest - s->total.time).text));
}

static bool is_still_configured(const inventory *stock, const char *path)
{
    for (size_t i = 0; i < stock->request->path_count; i++) {
        if (lies_within(path, stock->request->paths[i]))
            return true;
    }
    return false;
}

static bool are_alike(const char *path, const char *other)
{
    const char *name = basename(path);
    const char *other_name = basename(other);
    const char *extension = strrchr(name, '.');
    return extension && has_suffix(other_name, extension) &&
           slices_are_equal((slice){path, (size_t)(name - path)},
                            (slice){other, (size_t)(other_name - other)});
}

/* Whether a new file beside it, of its type and not much smaller, has taken its place. */
static bool claim_successor(inventory *stock, const char *path, uint64_t signatures)
{
    for (source *s = stock->sources.items; s < stock->sources.items + stock->sources.count; s++) {
        if (s->is_new && 2 * s->total.signatures >= signatures && are_alike(path, s->path)) {
            s->is_new = false;
            return true;
        }
    }
    return false;
}

/* Returns whether it is missed, and so must stay in the record. */
static bool note_vanished(inventory *stock, json_t *best)
{
    char *path = get_path(best);
    uint64_t signatures = get_number(best, "signatures");
    bool is_missed = signatures && is_still_configured(stock, path) && !is_accepted(stock, path) &&
                     (get_flag(best, "vanished") || !claim_successor(stock, path, signatures));
    if (is_missed) {
        put_flag(best, "vanished", true);
        add_loss(stock, WARNING_SOURCE_VANISHED,
                 format_text("%s has vanished, with its %lu signature%s; " HOW_TO_ACCEPT, path,
                             signatures, plural(signatures)));
    }
    free(path);
    return is_missed;
}

static void compare_with_record(inventory *stock, json_t *before)
{
    for (source *s = stock->sources.items; s < stock->sources.items + stock->sources.count; s++) {
        const json_t *best = json_object_get(before, s->key);
        json_t *entry = describe(s);
        /* A date in the future would make every later version look old. */
        put_number(entry, "time", MIN(get_number(entry, "time"), (uint64_t)time(NULL)));
        s->is_new = !best;
        if (best && !is_accepted(stock, s->path)) {
            compare_with_best(stock, s, best);
            raise_to(entry, best, "signatures");
            raise_to(entry, best, "version");
            raise_to(entry, best, "time");
        }
        put_json(stock->record, s->key, entry);
    }
    for (void *at = json_object_iter(before); at; at = json_object_iter_next(before, at)) {
        const char *key = json_object_iter_key(at);
        json_t *best = json_object_iter_value(at);
        if (!json_object_get(stock->record, key) && note_vanished(stock, best))
            put_json(stock->record, key, json_incref(best));
    }
}

static void update_record(inventory *stock)
{
    char *path = format_text("%s/sources.json", stock->request->state_dir);
    buffer old_text = {0};
    buffer new_text = {0};
    (void)read_file(path, GIB, &old_text);
    json_t *old = parse_object((slice){buffer_text(&old_text), old_text.count});
    bool is_usable = get_number(old, "version") == RECORD_VERSION;
    json_t *whole = must_have(json_pack("{sis{}}", "version", RECORD_VERSION, "sources"));
    stock->record = json_object_get(whole, "sources");
    compare_with_record(stock, is_usable ? json_object_get(old, "sources") : NULL);

    append_json_line(&new_text, whole);
    if (strcmp(buffer_text(&old_text), buffer_text(&new_text)) != 0 &&
        !replace_file(path, new_text.items, new_text.count, 0600))
        add_loss(stock, WARNING_SOURCE_VANISHED,
                 format_text("cannot write %s (%s), so a source could vanish unnoticed", path,
                             strerror(errno)));
    json_decref(whole);
    json_decref(old);
    VECTOR_FREE(&new_text);
    VECTOR_FREE(&old_text);
    free(path);
}

void take_inventory(const sigsift_db *db, const inventory_request *request, json_t *facts)
{
    inventory stock = {request, .losses = must_have(json_object())};
    if (request->state_dir)
        stock.feeds_folder = active_feeds_folder(request->state_dir);
    list_sources(&stock, db);
    if (request->state_dir) {
        check_feeds_are_installed(&stock);
        update_record(&stock);
    }
    json_t *sources = must_have(json_array());
    for (source *s = stock.sources.items; s < stock.sources.items + stock.sources.count; s++) {
        append_json(sources, describe(s));
        free(s->key);
        free(s->path);
    }
    put_json(facts, "sources", sources);
    put_json(facts, "losses", stock.losses);
    VECTOR_FREE(&stock.sources);
    free(stock.feeds_folder);
}
