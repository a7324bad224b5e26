/* Which files are guarded, and on which mounts they lie. */
#pragma once

#include <sys/stat.h>

#include "daemon/common/config.h"

/* A watched path, split before its first wildcard. */
typedef struct {
    const watch_config *settings;
    size_t fixed_length;
    char *real; /* What the fixed part leads to now, without links. */
} zone;

/* One that shows a guarded folder, or a part of it. */
typedef struct {
    char *path;
    dev_t device;
    bool has_subvolumes; /* So its files may be on other devices. */
    uint64_t mask;       /* The permissions to ask for. */
    bool is_stacked;     /* Its files are those of other file systems, as in an overlay. */
} guarded_mount;

typedef VECTOR(guarded_mount) mount_list;

typedef struct {
    const config *settings;
    char *state_dir;
    VECTOR(zone) zones;
    mount_list mounts;
    mount_list ever_guarded; /* Without paths. A mark lasts as long as its file system. */
    bool starts_afresh;      /* None of those is wanted any more, so their marks must go. */
    uint64_t mounts_stamp;
    text_list warnings;
} territory;

void territory_init(territory *t, const config *settings);

/* Returns whether any watched path now leads elsewhere. */
bool territory_follow_links(territory *t);

/* Sets `mounts` and `warnings`. Returns whether a mount in or above a guarded folder has changed.
 */
bool territory_find_mounts(territory *t);

/* Of two that cannot both be guarded, the earlier is kept, and else the one that is not stacked. */
void territory_drop_what_could_hang(territory *t);

/* Whether a single file of this file's file system is mounted in a guarded folder. */
bool territory_has_lone_file(const territory *t, const struct statx *file);

typedef struct {
    char *watched_path; /* As the watcher would write it, or NULL if it is not guarded. */
    char *own_path;     /* If it is not: a path to it in our own mounts, or NULL. */
} whereabouts;

/* Whether the open file or folder is guarded against what is `asked`, by any path. Free both. */
whereabouts territory_locate(const territory *t, int fd, const struct statx *status,
                             uint64_t asked);
