/*
 * The tops of the watched trees. A path without wildcards is one root, whether it exists or not.
 * One with them has a root for each folder that matches, or else a missing one in its own name.
 */
#include <assert.h>

#include "base/io.h"
#include "daemon/common/locations.h"
#include "daemon/common/watch_globs.h"
#include "daemon/watch/state.h"
#include "daemon/work/log.h"

enum { REST_AFTER_CHECK = 100 /* Times as long as it took. */ };

static const char *describe_root_error(const watch_root *root, int error)
{
    bool is_match = root->trusted_length < strlen(root->path);
    if (is_match && (error == ELOOP || error == ENOTDIR))
        return "a link is not followed from a wildcard on";
    return strerror(error);
}

void drop_root(watcher *w, watch_root *root)
{
    tree_drop(&w->tree, root->top);
    /* Its old folder may lie within another root, which had left it to this one. */
    w->must_walk_all |= w->settings->watch.count > 1;
}

/* Returns 0, or the error that keeps the root from being watched. */
static int add_root(watcher *w, watch_root *root, const struct stat *status)
{
    assert(!root->top);
    folder *top = tree_add(&w->tree, root, NULL, "");
    top->device = status->st_dev;
    top->inode = status->st_ino;
    int fd = open_and_watch(w, top);
    int error = fd < 0 ? errno : 0;
    close_fd(&fd);
    if (error) {
        tree_drop(&w->tree, top);
        return error;
    }
    queue_listing(w, top, ORIGIN_WALK, true);
    log_line(LOG_INFO, "watching %s", root->path);
    return 0;
}

static bool is_same_folder(const folder *f, const struct stat *status)
{
    return status->st_dev == f->device && status->st_ino == f->inode;
}

static void check_root(watcher *w, watch_root *root)
{
    struct stat status;
    const char *path = root->path;
    int error = 0;
    if (stat(path, &status) != 0)
        error = errno;
    else if (!S_ISDIR(status.st_mode))
        error = ENOTDIR;
    if (root->top && (error || !is_same_folder(root->top, &status)))
        drop_root(w, root);
    if (!root->top && !error)
        error = add_root(w, root, &status);
    if (error && error != root->error)
        log_line(LOG_WARNING, "cannot watch %s: %s; it will be picked up when that changes", path,
                 describe_root_error(root, error));
    root->error = error;
}

/* Takes `path`. */
static watch_root *new_root(const watch_config *settings, char *path)
{
    watch_root *root = NEW(watch_root);
    root->settings = settings;
    root->references = 1;
    root->path = path;
    root->trusted_length =
        has_wildcards(settings->path) ? trusted_length_of(settings->path, path) : strlen(path);
    return root;
}

static void retire_root(watcher *w, watch_root *root)
{
    if (root->top)
        drop_root(w, root);
    root_release(root);
}

/* Sorted, and never empty. */
static text_list paths_of(const watcher *w, const watch_config *settings)
{
    text_list matches =
        has_wildcards(settings->path) ? folders_matching(settings->path) : (text_list){0};
    text_list paths = {0};
    for (size_t i = 0; i < matches.count; i++) {
        if (!lies_within(matches.items[i], w->settings->state_dir))
            PUSH(&paths, copy_text(matches.items[i]));
    }
    text_list_free(&matches);
    if (paths.count == 0)
        PUSH(&paths, copy_text(settings->path));
    return paths;
}

static int compare_root(const watch_root *root, const watch_config *settings, const char *path)
{
    return root->settings == settings ? strcmp(root->path, path)
                                      : COMPARE(root->settings, settings);
}

/* The list stays in the order of the settings and then of the paths, so the two can be merged. */
static void match_globs(watcher *w)
{
    root_list before = w->roots;
    root_list after = {0};
    root_list gone = {0};
    size_t next = 0;
    for (size_t i = 0; i < w->settings->watch.count; i++) {
        const watch_config *settings = &w->settings->watch.items[i];
        text_list paths = paths_of(w, settings);
        for (char **path = paths.items; path < paths.items + paths.count; path++) {
            while (next < before.count && compare_root(before.items[next], settings, *path) < 0)
                PUSH(&gone, before.items[next++]);
            if (next < before.count && compare_root(before.items[next], settings, *path) == 0)
                PUSH(&after, before.items[next++]);
            else
                PUSH(&after, new_root(settings, copy_text(*path)));
        }
        text_list_free(&paths);
    }
    while (next < before.count)
        PUSH(&gone, before.items[next++]);

    pthread_mutex_lock(&w->roots_lock);
    w->roots = after;
    pthread_mutex_unlock(&w->roots_lock);
    for (size_t i = 0; i < gone.count; i++)
        retire_root(w, gone.items[i]);
    VECTOR_FREE(&gone);
    VECTOR_FREE(&before);
}

void check_roots(watcher *w)
{
    for (size_t i = 0; i < w->roots.count; i++)
        check_root(w, w->roots.items[i]);
}

void renew_roots(watcher *w)
{
    uint64_t started_ms = monotonic_ms();
    if (started_ms < w->next_renewal_ms)
        return;
    uint64_t started_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    match_globs(w);
    check_roots(w);
    w->next_renewal_ms =
        started_ms + REST_AFTER_CHECK * (clock_ns(CLOCK_THREAD_CPUTIME_ID) - started_ns) / 1000000;
}

void free_roots(watcher *w)
{
    for (size_t i = 0; i < w->roots.count; i++)
        retire_root(w, w->roots.items[i]);
    VECTOR_FREE(&w->roots);
}

void describe_roots(watcher *w, json_t *status)
{
    json_t *roots = must_have(json_array());
    size_t missing = 0;
    pthread_mutex_lock(&w->roots_lock);
    for (size_t i = 0; i < w->roots.count; i++) {
        const watch_root *root = w->roots.items[i];
        int error = root->error;
        json_t *described = must_have(json_object());
        put_path(described, root->path);
        put_text(described, "on_hit", root->settings->quarantines ? "quarantine" : "report");
        put_text(described, "block", block_words[root->settings->blocks]);
        put_text(described, "error", error ? describe_root_error(root, error) : NULL);
        append_json(roots, described);
        missing += error != 0;
    }
    pthread_mutex_unlock(&w->roots_lock);
    put_json(status, "roots", roots);
    put_number(status, "missing_roots", missing);
}
