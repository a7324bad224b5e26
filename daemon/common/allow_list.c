#include "daemon/common/allow_list.h"

#include <errno.h>
#include <pthread.h>
#include <unistd.h>

#include "base/document.h"
#include "base/io.h"
#include "daemon/common/display.h"

enum { ALLOW_LIST_VERSION = 1, SHA256_SIZE = 32 };

static const char *const text_keys[] = {"signature", "sha256", "description"};

/* Only one daemon can have the state folder, but two of its threads may make changes. */
static pthread_mutex_t changing = PTHREAD_MUTEX_INITIALIZER;

char *allow_list_folder(const char *state_dir)
{
    return format_text("%s/allowed", state_dir);
}

static char *path_of_list(const char *state_dir)
{
    return format_text("%s/allowed/allowed.yaml", state_dir);
}

static bool read_entry(const document_node *item, json_t *entry, problem *why)
{
    if (!expect_mapping(item, (const char *[]){"signature", "sha256", "size", "description", NULL},
                        why))
        return false;
    EACH_CHILD (value, item) {
        const char *key = value->key->value.text;
        bool is_size = strcmp(key, "size") == 0;
        uint64_t size;
        const char *text;
        if (is_size && expect_number(value, 0, INT64_MAX, &size, why))
            put_number(entry, key, size);
        else if (!is_size && expect_text(value, &text, why))
            put_text(entry, key, text);
        else
            return false;
    }
    return true;
}

static bool read_entries(buffer *text, json_t *entries, problem *why)
{
    document_node *root = document_parse(text, NULL, NULL, why);
    bool is_sound = root && expect_version(root, ALLOW_LIST_VERSION, why) &&
                    expect_mapping(root, (const char *[]){"version", "allow", NULL}, why);
    const document_node *items = is_sound ? document_get(root, "allow") : NULL;
    for (const document_node *item = document_first_item(items); item && is_sound;
         item = document_next_item(items, item)) {
        json_t *entry = must_have(json_object());
        is_sound = read_entry(item, entry, why);
        append_json(entries, entry);
    }
    document_free(root);
    return is_sound;
}

json_t *allow_list_read(const char *state_dir, problem *why)
{
    char *path = path_of_list(state_dir);
    json_t *entries = must_have(json_array());
    buffer text = {0};
    problem cause;
    bool is_read = true;
    if (!read_file(path, GIB, &text))
        is_read = errno == ENOENT || FAIL(why, "cannot read %s: %s", path, strerror(errno));
    else if (!read_entries(&text, entries, &cause))
        is_read = FAIL(why, "%s:%u:%u: %.200s", path, cause.line, cause.column, cause.message);
    VECTOR_FREE(&text);
    free(path);
    if (is_read)
        return entries;
    json_decref(entries);
    return NULL;
}

static void append_entry(buffer *text, const json_t *entry)
{
    const char *before = "  - ";
    for (size_t i = 0; i < COUNT_OF(text_keys); i++) {
        if (*get_text(entry, text_keys[i])) {
            PRINT(text, "%s%s: ", before, text_keys[i]);
            append_quoted(text, get_text(entry, text_keys[i]));
            before = "\n    ";
        }
    }
    if (json_object_get(entry, "size"))
        PRINT(text, "%ssize: %lu", before, get_number(entry, "size"));
    PRINT(text, "\n");
}

/* Takes `entries`, and gives them back if they were written. */
static json_t *write_list(const char *state_dir, json_t *entries, problem *why)
{
    buffer text = {0};
    PRINT(&text, "# `sigsift allow` writes this file.\nversion: %d\nallow:\n", ALLOW_LIST_VERSION);
    for (size_t i = 0; i < json_array_size(entries); i++)
        append_entry(&text, json_array_get(entries, i));
    char *path = path_of_list(state_dir);
    bool is_written = json_array_size(entries) ? replace_file(path, text.items, text.count, 0600)
                                               : unlink(path) == 0 && sync_parent(path);
    if (!is_written) {
        problem_describe(why, "cannot write %s: %s", path, strerror(errno));
        json_decref(entries);
    }
    VECTOR_FREE(&text);
    free(path);
    return is_written ? entries : NULL;
}

static size_t remove_matching(json_t *entries, const char *key, const char *text)
{
    size_t count = json_array_size(entries);
    for (size_t i = count; *text && i-- > 0;) {
        if (strcmp(get_text(json_array_get(entries, i), key), text) == 0)
            json_array_remove(entries, i);
    }
    return count - json_array_size(entries);
}

/* An entry that did not load would keep every later update from loading too. */
static bool is_loadable(const json_t *entry)
{
    slice digest = slice_of(get_text(entry, "sha256"));
    uint8_t bytes[SHA256_SIZE];
    if (*get_text(entry, "signature"))
        return json_object_size(entry) == 1;
    return digest.length == 2 * sizeof bytes && hex_decode(digest, bytes) &&
           get_number(entry, "size") < (uint64_t)1 << 55;
}

json_t *allow_list_add(const char *state_dir, const json_t *entry, problem *why)
{
    if (!is_loadable(entry)) {
        problem_describe(why, "an entry needs either a signature or a sha256");
        return NULL;
    }
    pthread_mutex_lock(&changing);
    json_t *entries = allow_list_read(state_dir, why);
    if (entries) {
        remove_matching(entries, "signature", get_text(entry, "signature"));
        remove_matching(entries, "sha256", get_text(entry, "sha256"));
        append_json(entries, must_have(json_deep_copy(entry)));
        entries = write_list(state_dir, entries, why);
    }
    pthread_mutex_unlock(&changing);
    return entries;
}

json_t *allow_list_remove(const char *state_dir, const char *text, problem *why)
{
    pthread_mutex_lock(&changing);
    json_t *entries = allow_list_read(state_dir, why);
    size_t removed = 0;
    for (size_t i = 0; i < COUNT_OF(text_keys); i++)
        removed += remove_matching(entries, text_keys[i], text);
    if (removed) {
        entries = write_list(state_dir, entries, why);
    } else if (entries) {
        problem_describe(why, "\"%.300s\" is not allowed; see sigsift allow --list", text);
        json_decref(entries);
        entries = NULL;
    }
    pthread_mutex_unlock(&changing);
    return entries;
}
