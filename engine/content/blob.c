#include "engine/content/blob.h"

#include <assert.h>
#include <errno.h>

#include "base/io.h"
#include "base/text.h"

const uint8_t *blob_read(const blob *from, uint64_t offset, size_t size, buffer *room,
                         findings *report)
{
    assert(offset <= from->size && size <= from->size - offset);
    if (from->memory)
        return from->memory + offset;
    if (!findings_check_memory(report, VECTOR_RESERVE(room, size + 1)))
        return NULL;
    ssize_t got = read_at(from->fd, room->items, size, from->base + offset);
    if (got == (ssize_t)size)
        return room->items;
    if (got < 0)
        findings_stop(report, SIGSIFT_CAUSE_FAILURE, "cannot read: %s", strerror(errno));
    else
        findings_stop(report, SIGSIFT_CAUSE_CHANGED, "the file shrank while it was being scanned");
    return NULL;
}

bool blob_each_chunk(const blob *from, uint64_t offset, uint64_t size, buffer *room,
                     findings *report, chunk_fn *take, void *user)
{
    for (uint64_t done = 0; done < size; done += BLOB_CHUNK) {
        size_t step = MIN(size - done, BLOB_CHUNK);
        const uint8_t *bytes = blob_read(from, offset + done, step, room, report);
        if (!bytes || !take(user, bytes, step) || !findings_go_on(report, step))
            return false;
    }
    return true;
}

uint64_t blob_find(const blob *in, uint64_t from, uint64_t to, const char *text, buffer *room,
                   findings *report)
{
    /* The steps grow, so that finding many things close together reads each byte about once. */
    for (size_t step = 256; from < to; from += step, step = MIN(2 * step, BLOB_CHUNK)) {
        size_t size = MIN(to - from, step + strlen(text) - 1);
        const uint8_t *bytes = blob_read(in, from, size, room, report);
        if (!bytes || !findings_go_on(report, size))
            break;
        const uint8_t *found = find_bytes(bytes, size, text);
        if (found)
            return from + (size_t)(found - bytes);
    }
    return to;
}
