/*
 * Kills a guard that has stopped, which lets every open through. It has a thread of its own, since
 * the main loop may itself be waiting for the guard to let it open a file.
 */
#pragma once

#include <sys/types.h>

#include "daemon/access/messages.h"
#include "daemon/work/worker.h"

typedef struct {
    /* Set by the caller: */
    pid_t guard;
    const guard_counters *counted;
    uint64_t patience_ms;

    worker thread;
    uv_timer_t timer;
    uint64_t last_pulse_ms;
    uint64_t silence_ms;
} guard_watchdog;

void watchdog_start(guard_watchdog *w);
void watchdog_stop(guard_watchdog *w);
