/* What the daemon needs before it can serve: its accounts, its sockets and its state folder. */
#pragma once

#include "daemon/server/server.h"

/* Complains of what it cannot have. Fills in the default socket and state folder. */
bool acquire_resources(server *s, config *settings);

/* Finds what would make that fail, as far as it can without disturbing a daemon that runs. */
bool check_resources(config *settings, accounts *named);
