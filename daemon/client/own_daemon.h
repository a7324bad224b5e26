/* A private daemon gives a scan with --signatures the same sandbox and recovery from crashes. */
#pragma once

#include <sys/types.h>

#include "daemon/client/client.h"

/*
 * Returns once it is ready, or has said why it cannot be. It ends when `wire` is closed, and must
 * then be waited for if `*pid` was set.
 */
bool start_own_daemon(const text_list *options, channel *wire, pid_t *pid);
