#include "daemon/scanner/inventory.h"

#include <errno.h>
#include <sys/stat.h>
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
    const json_t *best; /* Its entry in the record, or NULL. */
    bool has_predecessor;
    uint64_t inherited; /* The most signatures of the file that it has replaced. */
} source;

typedef struct {
    const inventory_request *request;
    char *feeds_folder; /* NULL without a state folder. */
    VECTOR(source) sources;
    json_t *record; /* By key: "path", "first_seen", and the highest "signatures", "version" and
                       "time". */
    json_t *losses;
    const json_t *accepted_before; /* Its keys are the empty sources that need no warning. */
    json_t *accepted;
} inventory;

/* Takes `text`. */
static void add_loss(inventory *stock, warning_kind kind, char *text)
{
    if (!json_object_get(stock->losses, warning_name(kind)))
        put_json(stock->losses, warning_name(kind), must_have(json_array()));
    append_json(json_object_get(stock->losses, warning_name(kind)), json_text(text));
    free(text);
}

static void note_empty(inventory *stock, const char *what, const char *why)
{
    char *text = format_text("%s: %s", what, why);
    json_t *key = json_text(text);
    if (stock->request->accepts_losses ||
        json_object_get(stock->accepted_before, json_string_value(key)))
        put_flag(stock->accepted, json_string_value(key), true);
    else
        add_loss(stock, WARNING_EMPTY_SOURCE, copy_text(text));
    json_decref(key);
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
    sigsift_file in_force = *file;
    in_force.signatures -= MIN(file->silenced, file->signatures);
    file = &in_force;
    if (stock->sources.count && strcmp(VECTOR_LAST(&stock->sources)->path, path) == 0) {
        sigsift_file *total = &VECTOR_LAST(&stock->sources)->total;
        total->signatures += file->signatures;
        total->skipped += file->skipped;
        total->silenced += file->silenced;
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
            note_empty(stock, file->path, file->problem);
    }
    VECTOR_SORT(&stock->sources, by_size);
}

static bool is_allow_list(const char *path)
{
    return has_suffix(path, ".ign2") || has_suffix(path, ".ign") || has_suffix(path, ".fp") ||
           has_suffix(path, ".sfp");
}

static bool is_in_empty_folder(const sigsift_db *db, const char *path)
{
    const sigsift_file *file;
    for (size_t i = 0; (file = sigsift_db_file(db, i)); i++) {
        if (file->problem && lies_within(path, file->path))
            return true;
    }
    return false;
}

