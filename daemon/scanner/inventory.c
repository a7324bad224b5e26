/*
 * Compares the sources of each load with a record of the most that each has ever given:
 *
 *     load    web.ndb has    the record says    warning
 *     1       900            900
 *     2       400            900                it has shrunk from 900 signatures to 400
 *     3       400            900                the same, even after a restart
 *     4       950            950
 *
 * To accept the losses is to start again from an empty record.
 */
#include "daemon/scanner/inventory.h"

#include <errno.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/allow_list.h"
#include "daemon/common/display.h"
#include "daemon/common/feed_store.h"
#include "daemon/common/locations.h"
#include "daemon/common/warning.h"
#include "daemon/scanner/broken_rules.h"
#include "daemon/scanner/source_list.h"

enum { RECORD_VERSION = 1, CLOCK_SLACK_SECONDS = 86400 };

#define HOW_TO_ACCEPT "if that is meant, run: sigsift reload --accept-losses"

typedef struct {
    const inventory_request *request;
    char *feeds_folder;   /* NULL without a state folder. */
    char *allowed_folder; /* The same. */
    source_list sources;
    /* For each key: "path", "first_seen", and the highest "signatures", "version" and "time". */
    json_t *record;
    json_t *losses;                /* For each kind of warning, a list of texts. */
    const json_t *accepted_before; /* Its keys are the empty sources that need no warning. */
    json_t *accepted;
} inventory;

/* Takes `text`. */
static void add_loss(inventory *inv, warning_kind kind, char *text)
{
    if (!json_object_get(inv->losses, warning_name(kind)))
        put_json(inv->losses, warning_name(kind), must_have(json_array()));
    append_json(json_object_get(inv->losses, warning_name(kind)), json_text(text));
    free(text);
}

static void note_empty(inventory *inv, const char *what, const char *why)
{
    char *text = format_text("%s: %s", what, why);
    json_t *key = json_text(text);
    if (inv->request->accepts_losses ||
        json_object_get(inv->accepted_before, json_string_value(key)))
        put_flag(inv->accepted, json_string_value(key), true);
    else
        add_loss(inv, WARNING_EMPTY_SOURCE, copy_text(text));
    json_decref(key);
    free(text);
}

static void note_files_with_problems(inventory *inv, const sigsift_db *db)
{
    const sigsift_file *file;
    for (size_t i = 0; (file = sigsift_db_file(db, i)); i++) {
        /* These two are always loaded, and are often empty. */
        bool is_own_folder = inv->feeds_folder && (strcmp(file->path, inv->feeds_folder) == 0 ||
                                                   strcmp(file->path, inv->allowed_folder) == 0);
        if (file->problem && !is_own_folder)
            note_empty(inv, file->path, file->problem);
    }
}

