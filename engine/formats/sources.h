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
} source_file;

typedef struct {
    VECTOR(source_file) files;
    map seen;      /* Files and folders, by device and inode. */
    char *culprit; /* The path that a failure concerns. */
} source_list;

/* Adds a file, or in sorted order those in and below a folder. On failure errno says why. */
bool sources_add(source_list *sources, const char *path);
void sources_free(source_list *sources);

/* Changes whenever one of the files does. */
uint64_t sources_stamp(const source_list *sources, uint64_t seed);

/* Whether a newer .cvd or .cld of the same name is listed too. */
bool source_is_superseded(const source_list *sources, const source_file *file);
