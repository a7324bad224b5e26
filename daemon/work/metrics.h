/* What the daemon has done since it started. For the main loop only. */
#pragma once

#include "daemon/common/causes.h"
#include "daemon/work/job.h"

enum { SCAN_TIME_BUCKETS = 7 }; /* Up to 1 ms, 10 ms, ... 100 s, and beyond. */

typedef struct {
    uint64_t verdicts[SIGSIFT_ERROR + 1];
    uint64_t incomplete[CAUSE_COUNT];
    uint64_t let_through; /* Incomplete files for which a clamd client was told OK. */
    sigsift_counters engine;
    uint64_t scan_times[SCAN_TIME_BUCKETS];
    uint64_t scan_ns;
    uint64_t loads;
    uint64_t failed_loads;
    uint64_t scanner_restarts;
} metrics;

void metrics_count_scan(metrics *m, const job *j);

void metrics_describe(const metrics *m, json_t *status);
