/* Finds out about a process that waits for the guard, from /proc. */
#pragma once

#include <sys/types.h>

#include "daemon/common/json.h"

/* Whether it is a child of the daemon, or is in the session of one, as the hit command's are. */
bool works_for_daemon(pid_t pid, pid_t daemon);

/* Adds "pid", "program" and, if it can be seen, "uid". */
void describe_opener(pid_t pid, json_t *into);
