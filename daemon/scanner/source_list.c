#include "daemon/scanner/source_list.h"

#include "daemon/common/locations.h"

/* Keys go into JSON, so they must be valid UTF-8. */
static char *key_of(const char *path)
{
    json_t *valid = json_text(path);
    char *key = copy_text(json_string_value(valid));
    json_decref(valid);
    if (has_suffix(key, ".cld"))
        key[strlen(key) - 2] = 'v'; /* freshclam replaces daily.cvd by daily.cld. */
    return key;
}

/* For FEEDS/set/web/php/a.ndb this is FEEDS/set/web. Any other file is a source of its own. */
static char *source_path_of(const char *feeds_folder, const char *file)
{
    slice within = slice_of(file);
    if (!lies_within(file, feeds_folder))
        return copy_text(file);
    within = slice_from(within, strlen(feeds_folder));
    if (!slice_take(&within, "/set/"))
        return copy_text(file);
    return must_have(strndup(file, (size_t)(within.text - file) + strcspn(within.text, "/")));
}

char *source_key_of(const char *feeds_folder, const char *file)
{
    char *path = source_path_of(feeds_folder, file);
    char *key = key_of(path);
    free(path);
    return key;
}

static void add_file(source_list *sources, const char *feeds_folder, const sigsift_file *file)
{
    char *path = source_path_of(feeds_folder, file->path);
    sigsift_file in_force = *file;
    in_force.signatures -= MIN(file->silenced, file->signatures);
    file = &in_force;
    /* The files of a feed are loaded one after another, so only the last source can be the same. */
    if (sources->count && strcmp(VECTOR_LAST(sources)->path, path) == 0) {
        sigsift_file *total = &VECTOR_LAST(sources)->total;
        total->signatures += file->signatures;
        total->skipped += file->skipped;
        total->silenced += file->silenced;
        total->allow_entries += file->allow_entries;
        total->time = MAX(total->time, file->time);
        free(path);
    } else {
        PUSH(sources, (source){key_of(path), path, *file});
    }
}

static int by_size(const void *a, const void *b)
{
    const source *first = a;
    const source *second = b;
    int order = COMPARE(second->total.signatures, first->total.signatures);
    return order ? order : strcmp(first->path, second->path);
}

source_list source_list_of(const sigsift_db *db, const char *feeds_folder)
{
    source_list sources = {0};
    const sigsift_file *file;
    for (size_t i = 0; (file = sigsift_db_file(db, i)); i++) {
        if (!file->problem)
            add_file(&sources, feeds_folder, file);
    }
    VECTOR_SORT(&sources, by_size);
    return sources;
}

void source_list_free(source_list *sources)
{
    for (size_t i = 0; i < sources->count; i++) {
        free(sources->items[i].key);
        free(sources->items[i].path);
    }
    VECTOR_FREE(sources);
}

json_t *describe_source_totals(const source *s)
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
