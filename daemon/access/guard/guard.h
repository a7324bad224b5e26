/*
 * The guard: a process of its own that answers the kernel's questions about opens.
 *
 * Every open on a guarded file system waits for it, so it waits for nothing itself: it opens no
 * regular file, writes no log, and keeps its own deadlines whatever becomes of the daemon. It alone
 * has CAP_SYS_ADMIN and the fanotify descriptor, and when it ends the kernel lets all opens
 * through.
 */
#pragma once

#include "daemon/access/guard/opener.h"
#include "daemon/access/messages.h"
#include "daemon/common/config.h"

#define GUARD_NAME "sigsift-guard"

/* Returns the descriptor, or -1 with errno. */
int open_listener(unsigned rank);

/* Runs in a child that was forked before the daemon had threads. */
_Noreturn void guard_main(const config *settings, family daemon, int link, guard_counters *counted);
