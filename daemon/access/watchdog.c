#include "daemon/access/watchdog.h"

#include "daemon/work/log.h"

/* A machine that is swapping may starve a sound guard for a while. */
enum { CHECK_MS = 250, LEAST_PATIENCE_MS = 3000 };

/* The checks are counted, not the time, so that a pause of all our processes is not held against
 * it. */
static void check_pulse(uv_timer_t *timer)
{
    guard_watchdog *w = CONTAINER_OF(timer, guard_watchdog, timer);
    uint64_t pulse_ms = w->counted->pulse_ms;
    w->silence_ms = pulse_ms == w->last_pulse_ms ? w->silence_ms + CHECK_MS : 0;
    w->last_pulse_ms = pulse_ms;
    if (w->silence_ms + 2 * (uint64_t)CHECK_MS < MAX(w->patience_ms, LEAST_PATIENCE_MS))
        return;
    kill(w->guard, SIGKILL);
    log_line(LOG_ERR, "the guard process does not answer");
    uv_timer_stop(timer);
}

void watchdog_start(guard_watchdog *w)
{
    worker_init(&w->thread);
    uv_timer_init(&w->thread.loop, &w->timer);
    uv_timer_start(&w->timer, check_pulse, CHECK_MS, CHECK_MS);
    worker_start(&w->thread, "watchdog");
}

void watchdog_stop(guard_watchdog *w)
{
    worker_stop(&w->thread);
}
