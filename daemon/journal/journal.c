#include "daemon/journal/journal.h"

#include <assert.h>
#include <errno.h>

#include "base/io.h"
#include "daemon/common/display.h"
#include "daemon/work/log.h"

enum { RETRY_MS = 500 };

static void describe_denial(const job *j, json_t *event)
{
    put_text(event, "origin", "access");
    put_flag(event, "denied", true);
    put_number(event, "pid", j->denial.pid);
    put_text(event, "program", j->denial.program);
    if (j->denial.repeats)
        put_number(event, "repeats", j->denial.repeats);
}

/* It has no evidence, which is for the one who asked and may hold the file's bytes. */
static json_t *event_of(const job *j)
{
    json_t *event = must_have(json_object());
    put_number(event, "seq", j->event.seq);
    put_text(event, "time", show_time(clock_ns(CLOCK_REALTIME)).text);
    put_path(event, j->path);
    must(json_object_update_new(event, result_to_json(&j->result, &j->storage, RESULT_FOR_EVENT)) ==
         0);
    put_quarantine_outcome(event, j);
    if (j->origin.kind == ORIGIN_DENIAL)
        describe_denial(j, event);
    else
        put_text(event, "origin", job_is_watched(j) ? "watch" : "request");
    if (j->origin.uid >= 0)
        put_number(event, "uid", (uint64_t)j->origin.uid);
    return event;
}

static void log_event(const job *j, const json_t *event)
{
    char *text = describe_finding(event);
    int priority = j->result.verdict == SIGSIFT_INFECTED ? LOG_WARNING : LOG_NOTICE;
    if (j->origin.kind != ORIGIN_CLIENT)
        log_line(priority, "%s", text);
    else if (j->origin.uid >= 0)
        log_line(priority, "for user %ld: %s", j->origin.uid, text);
    else
        log_line(priority, "for a TCP client: %s", text);
    free(text);
}

static void serve_reader(task *t);

static void wake_followers(journal *j)
{
    list woken;
    list_init(&woken);
    list_append_all(&woken, &j->followers);
    LIST_EACH (task, reader, &woken, link) {
        list_remove(&reader->link);
        serve_reader(reader);
    }
}

static void log_write_state(const journal *j, int error)
{
    if (error)
        log_line(LOG_ERR, "writing the journal in %s: %s", j->file.folder, strerror(error));
    else
        log_line(LOG_NOTICE, "writing the journal in %s: it works again", j->file.folder);
}

/* Writes the first events that fit in one segment, with one sync for all. */
static bool commit_some(journal *j)
{
    buffer lines = {0};
    json_t *events = must_have(json_array());
    LIST_EACH (job, next, &j->unwritten, step.link) {
        if (lines.count > j->file.segment_limit / 4)
            break;
        next->event.seq = j->file.last_seq + 1 + json_array_size(events);
        json_t *event = event_of(next);
        append_json_line(&lines, event);
        append_json(events, event);
    }
    int error = journal_file_append(&j->file, &lines, json_array_size(events)) ? 0 : errno;
    if (error != j->error)
        log_write_state(j, error);
    j->error = error;
    j->last_seq = j->file.last_seq;
    size_t written = error ? 0 : json_array_size(events);
    for (size_t i = 0; i < written; i++) {
        job *done = LIST_FIRST_ITEM(&j->unwritten, job, step.link);
        log_event(done, json_array_get(events, i));
        list_remove(&done->step.link);
        job_advance(done);
    }
    json_decref(events);
    VECTOR_FREE(&lines);
    return !error;
}

static void on_retry(uv_timer_t *timer);

static void commit(journal *j)
{
    uint64_t before = j->file.last_seq;
    while (!list_is_empty(&j->unwritten) && commit_some(j))
        continue;
    LIST_EACH (job, refused, &j->unwritten, step.link) {
        refused->event.seq = 0;
        refused->event.waited_for_disk = true;
        if (job_is_watched(refused) && !j->is_draining)
            continue;
        list_remove(&refused->step.link);
        job_advance(refused);
    }
    if (!list_is_empty(&j->unwritten))
        start_timer(&j->retry, on_retry, RETRY_MS);
    if (j->file.last_seq != before || j->is_draining)
        wake_followers(j);
}

static void on_retry(uv_timer_t *timer)
{
    journal *j = CONTAINER_OF(timer, journal, retry);
    commit(j);
    wake_followers(j);
}

static void after_batch(mailbox *box)
{
    commit(CONTAINER_OF(box, journal, thread.inbox));
}

/* It is written with the rest of its batch. */
static void accept_job(void *part, job *recorded)
{
    journal *j = part;
    list_append(&j->unwritten, &recorded->step.link);
}

station journal_station(journal *j)
{
    return (station){&j->thread.inbox, accept_job, j};
}

static void deliver(task *t)
{
    journal_reader *reader = CONTAINER_OF(t, journal_reader, step);
    reader->on_lines(reader);
}

static void serve_reader(task *t)
{
    journal_reader *reader = CONTAINER_OF(t, journal_reader, step);
    journal *j = reader->of;
    assert(mailbox_is_mine(&j->thread.inbox));
    reader->lost = journal_file_read(&j->file, &reader->cursor, &reader->lines);
    reader->is_at_end = reader->cursor.after >= j->file.last_seq;
    bool came_back_empty = reader->lines.count == 0 && reader->lost == 0;
    bool cannot_go_on = reader->is_at_end || reader->cursor.is_stuck;
    bool may_wait = reader->follows && !j->is_draining;
    if (reader->cursor.is_stuck && !reader->is_at_end)
        start_timer(&j->retry, on_retry, RETRY_MS);
    if (came_back_empty && cannot_go_on && may_wait)
        list_append(&j->followers, &t->link);
    else
        mailbox_post(j->main, t, deliver);
}

void journal_read(journal *j, journal_reader *reader)
{
    reader->of = j;
    reader->lines.count = 0;
    mailbox_post(&j->thread.inbox, &reader->step, serve_reader);
}

static void withdraw(task *t)
{
    journal_reader *reader = CONTAINER_OF(t, journal_reader, withdrawal);
    journal *j = reader->of;
    LIST_EACH (task, follower, &j->followers, link) {
        if (follower == &reader->step) {
            list_remove(&follower->link);
            mailbox_post(j->main, follower, deliver);
        }
    }
    mailbox_post(j->main, t, reader->on_withdrawn);
}

void journal_withdraw(journal_reader *reader, task_fn *on_withdrawn)
{
    reader->on_withdrawn = on_withdrawn;
    mailbox_post(&reader->of->thread.inbox, &reader->withdrawal, withdraw);
}

bool journal_start(journal *j, const char *state_dir, uint64_t size_limit, mailbox *main,
                   problem *why)
{
    char *folder = format_text("%s/journal", state_dir);
    bool opened = journal_file_open(&j->file, folder, size_limit, why);
    free(folder);
    if (!opened) {
        journal_file_close(&j->file);
        return false;
    }
    j->main = main;
    j->last_seq = j->file.last_seq;
    list_init(&j->unwritten);
    list_init(&j->followers);
    worker_init(&j->thread);
    j->thread.inbox.after_batch = after_batch;
    uv_timer_init(&j->thread.loop, &j->retry);
    worker_start(&j->thread, "journal");
    return true;
}

static void start_draining(task *t)
{
    CONTAINER_OF(t, journal, drain)->is_draining = true;
}

void journal_drain(journal *j)
{
    mailbox_post(&j->thread.inbox, &j->drain, start_draining);
}

void journal_stop(journal *j)
{
    worker_stop(&j->thread);
    journal_file_close(&j->file);
}
