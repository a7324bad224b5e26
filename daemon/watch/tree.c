/*
 * inotify reports a change as a watch number and a name. The tree turns that into a path: each
 * folder knows only its own name and its parent, and a map leads from a watch to its folder.
 *
 *     /srv/www      watch 1        The event (3, "a.php") is about
 *         site      watch 2        /srv/www/site/img/a.php.
 *             img   watch 3
 *
 * A folder that inotify cannot serve, such as one on NFS, is put on a list to be polled. A dropped
 * folder is marked as gone, and is freed once no pending file refers to it any more.
 */
#include "daemon/watch/tree.h"

#include <assert.h>
#include <errno.h>

#include <sys/inotify.h>
#include <sys/vfs.h>

#include "base/io.h"
#include "daemon/common/exclude.h"
#include "daemon/common/file_systems.h"
#include "daemon/work/beneath.h"
#include "daemon/work/log.h"

#define WATCHED_EVENTS                                                                         \
    (IN_CREATE | IN_MODIFY | IN_CLOSE_WRITE | IN_ATTRIB | IN_MOVE | IN_DELETE | IN_MOVE_SELF | \
     IN_ONLYDIR)

void tree_init(folder_tree *t, const char *state_dir)
{
    t->opened_fd = -1;
    t->inotify = inotify_init1(IN_NONBLOCK | IN_CLOEXEC);
    if (t->inotify < 0) {
        t->watch_error = EMFILE;
        log_line(LOG_WARNING,
                 "inotify is not available (%s), so folders are polled; raise the sysctl "
                 "fs.inotify.max_user_instances",
                 strerror(errno));
    }
    list_init(&t->polled);
    (void)stat(state_dir, &t->own_state);
}

void tree_release(folder_tree *t)
{
    tree_close_opened(t);
    close_fd(&t->inotify);
    map_free(&t->by_name);
    map_free(&t->by_watch);
}

static uint64_t key_of(const folder *parent, const char *name)
{
    return hash_text(name, (uintptr_t)parent);
}

folder *tree_add(folder_tree *t, watch_root *root, folder *parent, const char *name)
{
    folder *f = must_have(calloc(1, sizeof *f + strlen(name) + 1));
    *f = (folder){parent, root, .watch = -1, .references = 1, .seen_in = t->listings};
    memcpy(f->name, name, strlen(name) + 1);
    list_init(&f->children);
    root->references++;
    t->folder_count++;
    if (!parent) {
        root->top = f;
        return f;
    }
    list_append(&parent->children, &f->sibling);
    must(map_put(&t->by_name, key_of(parent, name), (uintptr_t)f));
    return f;
}

folder *tree_child(const folder_tree *t, const folder *parent, const char *name)
{
    return map_find_pointer(&t->by_name, key_of(parent, name));
}

folder *tree_by_watch(const folder_tree *t, int watch)
{
    return watch > 0 ? map_find_pointer(&t->by_watch, (uint64_t)watch) : NULL;
}

void root_release(watch_root *root)
{
    assert(root->references > 0);
    if (--root->references > 0)
        return;
    free(root->path);
    free(root);
}

void folder_release(folder *f)
{
    assert(f->references > 0);
    if (--f->references > 0)
        return;
    root_release(f->root);
    free(f);
}

static void set_polled(folder_tree *t, folder *f, bool polled)
{
    if (polled == list_is_linked(&f->polled))
        return;
    if (polled) {
        list_append(&t->polled, &f->polled);
        t->polled_count++;
    } else {
        list_remove(&f->polled);
        t->polled_count--;
    }
}

void tree_poll(folder_tree *t, folder *f)
{
    set_polled(t, f, true);
}

static void unwatch(folder_tree *t, folder *f)
{
    if (f->watch < 0)
        return;
    map_remove(&t->by_watch, (uint64_t)f->watch);
    inotify_rm_watch(t->inotify, f->watch);
    f->watch = -1;
}

void tree_drop(folder_tree *t, folder *f)
{
    tree_close_opened(t);
    if (!f->parent)
        f->root->top = NULL;
    /* A work list takes the place of recursion, because a tree can be of any depth. */
    list to_remove;
    list_init(&to_remove);
    list_append(&to_remove, &f->sibling);
    for (folder *next; (next = LIST_FIRST_ITEM(&to_remove, folder, sibling));) {
        list_append_all(&to_remove, &next->children);
        list_remove(&next->sibling);
        list_remove(&next->queued);
        map_remove(&t->by_name, key_of(next->parent, next->name));
        set_polled(t, next, false);
        unwatch(t, next);
        t->folder_count--;
        next->is_gone = true;
        next->parent = NULL;
        folder_release(next);
    }
}