/* A file that holds only comments is taken for a placeholder. */
static void check_gives_something(inventory *stock, const sigsift_db *db, const source *s)
{
    struct stat status;
    if (s->total.signatures || s->total.allow_entries || is_allow_list(s->path) ||
        is_in_empty_folder(db, s->path))
        return;
    /* Every folder that freshclam fills has this one, and the manual says that it is skipped. */
    if (s->total.version && slice_starts_with(slice_of(basename(s->path)), "bytecode."))
        return;
    if (s->total.silenced)
        note_empty(stock, s->path, "allow lists silence all its signatures");
    else if (s->total.skipped)
        note_empty(stock, s->path, "all of it is skipped");
    else if (stat(s->path, &status) == 0 && status.st_size == 0)
        note_empty(stock, s->path, "it is empty");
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

static bool is_configured_feed(const inventory *stock, const char *name)
{
    const json_t *names = stock->request->feeds;
    for (size_t i = 0; i < json_array_size(names); i++) {
        if (strcmp(json_string_value(json_array_get(names, i)), name) == 0)
            return true;
    }
    return false;
}

static bool is_still_configured(const inventory *stock, const char *path)
{
    if (stock->request->feeds_are_current && lies_within(path, stock->feeds_folder))
        return is_configured_feed(stock, basename(path));
    for (size_t i = 0; i < stock->request->path_count; i++) {
        if (lies_within(path, stock->request->paths[i]))
            return true;
    }
    return false;
}

static bool differ_only_in_numbers(const char *path, const char *other)
{
    for (;; path++, other++) {
        path += strspn(path, "0123456789");
        other += strspn(other, "0123456789");
        if (*path != *other || !*path)
            return *path == *other;
    }
}

/* Such as rules-06.ndb for rules-05.ndb, or the same file under another name. NULL if none. */
static source *find_successor(const inventory *stock, const char *path, const json_t *best)
{
    for (source *s = stock->sources.items; s < stock->sources.items + stock->sources.count; s++) {
        int64_t time = (int64_t)get_number(best, "time");
        bool was_renamed = !s->best && s->total.time == time &&
                           s->total.signatures == get_number(best, "signatures");
        bool came_later =
            !s->best || get_number(s->best, "first_seen") > get_number(best, "first_seen");
        bool is_next = came_later && differ_only_in_numbers(path, s->path);
        if (!s->has_predecessor && (was_renamed || is_next))
            return s;
    }
    return NULL;
}

static void note_vanished(inventory *stock, const char *key, json_t *best)
{
    char *path = get_path(best);
    uint64_t signatures = get_number(best, "signatures");
    bool is_missed = signatures && is_still_configured(stock, path);
    source *successor = is_missed ? find_successor(stock, path, best) : NULL;
    if (successor) {
        successor->has_predecessor = true;
        successor->inherited = signatures;
    } else if (is_missed) {
        put_json(stock->record, key, json_incref(best));
        add_loss(stock, WARNING_SOURCE_VANISHED,
                 format_text("%s has vanished, with its %lu signature%s; " HOW_TO_ACCEPT, path,
                             signatures, plural(signatures)));
    }
    free(path);
}

static void record_source(inventory *stock, const sigsift_db *db, const source *s,
                          uint64_t generation)
{
    json_t *best = s->best ? must_have(json_deep_copy(s->best)) : must_have(json_object());
    put_number(best, "signatures", MAX(get_number(best, "signatures"), s->inherited));
    if (get_number(best, "signatures") == 0)
        check_gives_something(stock, db, s);
    compare_with_best(stock, s, best);

    json_t *entry = json_object_get(stock->record, s->key);
    /* A date in the future would make every later version look old. */
    put_number(entry, "time", MIN(get_number(entry, "time"), (uint64_t)time(NULL)));
    put_number(entry, "first_seen", s->best ? get_number(best, "first_seen") : generation);
    raise_to(entry, best, "signatures");
    raise_to(entry, best, "version");
    raise_to(entry, best, "time");
    json_decref(best);
}

static void compare_with_record(inventory *stock, const sigsift_db *db, json_t *before)
{
    uint64_t generation = 1;
    for (size_t i = 0; i < stock->sources.count; i++) {
        source *s = &stock->sources.items[i];
        s->best = json_object_get(before, s->key);
        put_json(stock->record, s->key, describe(s));
    }
    for (void *at = json_object_iter(before); at; at = json_object_iter_next(before, at)) {
        json_t *best = json_object_iter_value(at);
        generation = MAX(generation, get_number(best, "first_seen") + 1);
        if (!json_object_get(stock->record, json_object_iter_key(at)))
            note_vanished(stock, json_object_iter_key(at), best);
    }
    for (size_t i = 0; i < stock->sources.count; i++)
        record_source(stock, db, &stock->sources.items[i], generation);
}

/* NULL if there is none, or it is of another version. */
static json_t *read_record(const char *path)
{
    buffer text = {0};
    (void)read_file(path, GIB, &text);
    json_t *whole = parse_object((slice){buffer_text(&text), text.count});
    VECTOR_FREE(&text);
    if (get_number(whole, "version") == RECORD_VERSION)
        return whole;
    json_decref(whole);
    return NULL;
}

static void write_record(inventory *stock, const char *path, const json_t *whole)
{
    buffer text = {0};
    append_json_line(&text, whole);
    if (!replace_file(path, text.items, text.count, 0600))
        add_loss(stock, WARNING_SOURCE_VANISHED,
                 format_text("cannot write %s (%s), so a source could vanish unnoticed", path,
                             strerror(errno)));
    VECTOR_FREE(&text);
}

void take_inventory(const sigsift_db *db, const inventory_request *request, json_t *facts)
{
    char *path = request->state_dir ? format_text("%s/sources.json", request->state_dir) : NULL;
    json_t *old = path && !request->accepts_losses ? read_record(path) : NULL;
    json_t *new =
        must_have(json_pack("{sis{}s{}}", "version", RECORD_VERSION, "sources", "accepted"));
    inventory stock = {request,
                       path ? active_feeds_folder(request->state_dir) : NULL,
                       .record = json_object_get(new, "sources"),
                       .losses = must_have(json_object()),
                       .accepted_before = json_object_get(old, "accepted"),
                       .accepted = json_object_get(new, "accepted")};
    list_sources(&stock, db);
    compare_with_record(&stock, db, json_object_get(old, "sources"));
    if (path)
        check_feeds_are_installed(&stock);
    if (path && !json_equal(old, new))
        write_record(&stock, path, new);
    json_decref(new);
    json_decref(old);
    free(path);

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
