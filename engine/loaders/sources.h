/* Finds the signature files under some paths, and tells their formats apart. */
#pragma once

#include <sys/stat.h>

#include "base/map.h"
#include "base/text.h"

typedef enum {
    FORMAT_UNKNOWN,
    FORMAT_YAML,
    FORMAT_YARA,
    FORMAT_CLAMAV,
    FORMAT_CLAMAV_CONTAINER,
    FORMAT_CLAMAV_UNSIGNED_CONTAINER,
} source_format;

source_format format_of(const char *name);

typedef struct {
    char *path;
    struct stat status;
    const char *problem; /* If set, it is skipped with a warning, for this reason. */
} source_file;

/* One of the paths that were asked for. */
typedef struct {
    const char *path; /* Borrowed. */
    size_t files_end; /* Its files lie before this index, and after those of the root before. */
    bool overlaps;    /* Some of its files were listed already, under an earlier root. */
} source_root;

typedef struct {
    VECTOR(source_file) files;
    VECTOR(source_root) roots;
    map seen;           /* Files and folders, by device and inode. */
    char *failed_path;  /* The path that a failure concerns. */
    size_t *unreadable; /* If set, what cannot be read is counted there, and not listed. */
} source_list;

/* Adds a file, or in sorted order those in and below a folder. On failure errno says why. */
bool sources_add(source_list *sources, const char *path);
void sources_free(source_list *sources);

/* These change whenever the file, or one of the files, does. */
uint64_t stamp_of_status(const struct stat *status, uint64_t seed);
uint64_t sources_stamp(const source_list *sources, uint64_t seed);

/* Whether a newer .cvd or .cld of the same name is listed too. It reads their headers. */
bool source_is_superseded(const source_list *sources, const source_file *file);

/* 0 if its header cannot be read. */
uint64_t container_version(const char *path);
