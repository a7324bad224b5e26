/*
 * A segment's name says where its events start, so a reader finds any event without an index:
 *
 *     00000000000000000001.jsonl    the header, then events 1 to 840
 *     00000000000000000841.jsonl    the header, then events 841 to last_seq
 *
 * Only the last segment is written. Once it is full a new one begins, and the oldest is removed.
 */
#include "daemon/journal/journal_file.h"

#include <assert.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/io.h"

enum { SEGMENTS_KEPT = 8, READ_STEP = 128 * 1024 };

enum { SEGMENT_NAME_LENGTH = 26 }; /* Twenty digits and ".jsonl". */

static const char header[] = "{\"sigsift_journal\":1}\n";

static char *path_of_segment(const journal_file *file, uint64_t first_seq)
{
    return format_text("%s/%020lu.jsonl", file->folder, first_seq);
}

static int open_segment(const journal_file *file, uint64_t first_seq, int flags)
{
    char *path = path_of_segment(file, first_seq);
    int fd = open(path, flags | O_CLOEXEC);
    free(path);
    return fd;
}

/* 0 unless the line starts like an event. */
static uint64_t seq_of(slice line)
{
    uint64_t seq;
    if (!slice_take(&line, "{\"seq\":") || !slice_take_number(&line, &seq))
        return 0;
    return seq < INT64_MAX ? seq : 0;
}

static bool is_whole_event(slice line)
{
    json_t *event = seq_of(line) ? parse_object(line) : NULL;
    json_decref(event);
    return event != NULL;
}

static void remove_oldest_segment(journal_file *file)
{
    char *path = path_of_segment(file, file->segments.items[0]);
    unlink(path);
    free(path);
    file->segments.count--;
    memmove(file->segments.items, file->segments.items + 1,
            file->segments.count * sizeof(uint64_t));
}

static bool start_segment(journal_file *file)
{
    uint64_t first_seq = file->last_seq + 1;
    char *path = path_of_segment(file, first_seq);
    int fd = -1;
    if (replace_file(path, header, strlen(header), 0600))
        fd = open_segment(file, first_seq, O_RDWR);
    free(path);
    if (fd < 0)
        return false;
    close_fd(&file->fd);
    file->fd = fd;
    file->size = strlen(header);
    if (file->segments.count == 0 || *VECTOR_LAST(&file->segments) != first_seq)
        PUSH(&file->segments, first_seq);
    while (file->segments.count > SEGMENTS_KEPT)
        remove_oldest_segment(file);
    return true;
}

static int by_number(const void *a, const void *b)
{
    return COMPARE(load64(a), load64(b));
}

/* 0 unless `name` is that of a segment. */
static uint64_t first_seq_in_name(slice name)
{
    uint64_t first_seq;
    if (name.length != SEGMENT_NAME_LENGTH || !slice_take_number(&name, &first_seq))
        return 0;
    if (first_seq >= INT64_MAX || !slice_is(name, ".jsonl"))
        return 0;
    return first_seq;
}

static bool list_segments(journal_file *file)
{
    if (!make_folders(file->folder, 0700))
        return false;
    DIR *folder = opendir(file->folder);
    if (!folder)
        return false;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        uint64_t first_seq = first_seq_in_name(slice_of(entry->d_name));
        if (first_seq)
            PUSH(&file->segments, first_seq);
    }
    closedir(folder);
    VECTOR_SORT(&file->segments, by_number);
    return true;
}

static bool starts_with_some_header(slice text)
{
    return slice_take(&text, "{\"sigsift_journal\":") && memchr(text.text, '\n', text.length);
}

/* Finds the last whole event in `text`, the last segment, and sets the size to where it ends. */
static bool recover(journal_file *file, slice text, problem *why)
{
    const char *start = text.text;
    if (slice_take(&text, header))
        file->size = strlen(header);
    else if (starts_with_some_header(text))
        return FAIL(why, "the journal in %s was written by a newer sigsift", file->folder);
    else
        file->size = 0; /* It is damaged from its start. */
    for (slice line; slice_cut(text, '\n', &line, &text);) {
        if (seq_of(line) > file->last_seq && is_whole_event(line)) {
            file->last_seq = seq_of(line);
            file->size = (uint64_t)(text.text - start);
        }
    }
    return true;
}

