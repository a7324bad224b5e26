#include "engine/content/spool.h"

#include <assert.h>
#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/io.h"

/* Behind the stack lies a staging area for the item that goes to disk. */
#define STACK_SIZE (32 * MIB)
#define MAPPING_SIZE (STACK_SIZE + SPOOL_MAX_RESERVE)
#define KEPT_RESIDENT (3 * MIB)

bool spool_init(spool *s, findings *report)
{
    void *memory =
        mmap(NULL, MAPPING_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    *s = (spool){.memory = memory == MAP_FAILED ? NULL : memory, .fd = -1, .report = report};
    return s->memory != NULL;
}

void spool_release(spool *s)
{
    if (s->memory)
        munmap(s->memory, MAPPING_SIZE);
    close_fd(&s->fd);
}

void spool_trim(spool *s)
{
    if (s->memory_touched > KEPT_RESIDENT)
        (void)madvise(s->memory + KEPT_RESIDENT, MAPPING_SIZE - KEPT_RESIDENT, MADV_DONTNEED);
    s->memory_touched = 0;
}

spooled spool_push(spool *s)
{
    return (spooled){.in = s, .memory_start = s->memory_top, .file_start = s->file_top};
}

void spool_pop(spooled *item)
{
    spool *s = item->in;
    s->memory_top = item->memory_start;
    s->file_top = item->file_start;
    if (item->is_on_disk && s->fd >= 0 && ftruncate(s->fd, (off_t)s->file_top) != 0)
        findings_miss(s->report, SIGSIFT_CAUSE_FAILURE, "cannot shrink the temporary file: %s",
                      strerror(errno));
}

static bool append_to_file(const spool *s, const uint8_t *bytes, size_t size)
{
    /* Bombs are mostly zeros, and those need not touch the disk. */
    bool is_hole = size >= 4 * KIB && bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0;
    if (is_hole)
        return ftruncate(s->fd, (off_t)(s->file_top + size)) == 0;
    return write_at(s->fd, bytes, size, s->file_top);
}

static bool write_to_disk(spool *s, const uint8_t *bytes, size_t size)
{
    if (s->fd < 0)
        s->fd = open_nameless(NULL);
    if (s->fd < 0 || !append_to_file(s, bytes, size)) {
        findings_miss(s->report, SIGSIFT_CAUSE_SIZE_LIMIT, "cannot write a temporary file: %s",
                      strerror(errno));
        /* A full disk is no limit that an administrator has chosen to accept. */
        s->report->unread |= SIGSIFT_UNREAD_INTERRUPTED;
        return false;
    }
    s->file_top += size;
    return true;
}

uint8_t *spool_reserve(spooled *item, size_t size)
{
    spool *s = item->in;
    assert(size <= SPOOL_MAX_RESERVE);
    assert(item->is_on_disk || s->memory_top == item->memory_start + item->size);
    if (!item->is_on_disk && s->memory_top + size <= STACK_SIZE)
        return s->memory + s->memory_top;
    s->memory_touched = MAPPING_SIZE;
    if (!item->is_on_disk) {
        item->is_on_disk = true;
        s->memory_top = item->memory_start;
        if (!write_to_disk(s, s->memory + item->memory_start, item->size)) {
            item->size = 0;
            return NULL;
        }
    }
    return s->memory + STACK_SIZE;
}

bool spool_commit(spooled *item, size_t size)
{
    spool *s = item->in;
    if (!item->is_on_disk)
        s->memory_top += size;
    else if (!write_to_disk(s, s->memory + STACK_SIZE, size))
        return false;
    s->memory_touched = MAX(s->memory_touched, s->memory_top);
    item->size += size;
    return true;
}

blob spool_blob(const spooled *item)
{
    if (item->is_on_disk)
        return (blob){.fd = item->in->fd, .base = item->file_start, .size = item->size};
    return (blob){.memory = item->in->memory + item->memory_start, .fd = -1, .size = item->size};
}
