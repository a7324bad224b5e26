#include "daemon/supervisor/supervisor.h"

#include <errno.h>

#include "base/io.h"
#include "daemon/common/display.h"
#include "daemon/work/log.h"

enum {
    CRASHES_THAT_CONVICT = 3, /* The first may be another file's doing, and one may be chance. */
    MOST_FALSE_STARTS = 10,
    SILENCE_CHECK_MS = 1000,
    LONGEST_SILENCE_MS = 15000,
};

static void start_loading(supervisor *s);

static void finish_job(supervisor *s, job *j)
{
    list_remove(&j->step.link);
    s->job_count--;
    if (s->on_trial == j)
        s->on_trial = NULL;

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

void supervisor_dispatch(supervisor *s)
{
    scanner_process *p = s->serving;
    if (p && !s->on_trial && !list_is_empty(&s->suspects) && p->job_count == 0)
        scanner_send(p, s->on_trial = LIST_FIRST_ITEM(&s->suspects, job, step.link));
    while (p && !s->on_trial && list_is_empty(&s->suspects) && !list_is_empty(&s->waiting))
        scanner_send(p, LIST_FIRST_ITEM(&s->waiting, job, step.link));
    LIST_EACH (scanner_process, each, &s->processes, link) {
        if (each->wire.output.count)
            scanner_flush(each);
    }
    if (s->job_count && !uv_is_active((uv_handle_t *)&s->silence))
        start_timer(&s->silence, check_for_silence, SILENCE_CHECK_MS);
}

static void tell_waiters(list *waiters, bool ok, json_t *notes, const json_t *facts)
{
    json_t *outcome = must_have(json_pack("{sbsO}", "ok", ok, "diagnostics", notes));
    if (ok)
        put_number(outcome, "signatures", get_number(facts, "signatures"));
    LIST_EACH (reload_waiter, waiter, waiters, link) {
        list_remove(&waiter->link);
        waiter->on_done(waiter, outcome);
    }
    json_decref(outcome);
}

/* `error` is NULL if the files on disk were loaded. */
static void conclude_load(supervisor *s, const char *error, json_t *notes)
{
    s->loading = NULL;
    s->false_starts = 0;
    s->reload_time_ns = clock_ns(CLOCK_REALTIME);
    replace_text(&s->reload_error, error ? copy_text(error) : NULL);
    s->counted->loads++;
    s->counted->failed_loads += error != NULL;
    tell_waiters(&s->reload_waiters, !error, notes, s->facts);
    if (!s->serving) {
        fail_jobs(s, &s->suspects, SIGSIFT_CAUSE_FAILURE,
                  "no scanner could be started; see the daemon's log");
        fail_jobs(s, &s->waiting, SIGSIFT_CAUSE_FAILURE,
                  "no scanner could be started; see the daemon's log");
    }
    text_list failure = {0};
    if (error && s->serving)
        PUSH(&failure,
             format_text("the new signatures were refused; the last good %lu keep serving",
                         get_number(s->facts, "signatures")));
    else if (error && s->facts)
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

static void on_ready(scanner_process *p)
{
    supervisor *s = p->user;
    scanner_process *previous = s->serving;
    s->serving = p;
    s->sources_stamp = p->sources_stamp;
    s->signature_set = p->signature_set;
    json_decref(s->facts);
    s->facts = json_incref(p->facts);
    retire_if_idle(s, previous);

    uint64_t count = get_number(p->facts, "signatures");
    uint64_t skipped = get_number(p->facts, "skipped");
    log_line(LOG_INFO, "loaded %lu signature%s%s", count, plural(count),
             get_flag(p->facts, "from_cache") ? " from the cache" : "");
    if (skipped)
        log_line(LOG_INFO, "skipped %lu; `sigsift status` says why", skipped);
    text_list sources = describe_sources(json_object_get(p->facts, "sources"));
    for (size_t i = 0; i < sources.count; i++)
        log_line(LOG_INFO, "  %s", sources.items[i]);
    text_list_free(&sources);
    if (s->counted->loads == 0 && !get_number(json_object_get(p->facts, "sandbox"), "landlock"))
        log_line(LOG_NOTICE, "the scanner's sandbox lacks Landlock, which is not available here");
    warnings_review_scanner(s->standing, p->facts);
    warnings_append_to(s->standing, p->notes);
    conclude_load(s, p->first_error, p->notes);
}

static void on_verdict(scanner_process *p, job *j, const sigsift_counters *counters)
{
    supervisor *s = p->user;
    metrics_add_counters(s->counted, counters);
    finish_job(s, j);
    retire_if_idle(s, p);
}

static void recover_jobs(supervisor *s, scanner_process *p)
{
    LIST_EACH (job, j, &p->jobs, step.link) {
        if (s->on_trial == j)
            s->on_trial = NULL;
        if (p->named_culprit) {
            list_append(j->crashes ? &s->suspects : &s->waiting, &j->step.link);
        } else if (++j->crashes < CRASHES_THAT_CONVICT) {
            list_append(&s->suspects, &j->step.link);
        } else {
            job_fail(j, SIGSIFT_CAUSE_FAILURE, "the scanner crashed or hung on this file");
            finish_job(s, j);
        }
    }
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
    /* A signal to the whole group ends a scanner that has not yet got round to ignoring it. */
    if (p == s->loading && !p->has_begun && ++s->false_starts < MOST_FALSE_STARTS) {
        s->next_load.accepts_losses |= s->load.accepts_losses;
        s->next_load.feeds_are_current |= s->load.feeds_are_current;
        start_loading(s);
        return;
    }
    if (p == s->loading) {
        const char *error = p->first_error
                                ? p->first_error
                                : "the scanner process died while loading the signatures";
        if (!p->first_error) {
            log_line(LOG_ERR, "%s", error);
            append_json(p->notes, json_text(error));
        }
        s->sources_stamp = p->sources_stamp;
        /* With nothing serving, a death without a cause, or without leave to use the cache, is
         * worth another try. */
        if (!s->serving && s->facts && (!p->first_error || !s->load.allows_stale) &&
            ++s->restarts_in_a_row < CRASHES_THAT_CONVICT)
            start_loading(s);
        else
            conclude_load(s, error, p->notes);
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
    json_t *notes = must_have(json_pack("[o]", json_text(error)));
    log_line(LOG_ERR, "%s", error);
    conclude_load(s, error, notes);
    json_decref(notes);
    free(error);
}

static void refuse_everything(supervisor *s)
{
    static const char reason[] = "the daemon is shutting down";
    fail_jobs(s, &s->suspects, SIGSIFT_CAUSE_CANCELLED, reason);
    fail_jobs(s, &s->waiting, SIGSIFT_CAUSE_CANCELLED, reason);
    json_t *notes = must_have(json_pack("[s]", reason));
    list_append_all(&s->reload_waiters, &s->next_reload_waiters);
    tell_waiters(&s->reload_waiters, false, notes, NULL);
    json_decref(notes);
}

void supervisor_start(supervisor *s)
{
    list *lists[] = {&s->processes, &s->waiting, &s->suspects, &s->reload_waiters,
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
    json_decref(s->facts);
    free(s->reload_error);
    text_list_free(&s->feeds);
}

void supervisor_submit(supervisor *s, job *j)
{
    j->id = ++s->last_id;
    j->submitted_ns = clock_ns(CLOCK_MONOTONIC);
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

void supervisor_accept_losses(supervisor *s)
{
    s->next_load.accepts_losses = true;
}

void supervisor_set_feeds(supervisor *s, text_list names)
{
    text_list_free(&s->feeds);
    s->feeds = names;
    s->next_load.feeds_are_current = true;
}

void supervisor_reload(supervisor *s, reload_waiter *waiter)
{
    /* A load that is under way may already have read the files that the caller has just changed. */
    if (waiter)
        list_append(&s->next_reload_waiters, &waiter->link);
    if (s->is_stopping)
        refuse_everything(s);
    else if (s->loading)
        s->must_reload_again = true;
    else
        start_loading(s);
}
