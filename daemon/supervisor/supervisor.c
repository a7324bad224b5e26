#include "daemon/supervisor/supervisor.h"

#include <assert.h>
#include <errno.h>

#include "base/io.h"
#include "daemon/common/display.h"
#include "daemon/work/log.h"

enum {
    CRASHES_BEFORE_GIVING_UP =
        3, /* The first may be another file's doing, and one may be chance. */
    MOST_FALSE_STARTS = 10,
    SILENCE_CHECK_MS = 1000,
    LONGEST_SILENCE_MS = 15000,
};

static void start_loading(supervisor *s);

static void finish_job(supervisor *s, job *j)
{
    list_remove(&j->step.link);
    assert(s->job_count > 0);
    s->job_count--;
    if (s->running_alone == j)
        s->running_alone = NULL;

    s->on_scanned(s, j);
}

static void fail_jobs(supervisor *s, list *jobs, sigsift_cause cause, const char *reason)
{
    list failing;
    list_init(&failing);
    list_append_all(&failing, jobs);
    LIST_EACH (job, j, &failing, step.link) {
        job_fail(j, cause, "%s", reason);
        finish_job(s, j);
    }
}

/* A busy scanner says so every second. One that has been stopped or wedged says nothing. */
static void check_for_silence(uv_timer_t *timer)
{
    supervisor *s = timer->data;
    uint64_t now = uv_now(s->loop);
    bool were_stopped_ourselves = now - s->silence_checked_ms > 3 * (uint64_t)SILENCE_CHECK_MS;
    s->silence_checked_ms = now;
    LIST_EACH (scanner_process, p, &s->processes, link) {
        if (were_stopped_ourselves)
            p->last_heard_ms = now;
        if (p->job_count &&
            now - p->last_heard_ms >
                MIN(LONGEST_SILENCE_MS, 1000 * s->settings->limits.scan_seconds + 2000)) {
            log_line(LOG_ERR, "the scanner process does not answer");
            scanner_stop(p);
            break;
        }
    }
    if (s->job_count)
        start_timer(timer, check_for_silence, SILENCE_CHECK_MS);
}

/* A job that was in a scanner that died must have the next one to itself. */
static void send_jobs(supervisor *s, scanner_process *p)
{
    if (list_is_empty(&s->interrupted)) {
        while (!list_is_empty(&s->waiting))
            scanner_send(p, LIST_FIRST_ITEM(&s->waiting, job, step.link));
    } else if (p->job_count == 0) {
        s->running_alone = LIST_FIRST_ITEM(&s->interrupted, job, step.link);
        scanner_send(p, s->running_alone);
    }
}

void supervisor_dispatch(supervisor *s)
{
    scanner_process *p = s->serving;
    if (p && !s->running_alone)
        send_jobs(s, p);
    LIST_EACH (scanner_process, each, &s->processes, link) {
        if (each->wire.output.count)
            scanner_flush(each);
    }
    if (s->job_count && !uv_is_active((uv_handle_t *)&s->silence))
        start_timer(&s->silence, check_for_silence, SILENCE_CHECK_MS);
}

static void tell_waiters(list *waiters, reload_outcome outcome)
{
    LIST_EACH (reload_request, waiter, waiters, link) {
        list_remove(&waiter->link);
        waiter->on_done(waiter, &outcome);
    }
}

static bool has_ever_served(const supervisor *s)
{
    return s->facts.details != NULL;
}

/* `error` is NULL if the files on disk were loaded. */
static void conclude_load(supervisor *s, const char *error, const text_list *diagnostics)
{
    s->loading = NULL;
    s->false_starts = 0;
    s->reload_time_ns = clock_ns(CLOCK_REALTIME);
    replace_text(&s->reload_error, error ? copy_text(error) : NULL);
    s->counted->loads++;
    s->counted->failed_loads += error != NULL;
    tell_waiters(&s->reload_waiters, (reload_outcome){!error, s->facts.signatures, diagnostics});
    if (!s->serving) {
        fail_jobs(s, &s->interrupted, SIGSIFT_CAUSE_FAILURE,
                  "no scanner could be started; see the daemon's log");
        fail_jobs(s, &s->waiting, SIGSIFT_CAUSE_FAILURE,
                  "no scanner could be started; see the daemon's log");
    }
    text_list failure = {0};
    if (error && s->serving)
        PUSH(&failure,
             format_text("the new signatures were refused; the last good %lu keep serving",
                         s->facts.signatures));
    else if (error && has_ever_served(s))
        PUSH(&failure, copy_text("no scanner is running, so every scan fails"));
    warnings_set(s->standing, WARNING_LOAD_FAILED, failure);
    s->on_loaded(s, s->serving != NULL);
    if (s->must_reload_again)
        start_loading(s);
}

