/* The globs of `exclude`. */
#pragma once

#include "daemon/common/config.h"

/* `path` lies below the root. Whether a folder above it is excluded is not considered. */
bool is_excluded_from(const watch_config *root, const char *path);
