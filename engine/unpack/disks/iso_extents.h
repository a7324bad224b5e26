#pragma once

#include "base/map.h"
#include "engine/unpack/format.h"

/*
 * libarchive leaves out boot images that have no name, and takes a file that starts where another
 * does for a link, whatever its size. This scans each such stretch that is not in `seen`.
 */
void scan_other_extents(const candidate *image, map *seen, const ancestor *self);
