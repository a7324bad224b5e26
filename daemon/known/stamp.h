/* Tells one state of a file from the next, without reading it. */
#pragma once

#include <sys/stat.h>

#include "base/basics.h"

typedef struct {
    uint64_t content;    /* Unchanged by chmod, link and rename. */
    uint64_t exact;      /* Changed by those too. No user can set it back. */
    uint64_t changed_ns; /* The inode's ctime. */
} file_stamp;

/* One state of a file, under whichever name it is reached. */
typedef struct {
    uint64_t key; /* Of its device and inode. Never 0. */
    uint64_t stamp;
} inode_state;

inode_state state_of_inode(const struct statx *status);

/* Whether a write at this moment might leave the file's times as they are. */
bool is_stamp_too_fresh(const struct statx *status);

/* Does not follow a link. An empty name means `folder_fd` itself, which may then be any file. */
bool stat_entry(int folder_fd, const char *name, struct statx *status);

uint64_t statx_ns(struct statx_timestamp time);

/* A file whose folder has begun to quarantine counts as changed, so that an old hit is taken. */
file_stamp stamp_file(const struct statx *status, bool is_quarantined_on_hit);
