/*
 * The cache and the feeds hold every signature's bytes, and the journal holds their names. A
 * nightly scan of / must not report them.
 *
 * Such a file is known by where it lies, never by its content or by the name that a client gives.
 */
#pragma once

#include "daemon/common/must.h"

/* Whether `fd` is one of the files that the daemon keeps in `state_dir`, which may be NULL. */
bool is_own_file(const char *state_dir, int fd);

/* Whether the file is one of the `sources`, or is loaded from a folder among them. */
bool is_signature_source(const text_list *sources, int fd);
