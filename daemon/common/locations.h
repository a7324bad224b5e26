/* The default places of the config, socket, state and signatures. The caller frees a `char *`. */
#pragma once

#include "daemon/common/must.h"

#define SYSTEM_SOCKET "/run/sigsift/sigsift.sock"
#define SYSTEM_STATE "/var/lib/sigsift"

const char *system_config_path(void);

/* The sockets that a daemon of this user would have, the preferred one first. */
text_list user_socket_paths(void);

/* Makes the preferred socket's folder. Returns the socket's path, or NULL with errno if unsafe. */
char *prepare_user_socket(void);

/* Daemons on different sockets get different folders. `socket` is NULL for the default. */
char *default_state_dir(const char *socket);

/* A path from the folder that holds this program. */
char *beside_program(const char *relative);
char *default_signature_dir(void);

/* Without resolving links, and without a trailing slash. `base` is NULL for the working folder. */
char *absolute_path(const char *base, const char *path);

/* Whether `path` is `folder` or below it, going by their text alone. False if `folder` is NULL. */
bool lies_within(const char *path, const char *folder);
