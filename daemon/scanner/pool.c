#include "daemon/scanner/pool.h"

#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/scanner/fair_queue.h"
#include "daemon/work/result.h"

enum {
    TICK_MS = 5,           /* The longest that a verdict or an unserved owner waits. */
    VERDICTS_AT_ONCE = 24, /* Waking the daemon costs more than scanning a small file. */
    ALIVE_MS = 1000,
    HANG_GRACE_MS = 2000,
    WORK_BETWEEN_TRIMS_MS = 500, /* Of the processors. It keeps their cost to a hundredth or two. */
};

typedef struct {
    queue_item queued;
    link_header request;
    int fd;
    char path[];
} scan_job;

typedef struct {
    pool *of;
    sigsift_scratch *scratch;
    bool is_spare;
    scan_job *current;
    uint64_t calls_answered;
    atomic_bool is_cancelled;
    atomic_uint_fast64_t hang_ms; /* If there is no sign of life by then, it has hung. */
} scan_thread;

struct pool {
    const sigsift_db *db;
    sigsift_team *team;
    pthread_mutex_t lock;
    pthread_cond_t regular_work;
    pthread_cond_t spare_work;
    fair_queue queue;
    atomic_size_t
        running; /* Until their verdicts are in `output`, which is flushed while any are. */
    uint64_t unserved_since_ms; /* 0 if every waiting owner has something running. */
    bool spares_are_called;
    uint64_t calls_for_help; /* By scans of large archives. */
    uint64_t patience_ms;
    uint64_t work_at_last_trim_ms;

    pthread_mutex_t output_lock;
    channel output;
    size_t unsent;
    uint64_t last_sent_ms;

    size_t thread_count;
    scan_thread threads[];
};

static void call_for_help(void *user)
{
    pool *p = user;
    pthread_mutex_lock(&p->lock);
    p->calls_for_help++;
    pthread_mutex_unlock(&p->lock);
    pthread_cond_broadcast(&p->regular_work);
}

pool *pool_new(const sigsift_db *db, const sigsift_limits *limits, unsigned threads,
               const char *spool_dir)
{
    size_t count = threads + SPARE_THREADS;
    pool *p = must_have(calloc(1, sizeof *p + count * sizeof(scan_thread)));
    pthread_mutex_init(&p->lock, NULL);
    pthread_mutex_init(&p->output_lock, NULL);
    pthread_cond_init(&p->regular_work, NULL);
    pthread_cond_init(&p->spare_work, NULL);
    fair_queue_init(&p->queue);
    p->patience_ms = 1000 * (uint64_t)limits->max_seconds + HANG_GRACE_MS;
    p->db = db;
    p->output.fd = LINK_FD;
    p->thread_count = count;
    p->team = threads > 1 ? must_have(sigsift_team_new(call_for_help, p)) : NULL;
    for (size_t i = 0; i < count; i++) {
        scan_thread *t = &p->threads[i];
        t->of = p;
        t->is_spare = i >= threads;
        t->scratch = must_have(sigsift_scratch_new(db, limits));
        sigsift_scratch_join(t->scratch, p->team);
        int spool = open_nameless(spool_dir);
        sigsift_scratch_set_spool(t->scratch, spool >= 0 ? spool : open_nameless(NULL));
    }
    return p;
}

static void flush_output(pool *p)
{
    if (channel_flush(&p->output) != CHANNEL_OK)
        _exit(0); /* The daemon has gone. */
    p->unsent = 0;
    p->last_sent_ms = monotonic_ms();
}

typedef struct {
    sigsift_result result;
    unsigned unread;
} outcome;

static void send_verdict(pool *p, const scan_job *j, const outcome *of, uint8_t flags,
                         bool may_wait)
{
    const sigsift_result *result = &of->result;
    link_header header = {LINK_VERDICT,
                          flags,
                          (uint8_t)result->verdict,
                          (uint8_t)result->cause,
                          .unread = of->unread,
                          .id = j->request.id,
                          .counters = result->counters};
    result_form form = j->request.flags & SCAN_EXPLAIN ? RESULT_EXPLAINED : RESULT_PLAIN;
    json_t *finding = result->verdict == SIGSIFT_CLEAN ? NULL : result_to_json(result, NULL, form);
    add_yara_labels(finding, result, p->db);
    pthread_mutex_lock(&p->output_lock);
    link_send_json(&p->output, header, finding);
    if (++p->unsent >= VERDICTS_AT_ONCE || !may_wait)
        flush_output(p);
    pthread_mutex_unlock(&p->output_lock);
    json_decref(finding);
}

