#include "daemon/common/feed_store.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/io.h"

enum { EARLIER_SETS_KEPT = 2, ROLLBACKS_REMEMBERED = 16 };

char *active_feeds_folder(const char *state_dir)
{
    char *folder = format_text("%s/" ACTIVE_FEEDS, state_dir);
    (void)make_folders(folder, 0755);
    return folder;
}

/* On failure errno is set, to EBADMSG if the file could be read but holds no JSON object. */
static json_t *read_json(const char *state_dir, const char *name)
{
    char *path = format_text("%s/feeds/%s", state_dir, name);
    buffer text = {0};
    json_t *value = NULL;
    int cause = EBADMSG;
    if (read_file(path, 16 * MIB, &text))
        value = parse_object((slice){buffer_text(&text), text.count});
    else
        cause = errno;
    VECTOR_FREE(&text);
    free(path);
    errno = cause;
    return value;
}

static bool write_json(const char *folder, const char *name, const json_t *value)
{
    char *path = format_text("%s/%s", folder, name);
    buffer text = {0};
    append_json_line(&text, value);
    bool written = replace_file(path, text.items, text.count, 0644);
    VECTOR_FREE(&text);
    free(path);
    return written;
}

static bool is_valid_manifest(const json_t *manifest)
{
    if (get_number(manifest, "version") != FEED_STORE_VERSION)
        return false;
    return json_is_object(json_object_get(manifest, "feeds")) &&
           json_is_array(json_object_get(manifest, "earlier")) &&
           json_is_object(json_object_get(manifest, "rolled_back"));
}

bool feed_store_open(feed_store *store, const char *state_dir, problem *why)
{
    *store = (feed_store){format_text("%s/feeds", state_dir), .lock = -1};
    if (make_folders(state_dir, 0700))
        free(active_feeds_folder(state_dir));
    if (access(store->folder, W_OK) == 0)
        store->lock = open(store->folder, O_RDONLY | O_CLOEXEC);
    if (store->lock < 0)
        return FAIL(why, "cannot use %s: %s%s", store->folder, strerror(errno),
                    errno == EACCES ? "; run this as root or as the daemon's user" : "");
    if (flock(store->lock, LOCK_EX | LOCK_NB) != 0)
        return FAIL(why, "another update or rollback is running; try again when it is done");
    json_t *manifest = read_json(state_dir, "active/set/.manifest.json");
    if (!manifest && errno == ENOENT)
        manifest = must_have(json_pack("{sis{}s[]s{}}", "version", FEED_STORE_VERSION, "feeds",
                                       "earlier", "rolled_back"));
    if (is_valid_manifest(manifest)) {
        store->manifest = manifest;
        return true;
    }
    json_decref(manifest);
    return FAIL(why,
                "%s/active/set/.manifest.json is damaged, or from a newer sigsift; remove %s to "
                "start afresh",
                store->folder, store->folder);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *where)
{
    (void)status;
    (void)type;
    (void)where;
    (void)remove(path);
    return 0;
}