static void retire_if_idle(supervisor *s, scanner_process *p)
{
    if (p && p != s->serving && p->job_count == 0)
        scanner_stop(p);
}

static void log_what_was_loaded(const supervisor *s)
{
    const scanner_facts *facts = &s->facts;
    log_line(LOG_INFO, "loaded %lu signature%s%s", facts->signatures, plural(facts->signatures),
             facts->is_from_cache ? " from the cache" : "");
    if (facts->skipped)
        log_line(LOG_INFO, "skipped %lu; `sigsift status` says why", facts->skipped);
    text_list sources = describe_sources(json_object_get(facts->details, "sources"));
    for (size_t i = 0; i < sources.count; i++)
        log_line(LOG_INFO, "  %s", sources.items[i]);
    text_list_free(&sources);
    if (s->counted->loads == 0 && !facts->has_landlock)
        log_line(LOG_NOTICE, "the scanner's sandbox lacks Landlock, which is not available here");
}

static void on_ready(scanner_process *p)
{
    supervisor *s = p->user;
    assert(p == s->loading);
    scanner_process *previous = s->serving;
    s->serving = p;
    s->sources_stamp = p->sources_stamp;
    json_decref(s->facts.details);
    s->facts = p->facts;
    json_incref(s->facts.details);
    retire_if_idle(s, previous);

    log_what_was_loaded(s);
    warnings_review_scanner(s->standing, p->facts.details);
    warnings_append_to(s->standing, &p->diagnostics);
    conclude_load(s, p->first_error, &p->diagnostics);
}

static void on_verdict(scanner_process *p, job *j)
{
    supervisor *s = p->user;
    finish_job(s, j);
    retire_if_idle(s, p);
}

static void recover_jobs(supervisor *s, scanner_process *p)
{
    LIST_EACH (job, j, &p->jobs, step.link) {
        if (s->running_alone == j)
            s->running_alone = NULL;
        if (p->named_culprit) {
            list_append(j->scan.crashes ? &s->interrupted : &s->waiting, &j->step.link);
        } else if (++j->scan.crashes < CRASHES_BEFORE_GIVING_UP) {
            list_append(&s->interrupted, &j->step.link);
        } else {
            job_fail(j, SIGSIFT_CAUSE_FAILURE, "the scanner crashed or hung on this file");
            finish_job(s, j);
        }
    }
}

static void load_once_more(supervisor *s)
{
    s->next_load.accepts_losses |= s->load.accepts_losses;
    s->next_load.feeds_are_current |= s->load.feeds_are_current;
    start_loading(s);
}

static void on_load_failed(supervisor *s, scanner_process *p)
{
    /* A signal to the whole group ends a scanner that has not yet got round to ignoring it. */
    if (!p->has_begun && ++s->false_starts < MOST_FALSE_STARTS) {
        load_once_more(s);
        return;
    }
    const char *error = p->first_error;
    if (!error) {
        error = "the scanner process died while loading the signatures";
        log_line(LOG_ERR, "%s", error);
        PUSH(&p->diagnostics, copy_text(error));
    }
    s->sources_stamp = p->sources_stamp;

    /* Another try may go better if this one named no cause, or was not allowed the old cache. */
    bool is_unprotected = !s->serving && has_ever_served(s);
    bool may_go_better = !p->first_error || !s->load.allows_stale;
    if (is_unprotected && may_go_better && ++s->restarts_in_a_row < CRASHES_BEFORE_GIVING_UP)
        load_once_more(s);
    else
        conclude_load(s, error, &p->diagnostics);
}

