/*
 * The entries that `sigsift allow` has made. They are an ordinary YAML signature file in the state
 * folder, which is loaded with the others. Here an entry is a JSON object with that file's keys:
 * "signature", or else "sha256", "size" and "description", which is the path that the file had.
 */
#pragma once

#include "daemon/common/json.h"

/* To be freed. */
char *allow_list_folder(const char *state_dir);

/* These block. They return the entries as they are afterwards, or NULL on failure. */
json_t *allow_list_read(const char *state_dir, problem *why);
json_t *allow_list_add(const char *state_dir, const json_t *entry, problem *why);
/* `text` is a signature's name, a digest or a path. */
json_t *allow_list_remove(const char *state_dir, const char *text, problem *why);
