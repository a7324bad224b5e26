#include "daemon/watch/pending.h"

#include <assert.h>

/*
 * Each change puts a file's scan off, but only until a deadline. For a file that never stops
 * changing, the deadline doubles with each scan in a row: 3, 6, 12, 24, and from then on 48
 * seconds.
 */
enum { FIRST_DEADLINE_MS = 3000, DEADLINE_DOUBLINGS = 4 };

static const uint64_t delay_ms[DELAY_KINDS] = {
    [AFTER_CLOSE] = 6, [AFTER_BURST] = 250, [AFTER_WRITE] = 1000, [COOLING_DOWN] = 1000};

void pending_init(pending_files *p)
{
    for (size_t i = 0; i < DELAY_KINDS; i++)
        list_init(&p->queues[i]);
}

void pending_release(pending_files *p)
{
    for (size_t i = 0; i < DELAY_KINDS; i++) {
        LIST_EACH (pending_file, file, &p->queues[i], link)
            pending_remove(p, file);
    }
    map_free(&p->by_name);
}

pending_file *pending_find(const pending_files *p, const folder *in, const char *name)
{
    return map_find_pointer(&p->by_name, hash_text(name, (uintptr_t)in));
}

pending_file *pending_add(pending_files *p, folder *in, const char *name, bool may_refuse)
{
    if (p->by_name.count >= MOST_PENDING_FILES) {
        /* A file that has been scanned already can be forgotten early to make room. */
        pending_file *oldest = LIST_FIRST_ITEM(&p->queues[COOLING_DOWN], pending_file, link);
        if (oldest)
            pending_remove(p, oldest);
        else if (may_refuse)
            return NULL;
    }
    pending_file *file = must_have(calloc(1, sizeof *file + strlen(name) + 1));
    file->in = folder_hold(in);
    file->state = BEING_SCANNED;
    memcpy(file->name, name, strlen(name) + 1);
    must(map_put(&p->by_name, hash_text(name, (uintptr_t)in), (uintptr_t)file));
    return file;
}

void pending_set_state(pending_files *p, pending_file *file, pending_state state, uint64_t now)
{
    bool was_waiting = file->state < COOLING_DOWN;
    bool will_wait = state < COOLING_DOWN;
    if (!was_waiting)
        file->deadline_ms =
            now + ((uint64_t)FIRST_DEADLINE_MS << MIN(file->scans, DEADLINE_DOUBLINGS));
    else if (will_wait && now >= file->deadline_ms)
        return;
    if (was_waiting) {
        assert(p->waiting > 0);
        p->waiting--;
    }
    if (will_wait)
        p->waiting++;
    list_remove(&file->link);
    file->state = state;
    if (state == BEING_SCANNED)
        return;
    file->due_ms = now + delay_ms[state];
    list_append(&p->queues[state], &file->link);
}

void pending_remove(pending_files *p, pending_file *file)
{
    pending_set_state(p, file, BEING_SCANNED, 0);
    map_remove(&p->by_name, hash_text(file->name, (uintptr_t)file->in));
    folder_release(file->in);
    free(file);
}

/* Each queue is in order of time, so the earliest file is at the front of one of them. */
static pending_file *earliest(const pending_files *p)
{
    pending_file *best = NULL;
    for (size_t i = 0; i < DELAY_KINDS; i++) {
        pending_file *first = LIST_FIRST_ITEM(&p->queues[i], pending_file, link);
        if (!first)
            continue;
        if (!best || first->due_ms < best->due_ms)
            best = first;
    }
    return best;
}

pending_file *pending_next_due(pending_files *p, uint64_t now)
{
    for (;;) {
        pending_file *file = earliest(p);
        if (!file || file->due_ms > now)
            return NULL;
        if (file->state != COOLING_DOWN)
            return file;
        pending_remove(p, file);
    }
}

uint64_t pending_next_time(const pending_files *p)
{
    const pending_file *file = earliest(p);
    return file ? file->due_ms : UINT64_MAX;
}