static void on_end(scanner_process *p)
{
    supervisor *s = p->user;
    list_remove(&p->link);
    bool was_serving = p == s->serving;
    if (was_serving)
        s->serving = NULL;
    if (s->is_stopping) {
        list_append_all(&s->waiting, &p->jobs);
        return;
    }
    if (p == s->loading) {
        on_load_failed(s, p);
        return;
    }
    if (was_serving || p->job_count) {
        log_line(
            LOG_ERR,
            "the scanner process ended with %zu file%s unfinished, which will be scanned again",
            p->job_count, plural(p->job_count));
        s->counted->scanner_restarts++;
    }
    recover_jobs(s, p);
    s->restarts_in_a_row = 0;
    if (!s->serving && !s->loading)
        start_loading(s);
}

static void on_reaped(scanner_process *p)
{
    supervisor *s = p->user;
    s->living_processes--;
}

static void start_loading(supervisor *s)
{
    static const scanner_events events = {on_ready, on_verdict, on_end, on_reaped};
    s->must_reload_again = false;
    list_append_all(&s->reload_waiters, &s->next_reload_waiters);
    s->load = s->next_load;
    s->load.allows_stale = !s->serving;
    s->next_load = (load_options){.remembers = s->has_state, .feeds = &s->feeds};
    s->loading = scanner_start(s->loop, s->settings, s->load, &events, s);
    if (s->loading) {
        list_append(&s->processes, &s->loading->link);
        s->living_processes++;
        return;
    }
    char *error = format_text("cannot start the scanner process: %s", strerror(errno));
    log_line(LOG_ERR, "%s", error);
    conclude_load(s, error, &(text_list){&error, 1});
    free(error);
}

static void refuse_everything(supervisor *s)
{
    char reason[] = "the daemon is shutting down";
    fail_jobs(s, &s->interrupted, SIGSIFT_CAUSE_CANCELLED, reason);
    fail_jobs(s, &s->waiting, SIGSIFT_CAUSE_CANCELLED, reason);
    list_append_all(&s->reload_waiters, &s->next_reload_waiters);
    tell_waiters(&s->reload_waiters,
                 (reload_outcome){.diagnostics = &(text_list){(char *[]){reason}, 1}});
}

void supervisor_start(supervisor *s)
{
    list *lists[] = {&s->processes, &s->waiting, &s->interrupted, &s->reload_waiters,
                     &s->next_reload_waiters};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        list_init(lists[i]);

    for (size_t i = 0; i < s->settings->feeds.count; i++)
        PUSH(&s->feeds, copy_text(s->settings->feeds.items[i].name));
    s->next_load = (load_options){.remembers = s->has_state, .feeds = &s->feeds};
    uv_timer_init(s->loop, &s->silence);
    s->silence.data = s;
    start_loading(s);
}

void supervisor_stop(supervisor *s)
{
    s->is_stopping = true;
    s->must_reload_again = false;
    LIST_EACH (scanner_process, p, &s->processes, link)
        scanner_stop(p);
    s->loading = NULL;
    refuse_everything(s);
}

void supervisor_release(supervisor *s)
{
    json_decref(s->facts.details);
    free(s->reload_error);
    text_list_free(&s->feeds);
}

void supervisor_submit(supervisor *s, job *j)
{
    j->scan.id = ++s->last_id;
    j->scan.started_ns = clock_ns(CLOCK_MONOTONIC);
    s->job_count++;
    list_append(&s->waiting, &j->step.link);
    if (s->is_stopping)
        refuse_everything(s);
    else if (!s->serving && !s->loading)
        start_loading(s);
}

void supervisor_cancel(supervisor *s, uint64_t owner)
{
    LIST_EACH (scanner_process, p, &s->processes, link) {
        if (p->job_count)
            scanner_cancel(p, owner);
    }
}

static void note_request(supervisor *s, reload_request *request)
{
    s->next_load.accepts_losses |= request->accepts_losses;
    if (request->names_feeds) {
        text_list_free(&s->feeds);
        s->feeds = request->feeds;
        s->next_load.feeds_are_current = true;
    }
    /* A load that is under way may already have read the files that the caller has just changed. */
    list_append(&s->next_reload_waiters, &request->link);
}

void supervisor_reload(supervisor *s, reload_request *request)
{
    if (request)
        note_request(s, request);
    if (s->is_stopping)
        refuse_everything(s);
    else if (s->loading)
        s->must_reload_again = true;
    else
        start_loading(s);
}