static bool is_overdue(const scan_job *j)
{
    return j->request.deadline_ms && monotonic_ms() >= j->request.deadline_ms;
}

static bool keep_going(void *user)
{
    scan_thread *t = user;
    t->hang_ms = MAX(t->hang_ms, monotonic_ms() + t->of->patience_ms);
    return !t->is_cancelled && !is_overdue(t->current);
}

/* A spare works only when it has been called, and only for an owner with nothing running. */
static queue_item *take_item_for(const scan_thread *t)
{
    pool *p = t->of;
    if (!t->is_spare)
        return fair_queue_take(&p->queue, false);
    queue_item *item = p->spares_are_called ? fair_queue_take(&p->queue, true) : NULL;
    p->spares_are_called = item != NULL;
    return item;
}

static bool nothing_waits(void *user)
{
    pool *p = user;
    pthread_mutex_lock(&p->lock);
    bool is_idle = p->queue.waiting == 0;
    pthread_mutex_unlock(&p->lock);
    return is_idle;
}

/* A thread that is called away by a job comes back to help afterwards. */
static void help_or_sleep(scan_thread *t)
{
    pool *p = t->of;
    uint64_t calls = p->calls_for_help;
    if (t->is_spare || t->calls_answered == calls) {
        pthread_cond_wait(t->is_spare ? &p->spare_work : &p->regular_work, &p->lock);
        return;
    }
    pthread_mutex_unlock(&p->lock);
    if (!sigsift_scratch_help(t->scratch, nothing_waits, p))
        t->calls_answered = calls;
    pthread_mutex_lock(&p->lock);
}

static scan_job *wait_for_job(scan_thread *t)
{
    pool *p = t->of;
    queue_item *item;
    while (!(item = take_item_for(t)))
        help_or_sleep(t);
    p->running++;
    t->is_cancelled = false;
    t->hang_ms = UINT64_MAX;
    return t->current = CONTAINER_OF(item, scan_job, queued);
}

static outcome scan(scan_thread *t, const scan_job *j)
{
    /* libyara gives no sign of life while it works, and may take all the time that a file has. */
    struct stat status;
    uint64_t for_size_ms = stat_fd(j->fd, &status) ? (uint64_t)status.st_size / 1000 : 0;
    t->hang_ms = monotonic_ms() + t->of->patience_ms + for_size_ms;

    sigsift_request request = {j->path, j->request.flags & SCAN_ALL,
                               j->request.flags & SCAN_EXPLAIN, keep_going, t};
    outcome came = {{SIGSIFT_INCOMPLETE, SIGSIFT_CAUSE_CANCELLED}};
    if (!is_overdue(j)) {
        came.result = *sigsift_scan_fd(t->scratch, j->fd, &request);
        came.unread = sigsift_scratch_unread(t->scratch);
    }
    if (came.result.cause == SIGSIFT_CAUSE_CANCELLED && is_overdue(j)) {
        came.result.cause = SIGSIFT_CAUSE_TIME_LIMIT;
        came.result.reason = "the request's time ran out";
        came.unread = SIGSIFT_UNREAD_TOO_SLOW;
    }
    return came;
}

static void *serve(void *argument)
{
    scan_thread *t = argument;
    pool *p = t->of;
    for (;;) {
        pthread_mutex_lock(&p->lock);
        scan_job *j = wait_for_job(t);
        pthread_mutex_unlock(&p->lock);

        outcome came = scan(t, j);

        pthread_mutex_lock(&p->lock);
        bool more_will_follow = !list_is_empty(&j->queued.owner->waiting);
        t->current = NULL;
        fair_queue_done(&p->queue, &j->queued);
        pthread_mutex_unlock(&p->lock);
        send_verdict(p, j, &came, 0, more_will_follow);
        p->running--;
        close(j->fd);
        free(j);
    }
    return NULL;
}