void remove_tree(const char *path)
{
    nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

static bool set_holds_version(json_t *feeds, const char *id)
{
    for (void *at = json_object_iter(feeds); at; at = json_object_iter_next(feeds, at)) {
        if (strcmp(get_text(json_object_iter_value(at), "id"), id) == 0)
            return true;
    }
    return false;
}

/* `name` is an entry of sets/, which is a number, or of store/, which is an ID. */
static bool is_needed(const json_t *manifest, const char *name)
{
    if (name[0] == '.')
        return true;
    uint64_t number;
    if (slice_to_number(slice_of(name), &number) && number == get_number(manifest, "number"))
        return true;
    const json_t *earlier = json_object_get(manifest, "earlier");
    for (size_t i = 0; i < json_array_size(earlier); i++) {
        if (set_holds_version(json_array_get(earlier, i), name))
            return true;
    }
    return set_holds_version(json_object_get(manifest, "feeds"), name);
}

static void remove_unneeded(const feed_store *store, const char *subfolder)
{
    char *path = format_text("%s/%s", store->folder, subfolder);
    char *leaving = format_text("%s/leaving", path);
    remove_tree(leaving);
    DIR *folder = opendir(path);
    while (folder) {
        const struct dirent *entry = readdir(folder);
        if (!entry)
            break;
        if (is_needed(store->manifest, entry->d_name))
            continue;
        char *entry_path = format_text("%s/%s", path, entry->d_name);
        /* Rename it first, or a crash could leave half a folder that passes for a whole one. */
        if (rename(entry_path, leaving) == 0)
            remove_tree(leaving);
        free(entry_path);
    }
    if (folder)
        closedir(folder);
    free(leaving);
    free(path);
}

void feed_store_close(feed_store *store)
{
    if (store->manifest) {
        remove_unneeded(store, "sets");
        remove_unneeded(store, "store");
    }
    json_decref(store->manifest);
    close_fd(&store->lock);
    free(store->folder);
}

char *feed_folder(const feed_store *store, const char *id)
{
    return format_text("%s/store/%s", store->folder, id);
}

static bool link_feeds(int set_fd, json_t *feeds)
{
    bool linked = true;
    for (void *at = json_object_iter(feeds); linked && at; at = json_object_iter_next(feeds, at)) {
        char *target = format_text("../../store/%s", get_text(json_object_iter_value(at), "id"));
        linked = symlinkat(target, set_fd, json_object_iter_key(at)) == 0;
        free(target);
    }
    return linked;
}

/* Makes the folder of a set, with its links and its manifest, and makes that durable. */
static bool write_set(const char *set, const json_t *manifest)
{
    if (!make_folders(set, 0755))
        return false;
    int set_fd = open(set, O_RDONLY | O_CLOEXEC);
    if (set_fd < 0)
        return false;
    bool linked = link_feeds(set_fd, json_object_get(manifest, "feeds"));
    close_fd(&set_fd);
    if (!linked || !write_json(set, ".manifest.json", manifest))
        return false;
    return sync_parent(set);
}

/* The rename replaces the link in one step. */
static bool point_active_link_at(const feed_store *store, const char *target)
{
    if (symlinkat(target, store->lock, "active/.next") != 0)
        return false;
    return renameat(store->lock, "active/.next", store->lock, "active/set") == 0;
}

/* Takes over `manifest`, whether it succeeds or not. */
static bool activate(feed_store *store, json_t *manifest, problem *why)
{
    uint64_t number = get_number(store->manifest, "number") + 1;
    put_number(manifest, "number", number);
    char *set = format_text("%s/sets/%lu", store->folder, number);
    char *target = format_text("../sets/%lu", number);
    char *active_link = format_text("%s/active/set", store->folder);
    /* An interrupted update may have left these behind. */
    remove_tree(set);
    unlinkat(store->lock, "active/.next", 0);
    bool is_active = write_set(set, manifest) && point_active_link_at(store, target);
    if (is_active) {
        json_decref(store->manifest);
        store->manifest = manifest;
    } else {
        problem_describe(why, "cannot install into %s: %s", store->folder, strerror(errno));
        json_decref(manifest);
    }
    (void)sync_parent(active_link);
    free(active_link);
    free(target);
    free(set);
    return is_active;
}

static bool holds_same_versions(json_t *feeds, const json_t *others)
{
    bool same = json_object_size(feeds) == json_object_size(others);
    for (void *at = json_object_iter(feeds); at; at = json_object_iter_next(feeds, at))
        same &= strcmp(get_text(json_object_iter_value(at), "id"),
                       get_text(json_object_get(others, json_object_iter_key(at)), "id")) == 0;
    return same;
}

bool feed_store_install(feed_store *store, json_t *feeds, problem *why)
{
    json_t *manifest = must_have(json_deep_copy(store->manifest));
    json_t *earlier = json_object_get(manifest, "earlier");
    if (!holds_same_versions(feeds, json_object_get(manifest, "feeds")))
        must(json_array_insert(earlier, 0, json_object_get(manifest, "feeds")) == 0);
    json_array_remove(earlier, EARLIER_SETS_KEPT);
    put_json(manifest, "feeds", json_incref(feeds));
    return activate(store, manifest, why);
}

bool feed_store_revert(feed_store *store, json_t *manifest, problem *why)
{
    return activate(store, manifest, why);
}

static void refuse_from_now_on(json_t *manifest, const char *name, const char *id)
{
    json_t *all = json_object_get(manifest, "rolled_back");
    if (!json_is_array(json_object_get(all, name)))
        put_json(all, name, must_have(json_array()));
    must(json_array_insert_new(json_object_get(all, name), 0, json_text(id)) == 0);
    json_array_remove(json_object_get(all, name), ROLLBACKS_REMEMBERED);
}

bool feed_store_roll_back(feed_store *store, problem *why)
{
    if (!json_is_object(json_array_get(json_object_get(store->manifest, "earlier"), 0)))
        return FAIL(why, "there is no earlier set of feeds to go back to");
    json_t *manifest = must_have(json_deep_copy(store->manifest));
    json_t *earlier = json_object_get(manifest, "earlier");
    json_t *leaving = json_object_get(manifest, "feeds");
    for (void *at = json_object_iter(leaving); at; at = json_object_iter_next(leaving, at)) {
        const char *name = json_object_iter_key(at);
        const char *id = get_text(json_object_iter_value(at), "id");
        if (strcmp(id, get_text(json_object_get(json_array_get(earlier, 0), name), "id")) != 0)
            refuse_from_now_on(manifest, name, id);
    }
    put_json(manifest, "feeds", json_incref(json_array_get(earlier, 0)));
    json_array_remove(earlier, 0);
    return activate(store, manifest, why);
}

bool was_rolled_back(const feed_store *store, const char *name, const char *id)
{
    const json_t *ids = json_object_get(json_object_get(store->manifest, "rolled_back"), name);
    for (size_t i = 0; i < json_array_size(ids); i++) {
        if (json_is_string(json_array_get(ids, i)) &&
            strcmp(json_string_value(json_array_get(ids, i)), id) == 0)
            return true;
    }
    return false;
}

void feed_store_save_checks(const feed_store *store, json_t *checks)
{
    json_t *whole = must_have(json_pack("{sisO}", "version", FEED_STORE_VERSION, "feeds", checks));
    (void)write_json(store->folder, "checks.json", whole);
    json_decref(whole);
}

json_t *describe_feeds(const char *state_dir, bool with_errors)
{
    static const char *const shown[] = {"version", "signatures", "published", "installed"};
    json_t *manifest = read_json(state_dir, "active/set/.manifest.json");
    json_t *checks = read_json(state_dir, "checks.json");
    json_t *installed = json_object_get(manifest, "feeds");
    json_t *names = must_have(json_object());
    json_object_update(names, installed);
    json_object_update(names, json_object_get(checks, "feeds"));
    json_t *feeds = must_have(json_array());
    for (void *at = json_object_iter(names); at; at = json_object_iter_next(names, at)) {
        const char *name = json_object_iter_key(at);
        const json_t *check = json_object_iter_value(at);
        json_t *feed = must_have(json_pack("{ss}", "name", name));
        for (size_t i = 0; i < COUNT_OF(shown); i++)
            put_json(feed, shown[i],
                     json_deep_copy(json_object_get(json_object_get(installed, name), shown[i])));
        put_number(feed, "checked", get_number(check, "checked"));
        if (*get_text(check, "error"))
            put_text(feed, "error",
                     with_errors ? get_text(check, "error") : "the last update failed");
        append_json(feeds, feed);
    }
    json_decref(names);
    json_decref(checks);
    json_decref(manifest);
    return feeds;
}
