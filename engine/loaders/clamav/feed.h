/* ClamAV's signature files, which hold one signature on each line. A bad line is only a warning. */
#pragma once

#include <sys/types.h>

#include "engine/compile/builder.h"

typedef struct feed_format feed_format;

/* By the file's extension. NULL if ClamAV would not read such a file from its database folder. */
const feed_format *clamav_format_of(const char *name);
bool clamav_format_is_pua(const feed_format *format);
bool clamav_format_has_patterns(const feed_format *format);
bool clamav_format_is_supported(const feed_format *format);

/* Like read(), but short only at the end. On failure it has reported why. */
typedef ssize_t feed_read_fn(void *user, void *into, size_t size);

void load_clamav_feed(builder *b, const feed_format *format, feed_read_fn *read_more, void *user);
