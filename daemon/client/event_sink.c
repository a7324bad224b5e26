#include "daemon/client/event_sink.h"

#include <errno.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/io.h"
#include "base/text.h"
#include "daemon/common/display.h"

#define POSITION_PREFIX "sigsift events position 1\n"
#define LARGEST_BATCH MIB

bool sink_read_position(const event_sink *sink, uint64_t *seq, bool *is_found)
{
    buffer text = {0};
    *is_found = sink->position_path && read_file(sink->position_path, KIB, &text);
    bool is_sound = *is_found || !sink->position_path || errno == ENOENT;
    if (!is_sound)
        complain("cannot read %s: %s", sink->position_path, strerror(errno));
    slice rest = {buffer_text(&text), text.count};
    if (*is_found && !(slice_take(&rest, POSITION_PREFIX) && slice_take_number(&rest, seq))) {
        complain("%s is not a position that `sigsift events` has saved", sink->position_path);
        is_sound = false;
    }
    VECTOR_FREE(&text);
    return is_sound;
}

bool sink_save_position(const event_sink *sink, uint64_t seq)
{
    char text[80];
    int length = snprintf(text, sizeof text, POSITION_PREFIX "%lu\n", seq);
    if (!sink->position_path || replace_file(sink->position_path, text, (size_t)length, 0644))
        return true;
    complain("cannot write %s: %s", sink->position_path, strerror(errno));
    return false;
}

/* Returns 0 or an error number. The input is a file, so the command may read it or not. */
static int start_command(char *const *command, const buffer *input, pid_t *pid)
{
    int fd = memfd_create("events", MFD_CLOEXEC);
    int error = fd >= 0 && write_at(fd, input->items, input->count, 0) ? 0 : errno;
    posix_spawn_file_actions_t actions;
    must(posix_spawn_file_actions_init(&actions) == 0);
    if (!error)
        error = posix_spawn_file_actions_adddup2(&actions, fd, STDIN_FILENO);
    if (!error)
        error = posix_spawnp(pid, command[0], &actions, NULL, command, environ);
    posix_spawn_file_actions_destroy(&actions);
    close_fd(&fd);
    return error;
}

static bool run_command(const event_sink *sink)
{
    pid_t pid = 0;
    int status = 0;
    int error = start_command(sink->command, &sink->lines, &pid);
    if (error)
        complain("cannot run %s: %s", sink->command[0], strerror(error));
    else if (waitpid(pid, &status, 0) != pid || status != 0)
        complain("%s failed, so event %lu was not delivered", sink->command[0], sink->last_seq);
    else
        return true;
    return false;
}

static bool print_lines(const event_sink *sink)
{
    if (fwrite(sink->lines.items, sink->lines.count, 1, stdout) != 1)
        return false;
    return !sink->position_path || fflush(stdout) == 0;
}

bool sink_flush(event_sink *sink)
{
    if (sink->lines.count == 0)
        return true;
    bool is_delivered = sink->command ? run_command(sink) : print_lines(sink);
    sink->lines.count = 0;
    return is_delivered && sink_save_position(sink, sink->last_seq);
}

bool sink_add(event_sink *sink, uint64_t seq, const buffer *line)
{
    if (sink->lines.count == 0)
        sink->due_ms = monotonic_ms() + sink->batch_ms;
    must(buffer_append(&sink->lines, line->items, line->count));
    sink->last_seq = seq;
    bool may_wait = monotonic_ms() < sink->due_ms && sink->lines.count < LARGEST_BATCH;
    return may_wait || sink_flush(sink);
}