static bool fail_to_open(const journal_file *file, problem *why)
{
    return FAIL(why, "cannot open the journal in %s: %s", file->folder, strerror(errno));
}

bool journal_file_open(journal_file *file, const char *folder, uint64_t size_limit, problem *why)
{
    *file = (journal_file){copy_text(folder), size_limit / SEGMENTS_KEPT, .fd = -1};
    if (!list_segments(file))
        return fail_to_open(file, why);
    if (file->segments.count == 0)
        return true; /* The first event starts a segment, so a full disk does not stop the start. */

    file->last_seq = *VECTOR_LAST(&file->segments) - 1;
    file->fd = open_segment(file, file->last_seq + 1, O_RDWR);
    if (file->fd < 0)
        return fail_to_open(file, why);
    buffer text = {0};
    bool recovered;
    if (read_rest(file->fd, SIZE_MAX, &text))
        recovered = recover(file, (slice){buffer_text(&text), text.count}, why);
    else
        recovered = fail_to_open(file, why);
    VECTOR_FREE(&text);
    if (!recovered)
        return false;
    if (ftruncate(file->fd, (off_t)file->size) != 0)
        return fail_to_open(file, why);
    return true;
}

void journal_file_close(journal_file *file)
{
    close_fd(&file->fd);
    VECTOR_FREE(&file->segments);
    free(file->folder);
}

bool journal_file_append(journal_file *file, const buffer *lines, uint64_t count)
{
    bool is_full = file->size > strlen(header) && file->size + lines->count > file->segment_limit;
    bool needs_new_segment = file->size == 0 || is_full;
    if (needs_new_segment && !start_segment(file))
        return false;
    if (!write_at(file->fd, lines->items, lines->count, file->size) || fdatasync(file->fd) != 0) {
        int cause = errno;
        if (ftruncate(file->fd, (off_t)file->size) != 0)
            file->size = 0; /* Leave what cannot be repaired, and start another. */
        errno = cause;
        return false;
    }
    file->size += lines->count;
    file->last_seq += count;
    return true;
}

/* Reads on until there is a whole line. Returns false at the segment's end. */
static bool read_lines(const journal_file *file, journal_cursor *cursor, buffer *text)
{
    int fd = open_segment(file, cursor->segment, O_RDONLY);
    if (fd < 0) {
        cursor->is_stuck = errno != ENOENT;
        return false;
    }
    const uint8_t *last_newline = NULL;
    ssize_t got;
    do {
        must(VECTOR_RESERVE(text, READ_STEP));
        got = read_at(fd, text->items + text->count, READ_STEP, cursor->offset + text->count);
        text->count += (size_t)MAX(got, 0);
        last_newline = memrchr(text->items, '\n', text->count);
    } while (got > 0 && !last_newline);
    cursor->is_stuck = got < 0;
    close_fd(&fd);
    text->count = last_newline ? (size_t)(last_newline + 1 - text->items) : 0;
    cursor->offset += text->count;
    return text->count > 0;
}

static uint64_t last_seq_of_segment(const journal_file *file, size_t index)
{
    if (index + 1 < file->segments.count)
        return file->segments.items[index + 1] - 1;
    return file->last_seq;
}

uint64_t journal_file_read(const journal_file *file, journal_cursor *cursor, buffer *lines)
{
    if (cursor->after >= file->last_seq)
        return 0;
    assert(file->segments.count > 0);
    size_t index = file->segments.count - 1;
    while (index > 0 && file->segments.items[index] > cursor->after + 1)
        index--;
    if (cursor->segment != file->segments.items[index])
        *cursor = (journal_cursor){cursor->after, file->segments.items[index], 0};

    uint64_t lost = 0;
    buffer text = {0};
    if (!read_lines(file, cursor, &text) && !cursor->is_stuck) {
        /* The segment is gone or ends early, so the rest of its events are lost. */
        uint64_t end = last_seq_of_segment(file, index);
        lost = end - cursor->after;
        cursor->after = end;
    }
    for (slice line, rest = {buffer_text(&text), text.count};
         slice_cut(rest, '\n', &line, &rest);) {
        uint64_t seq = seq_of(line);
        if (seq <= cursor->after || seq > file->last_seq)
            continue;
        lost += seq - cursor->after - 1;
        cursor->after = seq;
        must(buffer_append(lines, line.text, line.length + 1));
    }
    VECTOR_FREE(&text);
    return lost;
}
