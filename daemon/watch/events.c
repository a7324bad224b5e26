/* Turns what the kernel reports into files to examine and folders to list. */
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/watch/state.h"
#include "daemon/work/log.h"

static bool is_quarantine_name(const char *name)
{
    return slice_starts_with(slice_of(name), QUARANTINE_ASIDE_PREFIX);
}

static pending_state delay_after(const struct inotify_event *event, const pending_file *file)
{
    if ((event->mask & IN_MODIFY) || is_quarantine_name(event->name))
        return AFTER_WRITE;
    /* link() and O_TMPFILE give no more than IN_CREATE. */
    bool looks_complete = event->mask & (IN_CLOSE_WRITE | IN_MOVE);
    if (looks_complete && file->scans == 0)
        return AFTER_CLOSE;
    return AFTER_BURST;
}

/*
 * When two names are exchanged, the kernel says that each was moved away, and for one of them
 * says so after the other has arrived. So only the disk can tell whether a name is really gone.
 */
static bool has_left(watcher *w, folder *in, const struct inotify_event *event)
{
    if (!(event->mask & IN_MOVED_FROM))
        return event->mask & IN_DELETE;
    struct statx status;
    int folder_fd = tree_open(&w->tree, in);
    if (folder_fd >= 0 && stat_entry(folder_fd, event->name, &status))
        return false;
    return has_vanished(errno);
}

/* A written file may lose its name before its scan, and live on under a hard link. */
static void check_for_lost_write(watcher *w, const struct inotify_event *event)
{
    bool is_deleted_or_replaced = event->mask & (IN_DELETE | IN_CREATE);
    if (is_deleted_or_replaced && !is_quarantine_name(event->name))
        note_unseen_write(w);
    else if (event->mask & IN_MOVE)
        note_unseen_write_if_linked(w);
}

static void on_file_event(watcher *w, folder *in, const struct inotify_event *event)
{
    pending_file *file = pending_find(&w->pending, in, event->name);
    if (file && file->was_written)
        check_for_lost_write(w, event);
    if (event->mask & (IN_DELETE | IN_MOVED_FROM))
        forget_file(w, in, event->name);
    if (has_left(w, in, event)) {
        if (file && file->state != BEING_SCANNED)
            pending_remove(&w->pending, file);
        return;
    }
    bool is_write = !(event->mask & IN_ATTRIB);
    bool is_being_scanned = file && file->state == BEING_SCANNED;
    if (!file)
        file = pending_add(&w->pending, in, event->name, true);
    if (!file) {
        /* Too many files are pending, so a listing of the folder must find this one. */
        queue_listing(w, in, ORIGIN_WATCH, false);
        return;
    }
    bool is_waiting = file->state < COOLING_DOWN;
    if (is_being_scanned) {
        file->changed_in_scan = true;
    } else if (is_write || !is_waiting) {
        pending_set_state(&w->pending, file, delay_after(event, file), uv_now(&w->thread.loop));
    }
    file->was_written |= is_write;
}

/* A renamed tree is dropped and found again. That needs no pairing of the rename's two halves. */
static void on_folder_event(watcher *w, folder *in, const struct inotify_event *event)
{
    folder *child = tree_child(&w->tree, in, event->name);
    if (child && (event->mask & IN_ATTRIB)) {
        if (child->was_unreadable)
            queue_listing(w, child, ORIGIN_WATCH, true);
        return;
    }
    if (child)
        tree_drop(&w->tree, child);
    if (!has_left(w, in, event))
        queue_listing(w, tree_add(&w->tree, in->root, in, event->name), ORIGIN_WATCH, true);
}

static void on_lost_watch(watcher *w, folder *f)
{
    folder *parent = f->parent;
    if (!parent) {
        drop_root(w, f->root);
        check_roots(w);
        return;
    }
    /* After an unmount, there is another folder under the same name. */
    char *name = copy_text(f->name);
    tree_drop(&w->tree, f);
    queue_listing(w, tree_add(&w->tree, parent->root, parent, name), ORIGIN_WATCH, true);
    free(name);
}

static void on_event(watcher *w, const struct inotify_event *event)
{
    folder *in = tree_by_watch(&w->tree, event->wd);
    if (event->mask & IN_Q_OVERFLOW) {
        if (w->overflows++ == 0 || !w->is_walking_all)
            log_line(LOG_NOTICE, "inotify lost events; catching up by walking the watched folders");
        w->must_walk_all = true;
        return;
    }
    if (!in)
        return;
    bool has_root_moved = (event->mask & IN_MOVE_SELF) && !in->parent;
    if ((event->mask & IN_IGNORED) || has_root_moved) {
        on_lost_watch(w, in);
    } else if (event->len && !is_excluded(in, event->name)) {
        if (event->mask & IN_ISDIR)
            on_folder_event(w, in, event);
        else
            on_file_event(w, in, event);
    } else if (event->mask & IN_MODIFY) {
        note_unseen_write_if_linked(w);
    }
}

void read_events(watcher *w)
{
    _Alignas(struct inotify_event) char events[64 * KIB];
    ssize_t size = read(w->tree.inotify, events, sizeof events);
    for (ssize_t at = 0; at < size;) {
        const struct inotify_event *event = (const void *)(events + at);
        on_event(w, event);
        at += (ssize_t)(sizeof *event + event->len);
    }
}

bool has_unread_events(const watcher *w)
{
    int bytes;
    return ioctl(w->tree.inotify, FIONREAD, &bytes) == 0 && bytes > 0;
}

/* mountinfo writes a space and the like as \ooo. */
static bool lies_beneath(slice mount_point, const char *root)
{
    for (; *root && strcmp(root, "/") != 0; root++) {
        char escaped[8];
        snprintf(escaped, sizeof escaped, "\\%03o", (uint8_t)*root);
        if (!slice_take(&mount_point, escaped) && !slice_take(&mount_point, (char[]){*root, '\0'}))
            return false;
    }
    return slice_take(&mount_point, "/");
}

static uint64_t stamp_of_mounts(const watcher *w, const buffer *table)
{
    uint64_t stamp = 0;
    for (size_t i = 0; i < w->roots.count; i++) {
        char *root = realpath(w->roots.items[i]->path, NULL);
        for (slice line, rest = slice_of(buffer_text(table));
             root && slice_cut(rest, '\n', &line, &rest);) {
            slice fields[6];
            if (slice_split(line, ' ', fields, 6) == 6 && lies_beneath(fields[4], root))
                stamp = hash_bytes(line.text, line.length, stamp);
        }
        free(root);
    }
    return stamp;
}

/* inotify says nothing when something is mounted over a watched folder. */
void notice_mounts(watcher *w)
{
    buffer table = {0};
    (void)read_file("/proc/self/mountinfo", SIZE_MAX, &table);
    if (strcmp(buffer_text(&table), buffer_text(&w->mount_table)) != 0)
        w->must_walk_all |= stamp_of_mounts(w, &table) != stamp_of_mounts(w, &w->mount_table);
    VECTOR_FREE(&w->mount_table);
    w->mount_table = table;
}
