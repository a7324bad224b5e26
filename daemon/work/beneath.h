/* Opens folders inside a tree that other users can change at any moment. */
#pragma once

#include "base/text.h"

/*
 * Opens the folder `path`, of any length, with O_PATH. Links are followed within its first
 * `trusted` bytes, and fail with ELOOP or ENOTDIR after them.
 */
int open_beneath(slice path, size_t trusted);
