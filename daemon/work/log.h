/*
 * The daemon's log, on standard error. A thread of its own writes it, so a reader that has stalled
 * costs log lines and nothing else. Any thread may log; users' text is made safe.
 */
#pragma once

#include <syslog.h>

#include "base/basics.h"

/* Lines less urgent than `lowest`, a syslog priority, are dropped. Until this, lines go directly.
 */
void log_start(int lowest);

/* Waits a moment for the last lines to be written. */
void log_stop(void);

void log_line(int priority, const char *format, ...) PRINTF_LIKE(2, 3);
