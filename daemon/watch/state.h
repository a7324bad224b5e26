/* The watcher's parts, and what they ask of each other. All of it runs on the watcher's thread. */
#pragma once

#include <dirent.h>
#include <errno.h>
#include <pthread.h>

#include "daemon/known/known_files.h"
#include "daemon/watch/pending.h"
#include "daemon/watch/watcher.h"

enum { WATCHER_ORIGINS = ORIGIN_WATCH + 1 };

/* Lists queued folders, one at a time and a few entries at a time. */
typedef struct {
    origin_kind origin;
    list queue;
    folder *current;
    DIR *entries;
    bool with_children;
    uint64_t started;
} walker;

typedef VECTOR(watch_root *) root_list;

struct watcher {
    worker thread;
    const config *settings;
    const pipeline *jobs;
    blocker *blocks;
    uint64_t signature_set;
    bool signatures_read_paths;
    root_list roots;
    pthread_mutex_t roots_lock; /* Held to change the list, and by other threads to read it. */
    uint64_t next_renewal_ms;
    folder_tree tree;
    pending_files pending;
    known_files known;
    walker walkers[WATCHER_ORIGINS]; /* By origin: for catching up, and for what is new. */
    size_t in_flight[WATCHER_ORIGINS];
    buffer mount_table;
    int mounts_fd;
    bool must_walk_all;
    bool must_flush;
    bool is_polling;
    bool is_winding_down;
    uint64_t next_poll_ms;
    uint64_t next_walk_ms;
    struct {
        bool have_been_seen;
        bool need_walk;
        uint64_t walk_started_ms; /* 0 unless it is under way. */
        uint64_t next_walk_ms;
    } hard_links;

    uv_poll_t events;
    uv_poll_t mount_events;
    uv_timer_t alarm;
    uv_timer_t each_second;
    uv_idle_t busy;
    task start_up;
    task wind_down;

    atomic_bool is_walking_all;
    atomic_bool is_listing;
    atomic_bool is_idle;
    atomic_size_t unfinished;
    atomic_size_t signature_changes_queued;
    atomic_size_t overflows;
};

/* Whatever took its place will be heard of separately. */
static inline bool has_vanished(int error)
{
    return error == ENOENT || error == ENOTDIR || error == ELOOP || error == ESTALE ||
           error == ENXIO;
}

static inline bool will_pass(int error)
{
    return error == EMFILE || error == ENFILE || error == ENOMEM || error == EAGAIN ||
           error == EINTR;
}

/*
 * inotify names only the link through which a file was written. If that name is gone before its
 * scan, or the file has others and is not clean, a walk must look for its other names.
 */
static inline void note_unseen_write(watcher *w)
{
    w->hard_links.need_walk = true;
}

/* For writes that are so common that they are worth a walk only in a tree with hard links. */
static inline void note_unseen_write_if_linked(watcher *w)
{
    w->hard_links.need_walk |= w->hard_links.have_been_seen;
}

/* examine.c: from a file that may have changed to its verdict. */
bool has_room_for(const watcher *w, origin_kind origin);
void examine(watcher *w, pending_file *file, origin_kind origin);
void examine_soon(watcher *w, folder *in, const char *name); /* Whatever is known of it. */
void examine_listed(watcher *w, folder *in, const char *name, const struct statx *status,
                    origin_kind origin);
void announce_unreadable(watcher *w, folder *f, int error, origin_kind origin);
void forget_file(watcher *w, const folder *in, const char *name);

/* events.c: reads inotify. */
void read_events(watcher *w);
bool has_unread_events(const watcher *w); /* From any thread. */
/* Asks for a full walk if a mount in a watched folder has come, gone or moved. */
void notice_mounts(watcher *w);

/* roots.c: the tops of the trees. */
void check_roots(watcher *w);
/* Matches the globs again too. With thousands of roots, it does nothing at most calls. */
void renew_roots(watcher *w);
void drop_root(watcher *w, watch_root *root);
void free_roots(watcher *w);
void describe_roots(watcher *w, json_t *status); /* From any thread. */

/* walk.c: lists folders. */
void queue_listing(watcher *w, folder *f, origin_kind origin, bool with_children);
/* Returns the folder, open for listing; or -1, with errno 0 if it is not to be listed. */
int open_and_watch(watcher *w, folder *f);
/* Returns whether there is more that it could do at once. */
bool walk_some(watcher *w, walker *lister);
void walker_close(walker *lister);
