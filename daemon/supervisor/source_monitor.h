/*
 * Reloads when the signature files change. It compares their timestamps rather than use inotify,
 * which would miss a swapped link, a replaced folder or a network mount.
 */
#pragma once

#include "daemon/supervisor/supervisor.h"

typedef struct {
    supervisor *scanners;
    uv_timer_t timer;
    uv_work_t work;
    bool is_working;
    uint64_t stamp;
    text_list includes; /* Those of YARA rules. Their stamps are added up. */
    uint64_t includes_stamp;
    uint64_t loaded_includes_stamp;
    uint64_t tried_includes_stamp;
    uint64_t previous_stamp;
    uint64_t loads_before;
    uint64_t cost_ns;
} source_monitor;

void source_monitor_start(source_monitor *m, supervisor *scanners);
