/* A GMime stream over a blob. GMime's own would need the file's offset, or all of it in memory. */
#pragma once

#include <gmime/gmime.h>

#include "engine/content/blob.h"

/* Borrows its arguments. A failure to read is reported, and looks like the end. */
GMimeStream *blob_stream_new(const blob *bytes, buffer *room, findings *report);
