/* Finds out about a process that waits for the guard, from /proc. */
#pragma once

#include <sys/types.h>

#include "base/map.h"
#include "daemon/common/json.h"

typedef struct {
    pid_t pid;
    map strangers; /* The children that it had from the start, as after "app & exec sigsiftd". */
} family;

/* Of this process, which has yet to start any child itself. */
family own_family(void);

/* Whether the daemon started it, or it is in the session of one that it started. */
bool works_for_daemon(pid_t pid, const family *daemon);

/* Adds "pid", "program" and, if it can be seen, "uid". */
void describe_opener(pid_t pid, json_t *into);
