#include "daemon/watch/memory.h"

#include <fcntl.h>
#include <libgen.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/must.h"

enum { RECORDS_AT_ONCE = 4096, DEAD_RECORDS_TOLERATED = 65536 };

/* After it come map slots, of which a later one wins. A value of 0 removes its key. */
static const char header[sizeof(map_slot)] = "sigsift seen 1\n";

static void load(scan_memory *m)
{
    char found[sizeof header];
    if (read_fully(m->fd, found, sizeof found) != sizeof found ||
        memcmp(found, header, sizeof header) != 0) {
        close_fd(&m->fd);
        return;
    }
    map_slot records[RECORDS_AT_ONCE];
    for (ssize_t got; (got = read_fully(m->fd, records, sizeof records)) > 0;) {
        for (size_t i = 0; i < (size_t)got / sizeof *records; i++, m->logged++) {
            if (records[i].key && records[i].value)
                must(map_put(&m->facts, records[i].key, as_remembered(records[i].value)));
            else
                map_remove(&m->facts, records[i].key);
        }
    }
}

void memory_open(scan_memory *m, const char *state_dir)
{
    *m = (scan_memory){.path = format_text("%s/scanned.log", state_dir)};
    m->fd = open(m->path, O_RDWR | O_CLOEXEC);
    if (m->fd >= 0)
        load(m);
}

void memory_close(scan_memory *m)
{
    memory_flush(m);
    close_fd(&m->fd);
    map_free(&m->facts);
    VECTOR_FREE(&m->unwritten);
    free(m->path);
}

static bool append_unwritten(scan_memory *m, int fd)
{
    bool written = write_at(fd, m->unwritten.items, m->unwritten.count,
                            sizeof header + m->logged * sizeof(map_slot));
    m->logged += m->unwritten.count / sizeof(map_slot);
    m->unwritten.count = 0;
    return written;
}

static void rewrite(scan_memory *m)
{
    char *folder = copy_text(m->path);
    int fd = open_nameless(dirname(folder));
    free(folder);
    close_fd(&m->fd);
    m->logged = m->unwritten.count = 0;
    bool written = fd >= 0 && write_at(fd, header, sizeof header, 0);
    for (size_t i = 0; written && i < m->facts.capacity; i++) {
        if (m->facts.slots[i].key)
            must(buffer_append(&m->unwritten, &m->facts.slots[i], sizeof(map_slot)));
        if (m->unwritten.count >= RECORDS_AT_ONCE * sizeof(map_slot))
            written = append_unwritten(m, fd);
    }
    if (written && append_unwritten(m, fd) && publish_file(fd, m->path))
        m->fd = open(m->path, O_RDWR | O_CLOEXEC);
    m->unwritten.count = 0;
    close_fd(&fd);
}

void memory_flush(scan_memory *m)
{
    if (m->unwritten.count == 0)
        return;
    if (m->fd < 0 || m->logged > 2 * m->facts.count + DEAD_RECORDS_TOLERATED)
        rewrite(m);
    else if (!append_unwritten(m, m->fd))
        close_fd(&m->fd); /* The next flush writes everything anew. */
}

static void log_change(scan_memory *m, uint64_t key, uint64_t value)
{
    must(buffer_append(&m->unwritten, &(map_slot){key, value}, sizeof(map_slot)));
}

uint64_t memory_recall(scan_memory *m, uint64_t key)
{
    uint64_t *value = map_find(&m->facts, key);
    if (value)
        *value = as_remembered(*value) | m->mark;
    return value ? as_remembered(*value) : 0;
}

void memory_store(scan_memory *m, uint64_t key, uint64_t value)
{
    if (memory_recall(m, key) == as_remembered(value))
        return;
    must(map_put(&m->facts, key, as_remembered(value) | m->mark));
    log_change(m, key, as_remembered(value));
}

void memory_forget(scan_memory *m, uint64_t key)
{
    if (map_find(&m->facts, key))
        log_change(m, key, 0);
    map_remove(&m->facts, key);
}

void memory_begin_sweep(scan_memory *m)
{
    m->mark ^= 1;
}

void memory_end_sweep(scan_memory *m)
{
    /* Removing a key may move another into its slot. */
    for (size_t i = 0; i < m->facts.capacity; i++) {
        while (m->facts.slots[i].key && (m->facts.slots[i].value & 1) != m->mark)
            memory_forget(m, m->facts.slots[i].key);
    }
}
