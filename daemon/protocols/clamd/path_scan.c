/*
 * Scans a path for a clamd client. Files are opened a batch at a time, off the loop, and with the
 * client's own rights, so the daemon's privileges give a client nothing.
 */
#include <assert.h>
#include <errno.h>

#include "base/io.h"
#include "daemon/common/file_walk.h"
#include "daemon/net/impersonate.h"
#include "daemon/protocols/clamd/clamd.h"

enum { FILES_AT_ONCE = 16 };

typedef struct {
    job scan;
    char *failure; /* If it could not be opened. */
    refusal_kind refusal;
} path_file;

struct path_scan {
    list link;
    clamd_frame frame;
    path_scan_mode mode;
    const peer *opener; /* With whose rights the files are opened. */
    char *path;
    file_walk walk;
    uv_work_t work;
    path_file *opened[FILES_AT_ONCE];
    size_t opened_count;
    size_t batch_size;
    bool has_walked_all;
    bool is_opening;
    size_t being_scanned;
    bool has_replied;
    bool is_settled;          /* Its one record has been sent. */
    path_file *first_failure; /* Held back where only one record may be sent. */
};

static char *describe_failure(const walked_file *file, bool is_top)
{
    if (file->error_number == 0)
        return copy_text("Not supported file type");
    if (file->error_number == EACCES && !is_top)
        return copy_text("Access denied.");
    return format_text("File path check failure: %s.", strerror(file->error_number));
}

static void add_file(path_scan *s, const char *path, int fd, char *failure)
{
    path_file *file = s->opened[s->opened_count++] = NEW(path_file);
    *file = (path_file){{.fd = fd, .path = copy_text(path)}};
    file->failure = failure;
    file->refusal = REFUSED_UNREADABLE_PATH;
}

static void open_batch(uv_work_t *work)
{
    path_scan *s = CONTAINER_OF(work, path_scan, work);
    saved_identity self;
    if (!impersonate(s->opener, &self)) {
        add_file(s, s->path, -1,
                 copy_text("Access denied. The daemon cannot act as this user; send the file with "
                           "--fdpass or --stream."));
        s->opened[0]->refusal = REFUSED_FOREIGN_PATH;
        s->has_walked_all = true;
        return;
    }
    for (walked_file file; s->opened_count < s->batch_size && !s->has_walked_all;) {
        bool is_top = !s->walk.has_begun;
        s->has_walked_all = !file_walk_next(&s->walk, &file);
        if (!s->has_walked_all)
            add_file(s, file.path, file.fd, file.fd < 0 ? describe_failure(&file, is_top) : NULL);
    }
    stop_impersonating(&self);
}

static void free_file(path_file *file)
{
    if (!file)
        return;
    job_release(&file->scan);
    free(file->failure);
    free(file);
}

static void reply_about(path_scan *s, const path_file *file)
{
    s->has_replied = true;
    if (file->failure)
        clamd_reply_error(&s->frame, file->scan.path, file->failure);
    else
        clamd_reply_finding(&s->frame, &file->scan, s->mode.every_signature);
}

/* Takes the file. In a session, clients expect exactly one record for each command. */
static void conclude_file(path_scan *s, path_file *file)
{
    bool is_hit = file->scan.result.verdict == SIGSIFT_INFECTED;
    bool is_failure = !is_hit && (file->failure || !clamd_lets_through(&s->frame, &file->scan));
    bool in_session = s->frame.id != 0;
    if (is_failure && in_session && !s->first_failure) {
        s->first_failure = file;
        return;
    }
    bool deserves_reply = is_hit || (is_failure && !in_session);
    if (deserves_reply && !s->is_settled)
        reply_about(s, file);
    s->is_settled |= is_hit && s->mode.stops_at_hit;
    free_file(file);
}

static void finish(path_scan *s)
{
    assert(!s->is_opening);
    assert(s->being_scanned == 0);
    connection *c = s->frame.to;
    if (!s->has_replied && s->first_failure)
        reply_about(s, s->first_failure);
    else if (!s->has_replied && !c->is_closed)
        clamd_reply_ok(&s->frame, s->path);
    free_file(s->first_failure);
    list_remove(&s->link);
    file_walk_end(&s->walk);
    free(s->path);
    free(s);
    connection_release(c);
}

static void on_opened(uv_work_t *work, int status);

static void advance(path_scan *s)
{
    connection *c = s->frame.to;
    if (s->is_opening)
        return;
    bool wants_more = !s->has_walked_all && !s->is_settled && !c->is_closed;
    if (!wants_more) {
        if (s->being_scanned == 0)
            finish(s);
        return;
    }
    /* A connection without room still scans one file at a time. */
    bool has_room = connection_has_room(c);
    bool is_scanning_enough = s->being_scanned > (has_room ? FILES_AT_ONCE : 0);
    if (is_scanning_enough || connection_is_output_full(c))
        return;
    s->is_opening = true;
    s->batch_size = has_room ? FILES_AT_ONCE : 1;
    uv_queue_work(c->net->loop, &s->work, open_batch, on_opened);
}

static void on_scanned(void *request, job *j)
{
    path_scan *s = request;
    path_file *file = CONTAINER_OF(j, path_file, scan);
    connection_release(s->frame.to);
    s->being_scanned--;
    conclude_file(s, file);
    advance(s);
}

static void count_refusal(path_scan *s, const path_file *file)
{
    char *detail = format_text("%s: %s", file->scan.path, file->failure);
    connection_count_refusal(s->frame.to, file->refusal, detail);
    free(detail);
}

static void on_opened(uv_work_t *work, int status)
{
    (void)status;
    path_scan *s = CONTAINER_OF(work, path_scan, work);
    for (size_t i = 0; i < s->opened_count; i++) {
        path_file *file = s->opened[i];
        if (file->failure)
            count_refusal(s, file);
        if (file->failure || s->frame.to->is_closed) {
            conclude_file(s, file);
        } else {
            s->being_scanned++;
            submit_scan(s->frame.to, &file->scan, on_scanned, s);
        }
    }
    s->opened_count = 0;
    s->is_opening = false;
    advance(s);
}

void path_scan_start(const clamd_frame *frame, slice path, path_scan_mode mode, list *active)
{
    while (path.length > 1 && path.text[path.length - 1] == '/')
        path.length--;
    path_scan *s = NEW(path_scan);
    *s = (path_scan){
        .frame = *frame, .mode = mode, .path = must_have(strndup(path.text, path.length))};
    file_walk_begin(&s->walk, s->path);
    const connection *c = frame->to;
    s->opener = c->who.is_remote ? &c->net->named->tcp_user : &c->who;
    s->walk.is_for_other_user = is_other_user(&c->who);
    list_append(active, &s->link);
    connection_hold(frame->to);
    advance(s);
}

void path_scans_continue(list *active)
{
    LIST_EACH (path_scan, s, active, link)
        advance(s);
}
