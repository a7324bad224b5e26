#include "daemon/supervisor/scanner_process.h"

#include <assert.h>
#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/scanner/scanner.h"
#include "daemon/work/log.h"

static void on_handle_closed(uv_handle_t *handle)
{
    scanner_process *p = handle->data;
    if (--p->open_handles)
        return;
    channel_close(&p->wire);
    map_free(&p->by_id);
    json_decref(p->facts.details);
    text_list_free(&p->diagnostics);
    free(p->first_error);
    free(p);
}

void scanner_stop(scanner_process *p)
{
    if (p->has_ended)
        return;
    p->has_ended = true;
    if (!p->has_exited)
        uv_process_kill(&p->process, SIGKILL);
    /* Once it runs as another user we may be unable to signal it, but it ends with its input. */
    shutdown(p->wire.fd, SHUT_RDWR);
    uv_close((uv_handle_t *)&p->poll, on_handle_closed);
    p->events->on_end(p);
}

static void on_process_exit(uv_process_t *process, int64_t status, int signal_number)
{
    scanner_process *p = process->data;
    p->has_exited = true;
    p->events->on_reaped(p);
    if (signal_number && (signal_number != SIGKILL || !p->has_ended))
        log_line(LOG_ERR, "scanner process %d died: %s", process->pid, strsignal(signal_number));
    (void)status; /* Its end is noticed on the link, after its last messages. */
    uv_close((uv_handle_t *)process, on_handle_closed);
}

/* Only the fields of a result are taken, so a subverted scanner cannot forge a path or a user. */
static bool read_result(job *j, const link_header *header, slice payload)
{
    if (header->verdict > SIGSIFT_ERROR)
        return false;
    j->result = (sigsift_result){header->verdict, header->cause, .counters = header->counters};
    if (header->verdict == SIGSIFT_CLEAN)
        return payload.length == 0;
    result_from_json(parse_object(payload), &j->result, &j->storage);
    j->storage.unread = (unsigned)header->unread;
    if (header->verdict == SIGSIFT_INFECTED)
        return j->result.hit_count > 0;
    return j->result.hit_count == 0 && j->result.reason;
}

static bool is_still_to_be_sent(const scanner_process *p, int fd)
{
    for (size_t i = 0; i < p->wire.outgoing.count; i++) {
        if (p->wire.outgoing.items[i].fd == fd)
            return true;
    }
    return false;
}

static bool on_verdict(scanner_process *p, const link_header *header, slice payload)
{
    job *j = map_find_pointer(&p->by_id, header->id);
    /* To close a descriptor that is yet to be sent would free its number for another file. */
    if (!j || is_still_to_be_sent(p, j->fd) || !read_result(j, header, payload))
        return false;
    map_remove(&p->by_id, j->scan.id);
    list_remove(&j->step.link);
    p->job_count--;
    p->named_culprit |= header->flags & VERDICT_HUNG;
    j->scan.signature_set = p->facts.signature_set;
    p->events->on_verdict(p, j);
    return true;
}

static bool on_ready(scanner_process *p, const link_header *header, slice payload)
{
    json_t *said = parse_object(payload);
    if (!said)
        return false;
    uint64_t cvd_version = get_number(said, "cvd_version");
    p->facts = (scanner_facts){
        .signature_set = header->id,
        .signatures = get_number(said, "signatures"),
        .skipped = get_number(said, "skipped"),
        .is_from_cache = get_flag(said, "from_cache"),
        .reads_paths = get_flag(said, "reads_paths"),
        .has_landlock = get_number(json_object_get(said, "sandbox"), "landlock") > 0,
        .cvd_version = cvd_version,
        .built = (int64_t)get_number(said, cvd_version ? "cvd_time" : "signatures_modified"),
        .details = said,
    };
    p->is_ready = true;
    p->events->on_ready(p);
    return true;
}

static void on_note(scanner_process *p, const link_header *header, slice payload)
{
    char *text = must_have(strndup(payload.text, payload.length));
    bool is_error = header->flags == SIGSIFT_FAILURE;
    log_line(is_error ? LOG_ERR : LOG_WARNING, "%s", text);
    PUSH(&p->diagnostics, text);
    if (is_error && !p->first_error)
        p->first_error = copy_text(text);
}

/* False if the message makes no sense, or not at this point. */
static bool on_message(scanner_process *p, const link_header *header, slice payload)
{
    if (p->is_ready && header->type == LINK_VERDICT)
        return on_verdict(p, header, payload);
    if (p->is_ready)
        return header->type == LINK_ALIVE;
    switch (header->type) {
    case LINK_NOTE:
        on_note(p, header, payload);
        return true;
    case LINK_LOADING:
        p->has_begun = true;
        p->sources_stamp = header->id;
        return true;
    case LINK_READY:
        return on_ready(p, header, payload);
    default:
        return false;
    }
}

static bool receive(scanner_process *p)
{
    channel_status status = channel_fill(&p->wire);
    if (status != CHANNEL_OK)
        return status == CHANNEL_WOULD_BLOCK;
    p->last_heard_ms = uv_now(p->poll.loop);
    link_header header;
    slice payload;
    while (!p->has_ended && link_receive(&p->wire, &header, &payload)) {
        if (!on_message(p, &header, payload)) {
            log_line(LOG_ERR, "the scanner process sent nonsense");
            return false;
        }
    }
    return channel_peek(&p->wire).length <= LINK_MAX_PAYLOAD &&
           channel_unclaimed_fds(&p->wire) == 0;
}

