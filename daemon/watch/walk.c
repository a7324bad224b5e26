/* Lists folders, to find what no event has told us of. */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>

#include "base/io.h"
#include "daemon/watch/state.h"

enum { ENTRIES_BETWEEN_EVENTS = 256 };

void queue_listing(watcher *w, folder *f, origin_kind origin, bool with_children)
{
    f->with_children |= with_children;
    bool becomes_urgent = origin == ORIGIN_WATCH && !f->is_urgent;
    if (!list_is_linked(&f->queued) || becomes_urgent) {
        f->is_urgent = origin == ORIGIN_WATCH;
        list_append(&w->walkers[origin].queue, &f->queued);
    }
}

/* Watch first, then list: a file that arrives in between is seen twice rather than never. */
int open_and_watch(watcher *w, folder *f)
{
    int path_fd = tree_open(&w->tree, f);
    if (path_fd < 0)
        return -1;
    int fd = openat(path_fd, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0 && !tree_watch(&w->tree, f, fd)) {
        close_fd(&fd);
        errno = 0;
    }
    return fd;
}

void walker_close(walker *lister)
{
    if (lister->entries)
        closedir(lister->entries);
    if (lister->current)
        folder_release(lister->current);
    lister->entries = NULL;
    lister->current = NULL;
}

static void fail_to_list(watcher *w, walker *lister, int error)
{
    folder *f = lister->current;
    if (f->is_gone || error == 0) {
        /* It has been dropped, or tree_watch() said that it is not to be listed. */
    } else if (has_vanished(error)) {
        tree_drop(&w->tree, f);
    } else if (will_pass(error)) {
        f->with_children = true;
        tree_poll(&w->tree, f);
    } else {
        f->was_unreadable = true;
        announce_unreadable(w, f, error, lister->origin);
    }
    walker_close(lister);
}

static void begin_listing(watcher *w, walker *lister, folder *f)
{
    assert(!lister->current);
    list_remove(&f->queued);
    lister->current = folder_hold(f);
    lister->with_children = f->with_children;
    f->with_children = f->was_unreadable = false;
    tree_close_opened(&w->tree);
    int fd = open_and_watch(w, f);
    if (fd < 0 || !(lister->entries = fdopendir(fd))) {
        close_fd(&fd);
        fail_to_list(w, lister, errno);
        return;
    }
    lister->started = ++w->tree.listings;
}

static void end_listing(watcher *w, walker *lister)
{
    LIST_EACH (folder, child, &lister->current->children, sibling) {
        if (child->seen_in < lister->started)
            tree_drop(&w->tree, child);
    }
    walker_close(lister);
}

static bool may_be_file_or_folder(const struct dirent *entry)
{
    switch (entry->d_type) {
    case DT_REG:
    case DT_DIR:
    case DT_UNKNOWN:
        return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
    default:
        return false;
    }
}

static void on_entry(watcher *w, walker *lister, const struct dirent *entry)
{
    folder *in = lister->current;
    const char *name = entry->d_name;
    if (!may_be_file_or_folder(entry) || is_excluded(in, name))
        return;
    struct statx status = {.stx_mode = S_IFDIR};
    if (entry->d_type != DT_DIR && !stat_entry(dirfd(lister->entries), name, &status)) {
        examine_listed(w, in, name, NULL, lister->origin);
    } else if (S_ISREG(status.stx_mode)) {
        examine_listed(w, in, name, &status, lister->origin);
    } else if (S_ISDIR(status.stx_mode)) {
        folder *child = tree_child(&w->tree, in, name);
        bool wants_listing = !child || lister->with_children || child->was_unreadable;
        if (!child)
            child = tree_add(&w->tree, in->root, in, name);
        child->seen_in = w->tree.listings;
        if (wants_listing)
            queue_listing(w, child, lister->origin, true);
    }
}

bool walk_some(watcher *w, walker *lister)
{
    for (int step = 0; step < ENTRIES_BETWEEN_EVENTS; step++) {
        folder *next = LIST_FIRST_ITEM(&lister->queue, folder, queued);
        bool has_work = lister->current || next;
        if (!has_work || !has_room_for(w, lister->origin))
            return false;
        if (!lister->current) {
            begin_listing(w, lister, next);
            continue;
        }
        errno = 0;
        const struct dirent *entry = lister->current->is_gone ? NULL : readdir(lister->entries);
        if (entry)
            on_entry(w, lister, entry);
        else if (errno)
            fail_to_list(w, lister, errno);
        else
            end_listing(w, lister);
    }
    return true;
}
