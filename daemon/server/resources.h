/* What the daemon needs before it can serve: its accounts, its sockets and its state folder. */
#pragma once

#include "daemon/server/server.h"

/* Complains of what it cannot have. Fills in the default socket and state folder. */
bool acquire_resources(server *s, config *settings);