static bool is_allow_list(const char *path)
{
    static const char *const suffixes[] = {".ign2", ".ign", ".fp", ".sfp"};
    for (size_t i = 0; i < COUNT_OF(suffixes); i++) {
        if (has_suffix(path, suffixes[i]))
            return true;
    }
    return false;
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
static void check_gives_something(inventory *inv, const sigsift_db *db, const source *s)
{
    struct stat status;
    if (s->total.signatures || s->total.allow_entries)
        return;
    if (is_allow_list(s->path) || is_in_empty_folder(db, s->path))
        return;
    /* Every folder that freshclam fills has this one, and the manual says that it is skipped. */
    if (s->total.version && slice_starts_with(slice_of(basename(s->path)), "bytecode."))
        return;
    if (s->total.silenced)
        note_empty(inv, s->path, "allow lists silence all its signatures");
    else if (s->total.skipped)
        note_empty(inv, s->path, "all of it is skipped");
    else if (stat(s->path, &status) == 0 && status.st_size == 0)
        note_empty(inv, s->path, "it is empty");
}

static void check_feeds_are_installed(inventory *inv)
{
    const json_t *names = inv->request->feeds;
    for (size_t i = 0; i < json_array_size(names); i++) {
        const char *name = json_string_value(json_array_get(names, i));
        char *path = format_text("%s/set/%s", inv->feeds_folder, name);
        if (access(path, F_OK) != 0)
            add_loss(inv, WARNING_EMPTY_SOURCE,
                     format_text("feed %s is not installed; run: sigsift update", name));
        free(path);
    }
}

static void raise_to(json_t *entry, const json_t *recorded, const char *key)
{
    if (get_number(recorded, key) > get_number(entry, key))
        put_number(entry, key, get_number(recorded, key));
}

static void note_shrinking_and_ageing(inventory *inv, const source *s, const json_t *recorded)
{
    uint64_t most = get_number(recorded, "signatures");
    uint64_t version = get_number(recorded, "version");
    int64_t newest = (int64_t)get_number(recorded, "time");
    if (2 * s->total.signatures < most)
        add_loss(inv, WARNING_SOURCE_SHRANK,
                 format_text("%s has shrunk from %lu signatures to %lu; " HOW_TO_ACCEPT, s->path,
                             most, s->total.signatures));
    if (lies_within(s->path, inv->feeds_folder))
        return; /* `sigsift update` checks the signed date of a feed itself. */
    if (s->total.version < version)
        add_loss(inv, WARNING_SOURCE_WENT_BACK,
                 format_text("%s has gone back from version %lu to %u; " HOW_TO_ACCEPT, s->path,
                             version, s->total.version));
    else if (s->total.time + CLOCK_SLACK_SECONDS < newest)
        add_loss(inv, WARNING_SOURCE_WENT_BACK,
                 format_text("%s is %s older than it was; " HOW_TO_ACCEPT, s->path,
                             show_age(newest - s->total.time).text));
}

static bool is_configured_feed(const inventory *inv, const char *name)
{
    const json_t *names = inv->request->feeds;
    for (size_t i = 0; i < json_array_size(names); i++) {
        if (strcmp(json_string_value(json_array_get(names, i)), name) == 0)
            return true;
    }
    return false;
}

static bool is_still_configured(const inventory *inv, const char *path)
{
    if (inv->request->feeds_are_current && lies_within(path, inv->feeds_folder))
        return is_configured_feed(inv, basename(path));
    for (size_t i = 0; i < inv->request->path_count; i++) {
        if (lies_within(path, inv->request->paths[i]))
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

static bool is_renamed_copy(const source *s, const json_t *vanished)
{
    if (s->recorded)
        return false;
    return s->total.time == (int64_t)get_number(vanished, "time") &&
           s->total.signatures == get_number(vanished, "signatures");
}

static bool appeared_later(const source *s, const json_t *vanished)
{
    if (!s->recorded)
        return true;
    return get_number(s->recorded, "first_seen") > get_number(vanished, "first_seen");
}

/*
 * Finds the source that has taken the place of one that is gone: the same file under another name,
 * or the next of a series, such as rules-06.ndb after rules-05.ndb. Returns NULL if there is none.
 */
static source *find_successor(const inventory *inv, const char *path, const json_t *vanished)
{
    for (size_t i = 0; i < inv->sources.count; i++) {
        source *s = &inv->sources.items[i];
        if (s->has_predecessor)
            continue;
        if (is_renamed_copy(s, vanished))
            return s;
        if (appeared_later(s, vanished) && differ_only_in_numbers(path, s->path))
            return s;
    }
    return NULL;
}

static void note_vanished(inventory *inv, const char *key, json_t *recorded)
{
    char *path = get_path(recorded);
    uint64_t signatures = get_number(recorded, "signatures");
    if (signatures == 0 || !is_still_configured(inv, path)) {
        free(path);
        return;
    }
    source *successor = find_successor(inv, path, recorded);
    if (successor) {
        successor->has_predecessor = true;
        successor->inherited = signatures;
    } else {
        put_json(inv->record, key, json_incref(recorded));
        add_loss(inv, WARNING_SOURCE_VANISHED,
                 format_text("%s has vanished, with its %lu signature%s; " HOW_TO_ACCEPT, path,
                             signatures, plural(signatures)));
    }
    free(path);
}

static void record_source(inventory *inv, const sigsift_db *db, const source *s,
                          uint64_t generation)
{
    json_t *recorded = must_have(s->recorded ? json_deep_copy(s->recorded) : json_object());
    put_number(recorded, "signatures", MAX(get_number(recorded, "signatures"), s->inherited));
    if (get_number(recorded, "signatures") == 0)
        check_gives_something(inv, db, s);
    note_shrinking_and_ageing(inv, s, recorded);

    json_t *entry = json_object_get(inv->record, s->key);
    /* A date in the future would make every later version look old. */
    put_number(entry, "time", MIN(get_number(entry, "time"), (uint64_t)time(NULL)));
    put_number(entry, "first_seen", s->recorded ? get_number(recorded, "first_seen") : generation);
    raise_to(entry, recorded, "signatures");
    raise_to(entry, recorded, "version");
    raise_to(entry, recorded, "time");
    json_decref(recorded);
}

static void compare_with_record(inventory *inv, const sigsift_db *db, json_t *before)
{
    uint64_t generation = 1; /* The "first_seen" of new sources: higher than any in the record. */
    for (size_t i = 0; i < inv->sources.count; i++) {
        source *s = &inv->sources.items[i];
        s->recorded = json_object_get(before, s->key);
        put_json(inv->record, s->key, describe_source_totals(s));
    }
    for (void *at = json_object_iter(before); at; at = json_object_iter_next(before, at)) {
        json_t *recorded = json_object_iter_value(at);
        generation = MAX(generation, get_number(recorded, "first_seen") + 1);
        if (!json_object_get(inv->record, json_object_iter_key(at)))
            note_vanished(inv, json_object_iter_key(at), recorded);
    }
    for (size_t i = 0; i < inv->sources.count; i++)
        record_source(inv, db, &inv->sources.items[i], generation);
}

/* Returns their next record. */
static json_t *compare_rules(inventory *inv, const sigsift_db *db, const json_t *before)
{
    text_list broken = {0};
    json_t *after = find_broken_rules(db, inv->feeds_folder, before, &broken);
    for (size_t i = 0; i < broken.count; i++)
        add_loss(inv, WARNING_RULE_BROKEN, format_text("%s; " HOW_TO_ACCEPT, broken.items[i]));
    text_list_free(&broken);
    return after;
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

static void write_record(inventory *inv, const char *path, const json_t *whole)
{
    buffer text = {0};
    append_json_line(&text, whole);
    if (!replace_file(path, text.items, text.count, 0600))
        add_loss(inv, WARNING_SOURCE_VANISHED,
                 format_text("cannot write %s (%s), so a source could vanish unnoticed", path,
                             strerror(errno)));
    VECTOR_FREE(&text);
}

void take_inventory(const sigsift_db *db, const inventory_request *request, json_t *facts)
{
    inventory inv = {request, .losses = must_have(json_object())};
    char *record_path = NULL;
    json_t *old = NULL;
    if (request->state_dir) {
        record_path = format_text("%s/sources.json", request->state_dir);
        if (!request->accepts_losses)
            old = read_record(record_path);
        inv.allowed_folder = allow_list_folder(request->state_dir);
        inv.feeds_folder = active_feeds_folder(request->state_dir);
    }
    json_t *new =
        must_have(json_pack("{sis{}s{}}", "version", RECORD_VERSION, "sources", "accepted"));
    inv.record = json_object_get(new, "sources");
    inv.accepted_before = json_object_get(old, "accepted");
    inv.accepted = json_object_get(new, "accepted");
    inv.sources = source_list_of(db, inv.feeds_folder);

    note_files_with_problems(&inv, db);
    compare_with_record(&inv, db, json_object_get(old, "sources"));
    if (record_path) {
        put_json(new, "rules", compare_rules(&inv, db, json_object_get(old, "rules")));
        check_feeds_are_installed(&inv);
        if (!json_equal(old, new))
            write_record(&inv, record_path, new);
    }
    json_decref(new);
    json_decref(old);
    free(record_path);

    json_t *sources = must_have(json_array());
    for (size_t i = 0; i < inv.sources.count; i++)
        append_json(sources, describe_source_totals(&inv.sources.items[i]));
    put_json(facts, "sources", sources);
    put_json(facts, "losses", inv.losses);
    source_list_free(&inv.sources);
    free(inv.feeds_folder);
    free(inv.allowed_folder);
}
