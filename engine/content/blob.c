#include "engine/content/blob.h"

#include <assert.h>
#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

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

/* A mapping takes no memory, but faults if the file shrinks. So only a large file is mapped. */
whole_blob blob_open_whole(const blob *from, findings *report)
{
    const size_t worth_copying = 64 * MIB;
    whole_blob whole = {0};
    if (from->memory || from->size <= worth_copying) {
        whole.bytes = blob_read(from, 0, from->size, &whole.copy, report);
        return whole;
    }
    size_t skipped = from->base % (size_t)sysconf(_SC_PAGESIZE);
    uint8_t *mapping = mmap(NULL, skipped + from->size, PROT_READ, MAP_PRIVATE, from->fd,
                            (off_t)(from->base - skipped));
    if (mapping == MAP_FAILED) {
        findings_miss(report, SIGSIFT_CAUSE_FAILURE, "cannot map the file: %s", strerror(errno));
        return whole;
    }
    return (whole_blob){mapping + skipped, .mapping = mapping, skipped + from->size};
}

void blob_close_whole(whole_blob *whole)
{
    if (whole->mapping)
        munmap(whole->mapping, whole->mapped_size);
    VECTOR_FREE(&whole->copy);
}
