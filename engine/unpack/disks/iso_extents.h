#pragma once

#include "engine/unpack/disks/udf.h"

/*
 * libarchive leaves out boot images that have no name, and takes a file that starts where another
 * does for a link, whatever its size. This scans each such stretch that was not seen, and then
 * searches the room that no file uses, up to `volume_end`.
 */
void scan_other_extents(const candidate *image, disc_contents *known, uint64_t volume_end,
                        const ancestor *self);
