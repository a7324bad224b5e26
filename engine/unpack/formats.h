/* The table of formats. */
#pragma once

#include "engine/unpack/format.h"

enum { MOST_FORMATS = 96 };

/* NULL after the last. */
const format *format_at(size_t index);

/* `type` is without CL_TYPE_. NULL if no format is of that type. */
const format *format_of_clamav_type(slice type);

/* Changes when a format is added, and with it the set of signatures that can be loaded. */
uint64_t formats_stamp(uint64_t seed);

typedef struct {
    const format *items[MOST_FORMATS];
    size_t count;
    bool is_doubted[MOST_FORMATS]; /* Its magic may only be the name of a tar's first member. */
} format_list;

/* Lists the formats that want to unpack the file. Sets `claimed_by`, and may correct `kind`. */
void probe_formats(candidate *file, format_list *wanted);

void unpack_formats(const candidate *file, const format_list *wanted);
