/* The globs of `exclude`. */
#pragma once

#include "daemon/common/must.h"

/*
 * `path` is absolute, and lies below a root that is its first `root_length` bytes. Whether a folder
 * above it is excluded is not considered.
 */
bool is_excluded_by(const text_list *globs, const char *path, size_t root_length);

/* Whether the path, or a folder between it and the root, is excluded. */
bool is_left_out_by(const text_list *globs, const char *path, size_t root_length);
