#include "daemon/journal/hit_command.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/work/log.h"

static const char position_prefix[] = "sigsift hit command position 1\n";

static void run_next(hit_command *h);

static void save_position(const hit_command *h)
{
    char text[80];
    int length = snprintf(text, sizeof text, "%s%020lu\n", position_prefix, h->seq);
    (void)write_at(h->position_fd, text, (size_t)length, 0);
}

static void note_failure(hit_command *h, const char *what)
{
    h->failures++;
    log_line(LOG_WARNING, "hit_command %s, for event %lu: %s", h->settings->hit_command.items[0],
             h->seq, what);
}

static void on_closed(uv_handle_t *handle)
{
    hit_command *h = handle->data;
    h->is_running = false;
    if (!h->is_stopping)
        save_position(h);
    run_next(h);
}

static void note_bad_exit(hit_command *h, int64_t status, int signal_number)
{
    bool has_timed_out = !uv_is_active((uv_handle_t *)&h->timeout);
    if (has_timed_out) {
        note_failure(h, "killed at its time limit");
    } else if (signal_number) {
        note_failure(h, strsignal(signal_number));
    } else {
        char text[40];
        snprintf(text, sizeof text, "exit status %ld", status);
        note_failure(h, text);
    }
}

static void on_process_exit(uv_process_t *process, int64_t status, int signal_number)
{
    hit_command *h = process->data;
    bool has_failed = signal_number != 0 || status != 0;
    if (has_failed && !h->is_stopping)
        note_bad_exit(h, status, signal_number);
    uv_timer_stop(&h->timeout);
    uv_close((uv_handle_t *)process, on_closed);
}

static void kill_command(uv_timer_t *timer)
{
    hit_command *h = timer->data;
    if (h->is_running && !uv_is_closing((uv_handle_t *)&h->process))
        kill(-h->process.pid, SIGKILL);
}

static void run(hit_command *h, slice event)
{
    /* A file rather than a pipe: the command may read it or not, and nothing waits either way. */
    int input = memfd_create("event", MFD_CLOEXEC);
    if (input < 0 || !write_at(input, event.text, event.length + 1, 0)) {
        note_failure(h, strerror(errno));
        close_fd(&input);
        return;
    }
    text_list arguments = {0};
    for (size_t i = 0; i < h->settings->hit_command.count; i++)
        PUSH(&arguments, h->settings->hit_command.items[i]);
    PUSH(&arguments, NULL);
    uv_stdio_container_t streams[] = {{UV_INHERIT_FD, .data.fd = input},
                                      {UV_INHERIT_FD, .data.fd = STDERR_FILENO},
                                      {UV_INHERIT_FD, .data.fd = STDERR_FILENO}};
    uv_process_options_t options = {.exit_cb = on_process_exit,
                                    .file = arguments.items[0],
                                    .args = arguments.items,
                                    .flags = UV_PROCESS_DETACHED,
                                    .stdio_count = COUNT_OF(streams),
                                    .stdio = streams};
    int status = uv_spawn(h->loop, &h->process, &options);
    h->process.data = h;
    h->is_running = true;
    VECTOR_FREE(&arguments);
    close(input);
    if (status == 0) {
        start_timer(&h->timeout, kill_command, 1000 * h->settings->hit_command_seconds);
    } else {
        note_failure(h, uv_strerror(status));
        uv_close((uv_handle_t *)&h->process, on_closed);
    }
}

/*
 * An ordinary client chooses the path in its event, and must not get to aim the command with it. A
 * denied file has an event from the watcher too.
 */
static bool is_for_command(const json_t *event)
{
    if (strcmp(get_text(event, "verdict"), "infected") != 0)
        return false;
    if (strcmp(get_text(event, "origin"), "watch") == 0)
        return true;
    const json_t *uid = json_object_get(event, "uid");
    if (!uid || get_flag(event, "denied"))
        return false;
    return json_integer_value(uid) == 0 || json_integer_value(uid) == geteuid();
}

static void run_next(hit_command *h)
{
    assert(!h->is_reading);
    const buffer *lines = &h->reader.lines;
    slice line;
    slice rest;
    while (!h->is_stopping && !h->is_running) {
        if (!slice_cut((slice){buffer_text(lines) + h->consumed, lines->count - h->consumed}, '\n',
                       &line, &rest)) {
            h->consumed = 0;
            h->is_reading = true;
            journal_read(h->reader.of, &h->reader);
            return;
        }
        h->consumed += line.length + 1;
        json_t *event = parse_object(line);
        h->seq = get_number(event, "seq");
        if (is_for_command(event))
            run(h, line);
        json_decref(event);
    }
}

static void on_lines(journal_reader *reader)
{
    hit_command *h = CONTAINER_OF(reader, hit_command, reader);
    h->is_reading = false;
    if (reader->lost)
        log_line(LOG_WARNING, "hit_command fell so far behind that it missed %lu events",
                 reader->lost);
    run_next(h);
}

void hit_command_start(hit_command *h, uv_loop_t *loop, const config *settings, journal *events)
{
    *h = (hit_command){loop,
                       settings,
                       {.of = events, .follows = true, .on_lines = on_lines},
                       .seq = events->last_seq,
                       .position_fd = -1};
    char *path = format_text("%s/hit-command.position", settings->state_dir);
    if (settings->hit_command.count)
        h->position_fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    else
        unlink(path); /* Or a command configured later would be run for all that came between. */
    free(path);
    if (settings->hit_command.count == 0)
        return;

    char text[80] = "";
    uint64_t saved;
    (void)read_at(h->position_fd, text, sizeof text - 1, 0);
    slice rest = slice_of(text);
    if (slice_take(&rest, position_prefix) && slice_take_number(&rest, &saved))
        h->seq = MIN(h->seq, saved);
    h->reader.cursor.after = h->seq;
    save_position(h);
    uv_timer_init(loop, &h->timeout);
    h->timeout.data = h;
    run_next(h);
}

void hit_command_stop(hit_command *h)
{
    h->is_stopping = true;
    if (h->is_running)
        kill_command(&h->timeout);
}

void hit_command_release(hit_command *h)
{
    if (h->loop)
        close_fd(&h->position_fd);
    VECTOR_FREE(&h->reader.lines);
}
