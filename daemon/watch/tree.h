/* The watched folders, as a tree that mirrors the disk, with one inotify watch for each. */
#pragma once

#include <stdatomic.h>
#include <sys/stat.h>

#include "base/list.h"
#include "base/map.h"
#include "daemon/common/config.h"

typedef struct folder folder;

typedef struct {
    const watch_config *settings;
    char *path;            /* That of the settings, or a folder that it matches. */
    size_t trusted_length; /* How much of the path may hold symbolic links. */
    folder *top;           /* NULL while it is missing. */
    atomic_int error;      /* Why it is missing, or 0. */
    size_t references;     /* The watcher holds one, and each folder one. */
} watch_root;

void root_release(watch_root *root);

struct folder {
    folder *parent;
    watch_root *root;
    list children;
    list sibling;
    list queued; /* To be listed. */
    list polled;
    dev_t device;
    ino_t inode;
    int watch;           /* -1 without one. */
    unsigned references; /* The tree holds one until it is gone. */
    bool is_gone;
    uint64_t seen_in; /* The last listing that had begun when it was last known to exist. */
    bool is_urgent;
    bool was_unreadable;
    bool with_children; /* List those too, even the known ones. */
    char name[];
};

typedef struct {
    int inotify; /* -1 if there is none to be had. */
    map by_name;
    map by_watch;
    list polled;
    uint64_t listings;
    struct stat own_state;
    folder *opened; /* Kept open only while the watcher is busy, or it would block an unmount. */
    int opened_fd;
    atomic_size_t folder_count;
    atomic_size_t polled_count;
    atomic_int watch_error; /* Why the last watch could not be added. */
} folder_tree;

void tree_init(folder_tree *t, const char *state_dir);
void tree_release(folder_tree *t);

/* `parent` is NULL for the top of a root. */
folder *tree_add(folder_tree *t, watch_root *root, folder *parent, const char *name);
folder *tree_child(const folder_tree *t, const folder *parent, const char *name);
folder *tree_by_watch(const folder_tree *t, int watch);

/* Removes a folder, all below it and their watches. */
void tree_drop(folder_tree *t, folder *f);

static inline folder *folder_hold(folder *f)
{
    f->references++;
    return f;
}

void folder_release(folder *f);

/* The path of a folder, or of `name` in it. To be freed. */
char *path_in(const folder *f, const char *name);

/* A borrowed O_PATH descriptor, valid until the tree is next used. -1 with errno on failure. */
int tree_open(folder_tree *t, folder *f);
void tree_close_opened(folder_tree *t);

/*
 * Watches or polls whatever is open as `fd` at the folder's path now. False if it is not to be
 * listed: our own state, a kernel file system, or a folder that is watched under another path.
 */
bool tree_watch(folder_tree *t, folder *f, int fd);

/* Has it listed again and again, until tree_watch() succeeds. */
void tree_poll(folder_tree *t, folder *f);

bool is_excluded(const folder *f, const char *name);
