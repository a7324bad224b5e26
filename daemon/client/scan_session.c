#include "daemon/client/scan_session.h"

#include <assert.h>
#include <fcntl.h>
#include <poll.h>

#include "base/io.h"

enum { MOST_UNANSWERED = 128, REQUESTS_AT_ONCE = 32, PROGRESS_MS = 100, LONG_PAUSE_MS = 500 };

static sent_file *file_of(scan_session *s, uint64_t id)
{
    return &s->files[id % SCAN_BACKLOG];
}

static void show_answered(scan_session *s)
{
    for (; s->next_to_show < s->next_id; s->next_to_show++) {
        sent_file *file = file_of(s, s->next_to_show);
        if (file->is_answered)
            show_result(&s->out, file->path, file->size, file->finding);
        else if (s->is_broken)
            show_failure(&s->out, file->path,
                         s->refusal ? s->refusal : "the daemon went away before it answered");
        else
            break;
        free(file->path);
        json_decref(file->finding);
    }
    show_progress(&s->out);
}

/* Parsing JSON would be much of the cost of a small file. */
static bool is_plainly_clean(slice line, uint64_t *id)
{
    return slice_take(&line, "{\"id\":") && slice_take_number(&line, id) &&
           slice_is(line, ",\"verdict\":\"clean\",\"hits\":[]}");
}

static bool awaits_answer(scan_session *s, uint64_t id)
{
    bool is_in_ring = id >= s->next_to_show && id < s->next_id;
    return is_in_ring && !file_of(s, id)->is_answered;
}

static void note_refusal(scan_session *s, const json_t *reply)
{
    const char *error = get_text(reply, "error");
    if (!*error)
        error = "what answered on the socket is not sigsiftd";
    replace_text(&s->refusal, copy_text(error));
    s->has_timed_out = strcmp(get_text(reply, "code"), "timeout") == 0;
}

static void on_reply(scan_session *s, slice line)
{
    uint64_t id;
    json_t *reply = NULL;
    if (!is_plainly_clean(line, &id)) {
        reply = parse_object(line);
        id = json_object_get(reply, "verdict") ? get_number(reply, "id") : UINT64_MAX;
    }
    if (!awaits_answer(s, id)) {
        note_refusal(s, reply);
        json_decref(reply);
        return;
    }
    file_of(s, id)->finding = reply;
    file_of(s, id)->is_answered = true;
    s->unanswered--;
}

static channel_status receive(scan_session *s)
{
    channel_status status = channel_fill(&s->wire);
    for (slice line; channel_take_line(&s->wire, '\n', &line);)
        on_reply(s, line);
    return status;
}

/* While a pager or a slow pipe held us up, the daemon may have closed the idle connection. */
static void reconnect_if_timed_out(scan_session *s)
{
    while (receive(s) == CHANNEL_OK)
        continue;
    channel fresh;
    bool has_lost_nothing = s->unanswered == s->wire.outgoing.count;
    if (!s->has_timed_out || !has_lost_nothing)
        return;
    if (!find_daemon(s->call, &fresh, &(problem){0}))
        return;
    close_fd(&s->wire.fd);
    s->wire.fd = fresh.fd;
    fcntl(s->wire.fd, F_SETFL, O_NONBLOCK);
    s->has_timed_out = false;
    replace_text(&s->refusal, NULL);
}

static void exchange(scan_session *s, bool waits)
{
    if (monotonic_ms() - s->last_sent_ms > LONG_PAUSE_MS)
        reconnect_if_timed_out(s);
    s->last_sent_ms = monotonic_ms();
    s->unsent = 0;
    bool is_blocked = channel_flush(&s->wire) == CHANNEL_WOULD_BLOCK;
    if (waits) {
        struct pollfd socket = {s->wire.fd, (short)(POLLIN | (is_blocked ? POLLOUT : 0)), 0};
        if (poll(&socket, 1, PROGRESS_MS) == 0)
            fflush(stdout);
    }
    channel_status status = receive(s);
    if (status == CHANNEL_WOULD_BLOCK)
        s->is_broken = s->refusal != NULL; /* After a refusal there is nothing to wait for. */
    else
        s->is_broken = status != CHANNEL_OK;
    show_answered(s);
}

static bool is_full(const scan_session *s)
{
    return s->unanswered >= MOST_UNANSWERED || s->next_id - s->next_to_show >= SCAN_BACKLOG;
}

static sent_file *add_file(scan_session *s, const char *path)
{
    while (!s->is_broken && is_full(s))
        exchange(s, true);
    show_answered(s);
    assert(s->next_id - s->next_to_show < SCAN_BACKLOG);
    sent_file *file = file_of(s, s->next_id++);
    *file = (sent_file){.path = copy_text(path)};
    return file;
}

void session_scan(scan_session *s, const char *path, const char *label, int fd, uint64_t size)
{
    add_file(s, path)->size = size;
    s->unanswered++;
    channel_attach_fd(&s->wire, fd, true);
    bool has_options = s->all || s->explain;
    if (!has_options && needs_no_escapes(label)) {
        PRINT(&s->wire.output, "{\"v\":1,\"command\":\"scan\",\"id\":%lu,\"path\":\"%s\"}\n",
              s->next_id - 1, label);
    } else {
        json_t *request = new_request("scan");
        put_number(request, "id", s->next_id - 1);
        put_path(request, label);
        put_flag(request, "all", s->all);
        put_flag(request, "explain", s->explain);
        append_json_line(&s->wire.output, request);
        json_decref(request);
    }
    if (++s->unsent >= REQUESTS_AT_ONCE)
        exchange(s, false);
}

void session_fail(scan_session *s, const char *path, const char *reason)
{
    sent_file *file = add_file(s, path);
    file->finding = error_finding(reason);
    file->is_answered = true;
}

void session_finish(scan_session *s)
{
    while (!s->is_broken && s->unanswered)
        exchange(s, true);
    /* It does not matter if the connection broke after the last reply. */
    if (s->unanswered == 0)
        s->is_broken = false;
    show_answered(s);
}
