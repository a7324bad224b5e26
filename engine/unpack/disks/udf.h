/* UDF often shares an image, and its files' data, with ISO 9660. */
#pragma once

#include "base/map.h"
#include "engine/unpack/format.h"

enum { FIRST_DESCRIPTOR = 32768, MOST_DESCRIPTORS = 64 }; /* Of a volume, in both formats. */

bool has_udf(const candidate *file);

/* Passes over the files in `seen`, whose keys are from key_of_stretch(). */
void unpack_udf(const candidate *file, const map *seen);
