#include "daemon/watch/tree.h"

#include <errno.h>

#include <linux/magic.h>
#include <sys/inotify.h>
#include <sys/vfs.h>

#include "base/io.h"
#include "daemon/common/exclude.h"
#include "daemon/common/file_walk.h"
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
    t->folder_count++;
    if (!parent)
        return root->top = f;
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

void folder_release(folder *f)
{
    if (--f->references == 0)
        free(f);
}

static void set_polled(folder_tree *t, folder *f, bool polled)
{
    if (polled == list_is_linked(&f->polled))
        return;
    if (polled)
        list_append(&t->polled, &f->polled);
    else
        list_remove(&f->polled);
    t->polled_count += polled ? 1 : SIZE_MAX;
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
    list doomed;
    list_init(&doomed);
    list_append(&doomed, &f->sibling);
    for (folder *next; (next = LIST_FIRST_ITEM(&doomed, folder, sibling));) {
        list_append_all(&doomed, &next->children);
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

char *path_in(const folder *f, const char *name)
{
    const char *root = f->root->settings->path;
    size_t root_length = root[1] || (!name && !f->parent) ? strlen(root) : 0;
    size_t length = root_length + (name ? strlen(name) + 1 : 0);
    for (const folder *at = f; at->parent; at = at->parent)
        length += strlen(at->name) + 1;
    char *path = must_have(calloc(length + 1, 1));
    for (const folder *at = f; name || at->parent; name = NULL) {
        if (!name) {
            name = at->name;
            at = at->parent;
        }
        length -= strlen(name) + 1;
        path[length] = '/';
        memmove(path + length + 1, name, strlen(name));
    }
    return memmove(path, root, root_length);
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
    t->opened_fd = open_beneath(slice_of(path), strlen(f->root->settings->path));
    t->opened = t->opened_fd >= 0 ? f : NULL;
    free(path);
    return t->opened_fd;
}

typedef enum { LOCAL_FILES, REMOTE_FILES, NO_FILES } file_system_kind;

static file_system_kind file_system_of(int fd)
{
    static const uint32_t remote[] = {
        NFS_SUPER_MAGIC,         SMB_SUPER_MAGIC,       CIFS_SUPER_MAGIC,
        SMB2_SUPER_MAGIC,        FUSE_SUPER_MAGIC,      V9FS_MAGIC,
        CEPH_SUPER_MAGIC,        AFS_SUPER_MAGIC,       AFS_FS_MAGIC,
        CODA_SUPER_MAGIC,        OCFS2_SUPER_MAGIC,     0x01161970 /* GFS2 */,
        0x0BD00BD0 /* Lustre */, 0x47504653 /* GPFS */, 0x786F4256 /* vboxsf */};
    struct statfs status;
    if (fstatfs(fd, &status) != 0)
        return LOCAL_FILES;
    for (size_t i = 0; i < COUNT_OF(remote); i++) {
        if ((uint32_t)status.f_type == remote[i])
            return REMOTE_FILES;
    }
    return is_kernel_file_system(fd) ? NO_FILES : LOCAL_FILES;
}

static bool is_same_file(const struct stat *status, dev_t device, ino_t inode)
{
    return status->st_dev == device && status->st_ino == inode;
}

/* Two paths have led to one watch. Either both are right, or we have yet to hear of a rename. */
static bool must_yield(folder_tree *t, const folder *f, folder *holder)
{
    struct stat status;
    int fd = tree_open(t, holder);
    bool is_still_there =
        fd >= 0 && fstat(fd, &status) == 0 && is_same_file(&status, f->device, f->inode);
    return is_still_there && (f->parent || !holder->parent);
}

static int add_watch(folder_tree *t, int fd)
{
    if (t->inotify < 0)
        return -1;
    int watch = inotify_add_watch(t->inotify, path_of_fd(fd).text, WATCHED_EVENTS);
    if (watch < 0 && errno == ENOSPC && t->watch_error != ENOSPC) {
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
    if (fstat(fd, &status) != 0 || kind == NO_FILES ||
        is_same_file(&status, t->own_state.st_dev, t->own_state.st_ino))
        return false;
    f->device = status.st_dev;
    f->inode = status.st_ino;
    int watch = add_watch(t, fd);
    folder *holder = tree_by_watch(t, watch);
    if (holder && holder != f) {
        if (must_yield(t, f, holder))
            return false;
        tree_drop(t, holder);
        if (f->is_gone)
            return false;
        watch = add_watch(t, fd);
    }
    if (watch != f->watch) {
        unwatch(t, f);
        f->watch = watch;
        must(watch < 0 || map_put(&t->by_watch, (uint64_t)watch, (uintptr_t)f));
    }
    set_polled(t, f, watch < 0 || kind == REMOTE_FILES || f->root->settings->polls);
    return true;
}

bool is_excluded(const folder *f, const char *name)
{
    const watch_config *settings = f->root->settings;
    char *path = settings->exclude.count ? path_in(f, name) : NULL;
    bool excluded = path && is_excluded_from(settings, path);
    free(path);
    return excluded;
}
