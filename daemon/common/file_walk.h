/*
 * Opens the files of a tree one after another, at whatever pace the caller likes.
 *
 * Instead of recursing, the walk keeps a stack of open folders and one path that grows and shrinks.
 * While it returns site/img/a.png, it holds:
 *
 *     path       "site/img/a.png"
 *     folders    site (path_length 4), img (path_length 8)
 *
 * Each entry is opened from its folder's descriptor, so a path may be of any length, and swapping
 * a folder for a link cannot lead the walk elsewhere.
 *
 * A walk has no thread and no lock. It may move between threads, but only one may use it at a time.
 */
#pragma once

#include <dirent.h>
#include <sys/stat.h>

#include "daemon/common/must.h"

typedef struct {
    DIR *entries;
    size_t path_length;
    dev_t device;
    ino_t inode;
} open_folder;

typedef struct {
    buffer path;
    VECTOR(open_folder) folders;
    /* The walk is for another user, who must not reach this process's open files through /proc. */
    bool is_for_other_user;
    bool stays_on_file_system;
    /* Asked about each entry inside a folder before it is opened. May be NULL. */
    bool (*excludes)(void *user, const char *path, bool is_folder);
    void *user;
    bool has_begun;
    size_t excluded;
    size_t passed_over; /* Links, devices and the like, inside folders. */
} file_walk;

typedef struct {
    const char *path; /* Valid until the next call. */
    int fd;           /* The caller's to close, or -1. */
    uint64_t size;
    int error_number;
    char error[128]; /* Why there is no descriptor. */
} walked_file;

/* A link is followed if it is `path` itself, but not inside a folder. */
void file_walk_begin(file_walk *walk, const char *path);
bool file_walk_next(file_walk *walk, walked_file *file);
void file_walk_end(file_walk *walk);