static void on_poll(uv_poll_t *poll, int status, int events)
{
    scanner_process *p = poll->data;
    /* After an error it has died with requests unread, but its last verdicts can still be had. */
    for (size_t before = SIZE_MAX; status < 0 && !p->has_ended && p->job_count != before;) {
        before = p->job_count;
        receive(p);
    }
    if (status < 0 || ((events & UV_READABLE) && !receive(p)))
        scanner_stop(p);
    else if (events & UV_WRITABLE)
        scanner_flush(p);
}

void scanner_flush(scanner_process *p)
{
    if (p->has_ended)
        return;
    /* A failure to write shows as the end of the input, too. */
    int wanted = UV_READABLE | (channel_flush(&p->wire) == CHANNEL_WOULD_BLOCK ? UV_WRITABLE : 0);
    if (wanted != p->polled)
        uv_poll_start(&p->poll, p->polled = wanted, on_poll);
}

void scanner_send(scanner_process *p, job *j)
{
    assert(p->is_ready && !p->has_ended);
    if (p->job_count++ == 0)
        p->last_heard_ms = uv_now(p->poll.loop);
    list_append(&p->jobs, &j->step.link);
    must(map_put(&p->by_id, j->scan.id, (uintptr_t)j));
    link_header request = {LINK_SCAN, .id = j->scan.id, .owner = j->origin.owner,
                           .priority = j->origin.priority, .deadline_ms = j->origin.deadline_ms};
    if (j->lists_all)
        request.flags |= SCAN_ALL;
    if (j->explains)
        request.flags |= SCAN_EXPLAIN;
    channel_attach_fd(&p->wire, j->fd, false);
    link_send(&p->wire, request, slice_of(j->path));
}

void scanner_cancel(scanner_process *p, uint64_t owner)
{
    link_send(&p->wire, (link_header){LINK_CANCEL, .owner = owner}, slice_of(""));
}

static void send_set_up(scanner_process *p, const config *settings, load_options load)
{
    json_t *sources = must_have(json_array());
    for (size_t i = 0; i < settings->signatures.count; i++) {
        json_t *source = must_have(json_object());
        put_path(source, settings->signatures.items[i]);
        append_json(sources, source);
    }
    json_t *set_up = must_have(json_object());
    put_json(set_up, "signatures", sources);
    if (settings->state_dir)
        put_path(set_up, settings->state_dir);
    put_text(set_up, "kernel", settings->kernel);
    put_flag(set_up, "pua", settings->pua);
    put_json(set_up, "yara", yara_settings_to_json(&settings->yara));
    put_flag(set_up, "allow_stale", load.allows_stale);
    put_flag(set_up, "remembers", load.remembers);
    put_flag(set_up, "accepts_losses", load.accepts_losses);
    put_flag(set_up, "feeds_are_current", load.feeds_are_current);
    json_t *feeds = must_have(json_array());
    for (size_t i = 0; i < load.feeds->count; i++)
        append_json(feeds, json_text(load.feeds->items[i]));
    put_json(set_up, "feeds", feeds);
    put_number(set_up, "threads", settings->threads);
    put_number(set_up, "depth", settings->limits.depth);
    put_number(set_up, "members", settings->limits.members);
    put_number(set_up, "expanded_size", settings->limits.expanded_size);
    put_number(set_up, "scan_seconds", settings->limits.scan_seconds);
    put_number(set_up, "memory", settings->limits.memory);
    link_send_json(&p->wire, (link_header){.type = LINK_SET_UP}, set_up);
    json_decref(set_up);
    scanner_flush(p);
}

static int spawn(uv_loop_t *loop, scanner_process *p, int link)
{
    uv_stdio_container_t streams[] = {{UV_IGNORE},
                                      {UV_IGNORE},
                                      {UV_INHERIT_FD, .data.fd = STDERR_FILENO},
                                      [LINK_FD] = {UV_INHERIT_FD, .data.fd = link}};
    /* Through /proc it is this very program, even after an upgrade has replaced the file. */
    uv_process_options_t options = {.exit_cb = on_process_exit,
                                    .file = "/proc/self/exe",
                                    .args = (char *[]){SCANNER_NAME, NULL},
                                    .stdio_count = COUNT_OF(streams),
                                    .stdio = streams};
    p->open_handles++;
    p->process.data = p;
    return uv_spawn(loop, &p->process, &options);
}

scanner_process *scanner_start(uv_loop_t *loop, const config *settings, load_options load,
                               const scanner_events *events, void *user)
{
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return NULL;
    scanner_process *p = NEW(scanner_process);
    *p = (scanner_process){user, .events = events, .wire.fd = ends[0]};
    list_init(&p->jobs);
    int status = spawn(loop, p, ends[1]);
    close(ends[1]);
    if (status < 0) {
        uv_close((uv_handle_t *)&p->process, on_handle_closed);
        errno = -status;
        return NULL;
    }
    check_uv(uv_poll_init(loop, &p->poll, ends[0]), "poll the scanner");
    p->poll.data = p;
    p->open_handles++;
    send_set_up(p, settings, load);
    return p;
}