/* Writes "/name" so that it ends just before `end`, and returns where it starts. */
static char *prepend_name(char *end, const char *name)
{
    size_t length = strlen(name);
    char *start = end - length - 1;
    *start = '/';
    memmove(start + 1, name, length);
    return start;
}

/* Parents lead from the last name to the first, so the path is written backwards. */
char *path_in(const folder *f, const char *name)
{
    const char *root = f->root->path;
    if (!name && !f->parent)
        return copy_text(root);
    /* Each name brings its own slash, so the root "/" adds nothing. */
    size_t root_length = strcmp(root, "/") == 0 ? 0 : strlen(root);
    size_t length = root_length;
    if (name)
        length += strlen(name) + 1;
    for (const folder *at = f; at->parent; at = at->parent)
        length += strlen(at->name) + 1;

    char *path = must_have(calloc(length + 1, 1));
    char *start = path + length;
    if (name)
        start = prepend_name(start, name);
    for (const folder *at = f; at->parent; at = at->parent)
        start = prepend_name(start, at->name);
    assert(start == path + root_length);
    memmove(path, root, root_length);
    return path;
}

void tree_close_opened(folder_tree *t)
{
    close_fd(&t->opened_fd);
    t->opened = NULL;
}

int tree_open(folder_tree *t, folder *f)
{
    if (t->opened == f)
        return t->opened_fd;
    tree_close_opened(t);
    if (f->is_gone) {
        errno = ENOENT;
        return -1;
    }
    char *path = path_in(f, NULL);
    t->opened_fd = open_beneath(slice_of(path), f->root->trusted_length);
    if (t->opened_fd >= 0)
        t->opened = f;
    free(path);
    return t->opened_fd;
}

static bool is_same_file(const struct stat *status, dev_t device, ino_t inode)
{
    return status->st_dev == device && status->st_ino == inode;
}

/*
 * `f` and `holder` have led to the same watch. Either both paths are right, or the holder was
 * renamed and we have not heard of it yet. If both are right, the holder keeps the watch, except
 * that the top of a root takes it from a folder inside another root.
 */
static bool holder_keeps_watch(folder_tree *t, const folder *f, folder *holder)
{
    struct stat status;
    int fd = tree_open(t, holder);
    if (fd < 0 || fstat(fd, &status) != 0)
        return false;
    if (!is_same_file(&status, f->device, f->inode))
        return false;
    bool is_outranked = !f->parent && holder->parent;
    return !is_outranked;
}

static int add_watch(folder_tree *t, int fd)
{
    if (t->inotify < 0)
        return -1;
    int watch = inotify_add_watch(t->inotify, path_of_fd(fd).text, WATCHED_EVENTS);
    bool is_out_of_watches = watch < 0 && errno == ENOSPC;
    if (is_out_of_watches && t->watch_error != ENOSPC) {
        t->watch_error = ENOSPC;
        log_line(LOG_WARNING, "out of inotify watches, so further folders are polled; raise the "
                              "sysctl fs.inotify.max_user_watches");
    }
    return watch;
}

bool tree_watch(folder_tree *t, folder *f, int fd)
{
    struct stat status = {0};
    file_system_kind kind = file_system_of(fd);
    if (fstat(fd, &status) != 0 || kind == NO_FILES)
        return false;
    if (is_same_file(&status, t->own_state.st_dev, t->own_state.st_ino))
        return false;
    f->device = status.st_dev;
    f->inode = status.st_ino;
    int watch = add_watch(t, fd);
    folder *holder = tree_by_watch(t, watch);
    if (holder && holder != f) {
        if (holder_keeps_watch(t, f, holder))
            return false;
        tree_drop(t, holder);
        if (f->is_gone)
            return false;
        watch = add_watch(t, fd);
    }
    if (watch != f->watch) {
        unwatch(t, f);
        f->watch = watch;
        if (watch >= 0)
            must(map_put(&t->by_watch, (uint64_t)watch, (uintptr_t)f));
    }
    bool inotify_misses_changes = watch < 0 || kind == REMOTE_FILES;
    set_polled(t, f, inotify_misses_changes || f->root->settings->polls);
    return true;
}

bool is_excluded(const folder *f, const char *name)
{
    const watch_config *settings = f->root->settings;
    if (settings->exclude.count == 0)
        return false;
    char *path = path_in(f, name);
    bool excluded = is_excluded_by(&settings->exclude, path, strlen(f->root->path));
    free(path);
    return excluded;
}
