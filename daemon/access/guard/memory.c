/*
 * A clean file gets an ignore mark, so that opening it costs nothing. The kernel clears the mark
 * at the next write. It does not notice stores through a mapping, so the same mark also asks to
 * hear when a writer closes the file. Marks go when the inode leaves the cache, and then the
 * guard's own record saves the scan.
 */
#include <errno.h>

#include "base/io.h"
#include "daemon/access/guard/state.h"

enum { MOST_STATES = 1000000, MOST_FINDINGS = 4096, RECOLLECTION_BITS = 3 };

static void mark_inode(const guard *g, int fd, unsigned flags, uint64_t mask)
{
    /* Before Linux 5.19 a mark keeps its inode in memory, until the next forget_marks(). */
    if (fanotify_mark(g->listener, flags | FAN_MARK_EVICTABLE, mask, fd, NULL) != 0 &&
        errno == EINVAL)
        (void)fanotify_mark(g->listener, flags, mask, fd, NULL);
}

/* The mark itself stays: the kernel lets an open through unasked if it meets a mark being freed. */
static void stop_ignoring(const guard *g, int fd)
{
    (void)fanotify_mark(g->listener, FAN_MARK_REMOVE | FAN_MARK_IGNORED_MASK, PERMISSIONS, fd,
                        NULL);
}

static void forget_findings(guard *g)
{
    for (size_t i = 0; i < g->findings.capacity; i++) {
        if (g->findings.slots[i].key)
            json_decref(map_find_pointer(&g->findings, g->findings.slots[i].key));
    }
    map_free(&g->findings);
}

void forget_everything(guard *g)
{
    forget_marks(g);
    map_free(&g->states);
    forget_findings(g);
    outdate_all_scans(g);
}

static void store(guard *g, inode_state file, recollection what)
{
    if (g->states.count >= MOST_STATES)
        forget_everything(g);
    must(map_put(&g->states, file.key, (file.stamp & ~(uint64_t)RECOLLECTION_BITS) | what));
}

/* A YARA rule may go by the path, and renaming a folder leaves its files' stamps as they are. */
static uint64_t key_of_finding(inode_state file, const char *path)
{
    return hash_text(path, hash_bytes(&file, sizeof file, 0));
}

static recollection recall_state(const guard *g, inode_state file)
{
    const uint64_t *state = map_find(&g->states, file.key);
    if (!state || (*state ^ file.stamp) > RECOLLECTION_BITS)
        return RECALLED_NOTHING;
    return (recollection)(*state & RECOLLECTION_BITS);
}

recollection recall(const guard *g, inode_state file, const char *path, const json_t **finding)
{
    recollection known = recall_state(g, file);
    *finding = NULL;
    if (known != RECALLED_FINDING)
        return known;
    *finding = map_find_pointer(&g->findings, key_of_finding(file, path));
    return *finding ? RECALLED_FINDING : RECALLED_NOTHING;
}

bool was_last_clean(const guard *g, inode_state file)
{
    const uint64_t *state = map_find(&g->states, file.key);
    return state && (*state & RECOLLECTION_BITS) == RECALLED_CLEAN;
}

void watch_for_writers(guard *g, int fd)
{
    mark_inode(g, fd, FAN_MARK_ADD, FAN_CLOSE_WRITE);
}

void remember_finding(guard *g, inode_state file, const char *path, json_t *finding)
{
    uint64_t key = key_of_finding(file, path);
    store(g, file, RECALLED_FINDING);
    if (g->findings.count >= MOST_FINDINGS)
        forget_findings(g);
    json_decref(map_find_pointer(&g->findings, key));
    must(map_put(&g->findings, key, (uintptr_t)json_incref(finding)));
}

void remember_clean(guard *g, int fd, inode_state file)
{
    store(g, file, RECALLED_CLEAN);
    mark_inode(g, fd, FAN_MARK_ADD | FAN_MARK_IGNORED_MASK, PERMISSIONS);
    /* A write just before the mark has not cleared it. */
    struct statx now;
    if (!stat_entry(fd, "", &now) || state_of_inode(&now).stamp != file.stamp)
        stop_ignoring(g, fd);
}

void remember_vouched(guard *g, inode_state file)
{
    if (recall_state(g, file) == RECALLED_NOTHING && g->states.count < MOST_STATES / 2)
        store(g, file, RECALLED_CLEAN);
}

void distrust(guard *g, int fd)
{
    struct statx status;
    stop_ignoring(g, fd);
    if (!stat_entry(fd, "", &status))
        return;
    store(g, state_of_inode(&status), RECALLED_WRITTEN);
    outdate_scan(g, state_of_inode(&status).key);
}
