#include "daemon/work/metrics.h"

#include "base/io.h"

static void add_counters(metrics *m, const sigsift_counters *added)
{
    m->engine.bytes += added->bytes;
    m->engine.gate_candidates += added->gate_candidates;
    m->engine.rolled += added->rolled;
    m->engine.hash_hits += added->hash_hits;
    m->engine.collisions += added->collisions;
    m->engine.verified_hits += added->verified_hits;
}

void metrics_count_scan(metrics *m, const job *j)
{
    add_counters(m, &j->result.counters);
    if (j->result.cause == SIGSIFT_CAUSE_CANCELLED)
        return;
    uint64_t elapsed = clock_ns(CLOCK_MONOTONIC) - j->scan.started_ns;
    size_t bucket = 0;
    for (uint64_t bound = 1000000; elapsed > bound && bucket + 1 < SCAN_TIME_BUCKETS; bound *= 10)
        bucket++;
    m->scan_times[bucket]++;
    m->scan_ns += elapsed;
    m->verdicts[j->result.verdict]++;
    for (size_t i = 0; i < CAUSE_COUNT && j->result.verdict == SIGSIFT_INCOMPLETE; i++)
        m->incomplete[i] += (j->storage.unread & causes[i].flags) != 0;
}

static json_t *describe_scan_times(const metrics *m)
{
    static const char *const bounds[SCAN_TIME_BUCKETS] = {"0.001", "0.01", "0.1", "1",
                                                          "10",    "100",  "+Inf"};
    json_t *buckets = must_have(json_object());
    uint64_t count = 0;
    for (size_t i = 0; i < SCAN_TIME_BUCKETS; i++)
        put_number(buckets, bounds[i], count += m->scan_times[i]);
    return must_have(json_pack("{sfso}", "sum", (double)m->scan_ns / 1e9, "at_most", buckets));
}

void metrics_describe(const metrics *m, json_t *status)
{
    json_t *verdicts = must_have(json_object());
    uint64_t files = 0;
    for (sigsift_verdict verdict = SIGSIFT_CLEAN; verdict <= SIGSIFT_ERROR; verdict++) {
        put_number(verdicts, sigsift_verdict_name(verdict), m->verdicts[verdict]);
        files += m->verdicts[verdict];
    }
    json_t *incomplete = must_have(json_object());
    for (size_t i = 0; i < CAUSE_COUNT; i++)
        put_number(incomplete, causes[i].name, m->incomplete[i]);
    put_json(status, "incomplete_by_cause", incomplete);
    put_number(status, "let_through", m->let_through);
    put_number(status, "files_scanned", files);
    put_number(status, "bytes_scanned", m->engine.bytes);
    put_json(status, "verdicts", verdicts);
    put_json(status, "scan_seconds", describe_scan_times(m));
    put_number(status, "gate_candidates", m->engine.gate_candidates);
    put_number(status, "rolled", m->engine.rolled);
    put_number(status, "hash_hits", m->engine.hash_hits);
    put_number(status, "collisions", m->engine.collisions);
    put_number(status, "verified_hits", m->engine.verified_hits);
    put_number(status, "loads", m->loads);
    put_number(status, "failed_loads", m->failed_loads);
    put_number(status, "scanner_restarts", m->scanner_restarts);
}
