#include "daemon/supervisor/source_monitor.h"

#include "base/io.h"
#include "daemon/work/log.h"

enum { USUAL_MS = 1000, LONGEST_MS = 10000, SETTLE_MS = 200 };

static void on_time(uv_timer_t *timer);

static void take_stamp(uv_work_t *work)
{
    source_monitor *m = CONTAINER_OF(work, source_monitor, work);
    const text_list *paths = &m->scanners->settings->signatures;
    uint64_t started = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    m->stamp = sigsift_sources_stamp((const char *const *)paths->items, paths->count);
    m->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - started;
}

static void compare_stamp(uv_work_t *work, int status)
{
    (void)status;
    source_monitor *m = CONTAINER_OF(work, source_monitor, work);
    supervisor *s = m->scanners;
    m->is_working = false;
    if (s->is_stopping)
        return;
    bool differs =
        m->stamp != s->sources_stamp && !s->loading && m->loads_before == s->counted->loads;
    /* Wait until it holds still, so as not to load a file that is half written. */
    if (differs && m->stamp == m->previous_stamp) {
        log_line(LOG_INFO, "the signature files have changed");
        supervisor_reload(s, NULL);
        differs = false;
    }
    m->previous_stamp = m->stamp;
    /* Look less often at thousands of files: this takes at most a thousandth of a processor. */
    start_timer(&m->timer, on_time,
                differs ? SETTLE_MS : MIN(MAX(USUAL_MS, m->cost_ns / 1000), LONGEST_MS));
}

static void on_time(uv_timer_t *timer)
{
    source_monitor *m = CONTAINER_OF(timer, source_monitor, timer);
    m->loads_before = m->scanners->counted->loads;
    m->is_working = !m->scanners->is_stopping &&
                    uv_queue_work(timer->loop, &m->work, take_stamp, compare_stamp) == 0;
}

void source_monitor_start(source_monitor *m, supervisor *scanners)
{
    m->scanners = scanners;
    uv_timer_init(scanners->loop, &m->timer);
    start_timer(&m->timer, on_time, USUAL_MS);
}
