/*
 * The cache and the feeds hold every signature's bytes, and the journal holds their names. A
 * nightly scan of / must not report them.
 *
 * Such a file is known by where it lies, never by its content or by the name that a client gives.
 */
#pragma once

#include <stdbool.h>

/* Whether `fd` is one of the files that the daemon keeps in `state_dir`, which may be NULL. */
bool is_own_file(const char *state_dir, int fd);
