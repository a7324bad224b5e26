/* UDF often shares an image, and its files' data, with ISO 9660. */
#pragma once

#include "base/map.h"
#include "engine/unpack/format.h"

enum { FIRST_DESCRIPTOR = 32768, MOST_DESCRIPTORS = 64 }; /* Of a volume, in both formats. */

bool has_udf(const candidate *file);

/* What the trees of names of one image have led to. */
typedef struct {
    map seen; /* The files that were scanned, by key_of_stretch(). */
    VECTOR(range) used;
} disc_contents;

/* Passes over the files that were seen, and notes the room that the others use. */
void unpack_udf(const candidate *file, disc_contents *known);