bool pool_start(pool *p)
{
    for (size_t i = 0; i < p->thread_count; i++) {
        pthread_t thread;
        if (pthread_create(&thread, NULL, serve, &p->threads[i]) != 0)
            return false;
    }
    return true;
}

void pool_add(pool *p, const link_header *request, slice path, int fd)
{
    scan_job *j = must_have(calloc(1, sizeof *j + path.length + 1));
    j->request = *request;
    j->fd = fd;
    memcpy(j->path, path.text, path.length);
    pthread_mutex_lock(&p->lock);
    fair_queue_add(&p->queue, &j->queued, request->owner, (job_priority)request->priority);
    pthread_mutex_unlock(&p->lock);
}

void pool_cancel(pool *p, uint64_t owner)
{
    static const outcome cancelled = {
        {SIGSIFT_INCOMPLETE, SIGSIFT_CAUSE_CANCELLED, "the scan was cancelled"},
        SIGSIFT_UNREAD_INTERRUPTED};
    pthread_mutex_lock(&p->lock);
    for (queue_item *item; (item = fair_queue_take_from(&p->queue, owner));) {
        scan_job *j = CONTAINER_OF(item, scan_job, queued);
        fair_queue_done(&p->queue, item);
        send_verdict(p, j, &cancelled, 0, true);
        close(j->fd);
        free(j);
    }
    for (scan_thread *t = p->threads; t < p->threads + p->thread_count; t++) {
        if (t->current && t->current->request.owner == owner)
            t->is_cancelled = true;
    }
    pthread_mutex_unlock(&p->lock);
}

/* A thread cannot be stopped, so the whole process goes, having named the file. */
static void exit_if_hung(pool *p, uint64_t now)
{
    static const outcome hung = {
        {SIGSIFT_ERROR, SIGSIFT_CAUSE_FAILURE, "the scanner hung on this file"}};
    for (const scan_thread *t = p->threads; t < p->threads + p->thread_count; t++) {
        if (t->current && now > t->hang_ms) {
            send_verdict(p, t->current, &hung, VERDICT_HUNG, false);
            _exit(1);
        }
    }
}

static void trim_if_worth_it(pool *p)
{
    uint64_t work_ms = clock_ns(CLOCK_PROCESS_CPUTIME_ID) / 1000000;
    if (work_ms < p->work_at_last_trim_ms + WORK_BETWEEN_TRIMS_MS)
        return;
    p->work_at_last_trim_ms = work_ms;
    sigsift_db_trim(p->db);
}

int pool_dispatch(pool *p)
{
    uint64_t now = monotonic_ms();
    pthread_mutex_lock(&p->lock);
    exit_if_hung(p, now);
    size_t waiting = p->queue.waiting;
    bool is_busy = waiting || p->running;
    if (!fair_queue_has_unserved(&p->queue))
        p->unserved_since_ms = 0;
    else if (!p->unserved_since_ms)
        p->unserved_since_ms = now;
    bool call_spares = p->unserved_since_ms && now - p->unserved_since_ms >= TICK_MS;
    if (call_spares) {
        p->spares_are_called = true;
        p->unserved_since_ms = now;
    }
    pthread_mutex_unlock(&p->lock);
    if (waiting == 1)
        pthread_cond_signal(&p->regular_work);
    else if (waiting > 1)
        pthread_cond_broadcast(&p->regular_work);
    if (call_spares)
        pthread_cond_broadcast(&p->spare_work);

    pthread_mutex_lock(&p->output_lock);
    if (is_busy && now >= p->last_sent_ms + ALIVE_MS)
        link_send(&p->output, (link_header){.type = LINK_ALIVE}, slice_of(""));
    if (p->output.output.count && (!waiting || now >= p->last_sent_ms + TICK_MS))
        flush_output(p);
    pthread_mutex_unlock(&p->output_lock);
    if (!is_busy)
        trim_if_worth_it(p);
    if (waiting)
        return TICK_MS;
    return is_busy ? ALIVE_MS / 4 : -1;
}
