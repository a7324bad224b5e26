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
    m->includes_stamp = 0;
    for (size_t i = 0; i < m->includes.count; i++)
        m->includes_stamp +=
            sigsift_sources_stamp((const char *const *)&m->includes.items[i], 1) & INT64_MAX;
    m->cost_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID) - started;
}

static void compare_stamp(uv_work_t *work, int status)
{
    (void)status;
    source_monitor *m = CONTAINER_OF(work, source_monitor, work);
    supervisor *s = m->scanners;
    m->is_working = false;
    text_list_free(&m->includes);
    if (s->is_stopping)
        return;
    /* If a reload fails, the old includes stay, and must not cause one again and again. */
    bool include_differs = m->includes_stamp != m->loaded_includes_stamp &&
                           m->includes_stamp != m->tried_includes_stamp;
    bool differs = (m->stamp != s->sources_stamp || include_differs) && !s->loading &&
                   m->loads_before == s->counted->loads;
    /* Wait until it holds still, so as not to load a file that is half written. */
    if (differs && m->stamp + m->includes_stamp == m->previous_stamp) {
        log_line(LOG_INFO, "the signature files have changed");
        m->tried_includes_stamp = m->includes_stamp;
        supervisor_reload(s, NULL);
        differs = false;
    }
    m->previous_stamp = m->stamp + m->includes_stamp;
    /* Look less often at thousands of files: this takes at most a thousandth of a processor. */
    start_timer(&m->timer, on_time,
                differs ? SETTLE_MS : MIN(MAX(USUAL_MS, m->cost_ns / 1000), LONGEST_MS));
}

static void list_includes(source_monitor *m)
{
    const json_t *includes = json_object_get(m->scanners->facts.details, "includes");
    m->loaded_includes_stamp = 0;
    for (size_t i = 0; i < json_array_size(includes); i++) {
        PUSH(&m->includes, get_path(json_array_get(includes, i)));
        m->loaded_includes_stamp += get_number(json_array_get(includes, i), "stamp");
    }
    if (!m->scanners->reload_error)
        m->tried_includes_stamp = m->loaded_includes_stamp;
}

static void on_time(uv_timer_t *timer)
{
    source_monitor *m = CONTAINER_OF(timer, source_monitor, timer);
    if (m->scanners->is_stopping)
        return;
    m->loads_before = m->scanners->counted->loads;
    list_includes(m);
    m->is_working = uv_queue_work(timer->loop, &m->work, take_stamp, compare_stamp) == 0;
}

void source_monitor_start(source_monitor *m, supervisor *scanners)
{
    m->scanners = scanners;
    uv_timer_init(scanners->loop, &m->timer);
    start_timer(&m->timer, on_time, USUAL_MS);
}
