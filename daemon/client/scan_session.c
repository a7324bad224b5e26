#include "daemon/client/scan_session.h"

#include <assert.h>
#include <fcntl.h>
#include <poll.h>

#include "base/io.h"

enum { MOST_UNANSWERED = 128, REQUESTS_AT_ONCE = 32, PROGRESS_MS = 100 };

/* A daemon listens before it loads its signatures, so this need not cover the loading. */
enum { RESTART_MS = 15000, MOST_FRUITLESS_RECONNECTS = 3 };

static sent_file *file_of(scan_session *s, uint64_t id)
{
    return &s->files[id % SCAN_BACKLOG];
}

static void show_answered(scan_session *s)
{
    for (; s->next_to_show < s->next_id; s->next_to_show++) {
        sent_file *file = file_of(s, s->next_to_show);
        if (file->fd < 0)
            show_result(&s->out, file->path, file->size, file->finding);
        else if (session_goes_on(s))
            break;
        else if (!*s->is_interrupted)
            show_failure(&s->out, file->path,
                         s->refusal ? s->refusal : "the daemon went away before it answered");
        close_fd(&file->fd);
        free(file->path);
        free(file->request);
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
    return is_in_ring && file_of(s, id)->fd >= 0;
}

/* While a pager or a slow pipe held us up, the daemon may have closed the idle connection. */
static void note_refusal(scan_session *s, const json_t *reply)
{
    const char *error = get_text(reply, "error");
    if (!*error)
        error = "what answered on the socket is not sigsiftd";
    s->is_cut_off = true;
    if (strcmp(get_text(reply, "code"), "timeout") != 0)
        replace_text(&s->refusal, copy_text(error));
}

static void on_reply(scan_session *s, slice line)
{
    uint64_t id;
    json_t *reply = NULL;
    if (!is_plainly_clean(line, &id)) {
        reply = parse_object(line);
        id = json_object_get(reply, "verdict") ? get_number(reply, "id") : UINT64_MAX;
    }
    if (s->awaits_greeting && json_object_get(reply, "protocol")) {
        s->awaits_greeting = false;
        json_decref(reply);
        return;
    }
    bool is_expected = awaits_answer(s, id);
    if (!is_expected)
        note_refusal(s, reply);
    /* A daemon that is stopping hands its files back, and then closes the connection. */
    if (!is_expected || (get_flag(reply, "retry") && s->may_reconnect)) {
        json_decref(reply);
        return;
    }
    file_of(s, id)->finding = reply;
    close_fd(&file_of(s, id)->fd);
    s->unanswered--;
    s->reconnects = 0;
}

static void receive(scan_session *s)
{
    channel_status status = channel_fill(&s->wire);
    for (slice line; channel_take_line(&s->wire, '\n', &line);)
        on_reply(s, line);
    s->is_cut_off |= status != CHANNEL_OK && status != CHANNEL_WOULD_BLOCK;
}

static void send_file(scan_session *s, const sent_file *file)
{
    channel_attach_fd(&s->wire, file->fd, false);
    must(buffer_append(&s->wire.output, file->request, strlen(file->request)));
    s->unsent++;
}

void session_begin(scan_session *s)
{
    fcntl(s->wire.fd, F_SETFL, O_NONBLOCK);
    s->is_cut_off = false;
    s->awaits_greeting = true;
    ask_for_unblocking(&s->wire);
    while (s->awaits_greeting && !s->is_cut_off && session_goes_on(s)) {
        poll(&(struct pollfd){s->wire.fd, POLLIN, 0}, 1, PROGRESS_MS);
        receive(s);
    }
}

static bool reconnect(scan_session *s)
{
    if (!s->may_reconnect || s->refusal || ++s->reconnects > MOST_FRUITLESS_RECONNECTS)
        return false;
    channel_close(&s->wire);
    fflush(stdout);
    if (!await_daemon(s->call, &s->wire, RESTART_MS))
        return false;
    session_begin(s);
    for (uint64_t id = s->next_to_show; id < s->next_id; id++) {
        if (awaits_answer(s, id))
            send_file(s, file_of(s, id));
    }
    return true;
}

static void exchange(scan_session *s, bool waits)
{
    if (s->is_cut_off && !reconnect(s)) {
        s->is_broken = true;
        return;
    }
    s->unsent = 0;
    bool is_blocked = channel_flush(&s->wire) == CHANNEL_WOULD_BLOCK;
    if (waits) {
        struct pollfd socket = {s->wire.fd, (short)(POLLIN | (is_blocked ? POLLOUT : 0)), 0};
        if (poll(&socket, 1, PROGRESS_MS) == 0)
            fflush(stdout);
    }
    receive(s);
    show_answered(s);
}

static bool is_full(const scan_session *s)
{
    return s->unanswered >= MIN(MOST_UNANSWERED, s->descriptor_limit / 4) ||
           s->next_id - s->next_to_show >= SCAN_BACKLOG;
}

static sent_file *add_file(scan_session *s, const char *path)
{
    while (session_goes_on(s) && is_full(s))
        exchange(s, true);
    show_answered(s);
    assert(s->next_id - s->next_to_show < SCAN_BACKLOG);
    sent_file *file = file_of(s, s->next_id++);
    *file = (sent_file){.path = copy_text(path), .fd = -1};
    return file;
}

/* The result is to be freed. */
static char *request_for(const scan_session *s, const file_to_send *file, uint64_t id)
{
    bool has_options = s->all || s->explain || s->quarantines;
    if (!has_options && needs_no_escapes(file->label))
        return format_text("{\"v\":1,\"command\":\"scan\",\"id\":%lu,\"path\":\"%s\"}\n", id,
                           file->label);
    json_t *request = new_request("scan");
    put_number(request, "id", id);
    put_path(request, file->label);
    put_flag(request, "all", s->all);
    put_flag(request, "explain", s->explain);
    put_flag(request, "quarantine", s->quarantines && !file->is_stream);
    buffer line = {0};
    append_json_line(&line, request);
    PUSH(&line, 0);
    json_decref(request);
    return (char *)line.items;
}

void session_scan(scan_session *s, const file_to_send *file)
{
    sent_file *sent = add_file(s, file->path);
    sent->request = request_for(s, file, s->next_id - 1);
    sent->fd = file->fd;
    sent->size = file->size;
    s->unanswered++;
    send_file(s, sent);
    if (s->unsent >= REQUESTS_AT_ONCE && session_goes_on(s))
        exchange(s, false);
}

void session_fail(scan_session *s, const char *path, const char *reason)
{
    add_file(s, path)->finding = error_finding(reason);
}

void session_finish(scan_session *s)
{
    while (session_goes_on(s) && s->unanswered)
        exchange(s, true);
    show_answered(s);
}
