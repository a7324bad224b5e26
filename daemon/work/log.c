#include "daemon/work/log.h"

#include <errno.h>
#include <pthread.h>
#include <stdarg.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/display.h"

#define MOST_UNWRITTEN (8 * MIB)

/*
 * Any thread appends to `unwritten`, under the lock. The writer takes the whole buffer and writes
 * it without the lock, so a stalled reader blocks no thread but the writer.
 */
static struct {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    pthread_t writer;
    bool is_running;
    bool for_journal;
    int lowest; /* The least urgent priority that is logged. */
    buffer unwritten;
    size_t dropped;
} shared = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, .lowest = LOG_INFO};

static void *write_lines(void *unused)
{
    pthread_mutex_lock(&shared.lock);
    while (shared.is_running || shared.unwritten.count) {
        if (shared.unwritten.count == 0) {
            pthread_cond_wait(&shared.changed, &shared.lock);
            continue;
        }
        buffer lines = shared.unwritten;
        if (shared.dropped)
            PRINT(&lines, "%zu log lines were dropped, because the log is not being read\n",
                  shared.dropped);
        shared.unwritten = (buffer){0};
        shared.dropped = 0;
        pthread_mutex_unlock(&shared.lock);
        (void)write_fully(STDERR_FILENO, lines.items, lines.count);
        VECTOR_FREE(&lines);
        pthread_mutex_lock(&shared.lock);
    }
    pthread_mutex_unlock(&shared.lock);
    return unused;
}

/* systemd names the stream that it connected, and reads a priority at the start of each line. */
static bool stderr_is_journal(void)
{
    struct stat status;
    const char *stream = secure_getenv("JOURNAL_STREAM");
    char expected[48];
    if (!stream || fstat(STDERR_FILENO, &status) != 0)
        return false;
    snprintf(expected, sizeof expected, "%lu:%lu", status.st_dev, status.st_ino);
    return strcmp(stream, expected) == 0;
}

void log_start(int lowest)
{
    pthread_mutex_lock(&shared.lock);
    shared.lowest = lowest;
    shared.for_journal = stderr_is_journal();
    shared.is_running = pthread_create(&shared.writer, NULL, write_lines, NULL) == 0;
    pthread_mutex_unlock(&shared.lock);
}

void log_stop(void)
{
    pthread_mutex_lock(&shared.lock);
    bool was_running = shared.is_running;
    shared.is_running = false;
    pthread_cond_signal(&shared.changed);
    pthread_mutex_unlock(&shared.lock);
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec++;
    if (was_running)
        pthread_timedjoin_np(shared.writer, NULL, &deadline);
}

/* The caller holds the lock. */
static void queue_line(int priority, const char *message)
{
    buffer *lines = &shared.unwritten;
    if (lines->count >= MOST_UNWRITTEN) {
        shared.dropped++;
        return;
    }
    if (shared.for_journal)
        PRINT(lines, "<%d>", priority);
    else
        PRINT(lines, "%s: ", program_invocation_short_name);
    append_safely(lines, message);
    PRINT(lines, "\n");
}

void log_line(int priority, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    char *message = format_arguments(format, arguments);
    va_end(arguments);

    pthread_mutex_lock(&shared.lock);
    if (priority <= shared.lowest)
        queue_line(priority, message);
    if (!shared.is_running) {
        (void)write_fully(STDERR_FILENO, shared.unwritten.items, shared.unwritten.count);
        VECTOR_FREE(&shared.unwritten);
    }
    pthread_cond_signal(&shared.changed);
    pthread_mutex_unlock(&shared.lock);
    free(message);
}
