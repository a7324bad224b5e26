#include "daemon/watch/pending.h"

enum { FIRST_PATIENCE_MS = 3000, PATIENCE_DOUBLINGS = 4 };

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
    pending_file *oldest = LIST_FIRST_ITEM(&p->queues[COOLING_DOWN], pending_file, link);
    if (p->by_name.count >= MOST_PENDING_FILES && oldest)
        pending_remove(p, oldest);
    else if (p->by_name.count >= MOST_PENDING_FILES && may_refuse)
        return NULL;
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
    /* A file that never stops changing is scanned all the same, but less and less often. */
    if (!was_waiting)
        file->deadline_ms =
            now + ((uint64_t)FIRST_PATIENCE_MS << MIN(file->scans, PATIENCE_DOUBLINGS));
    else if (will_wait && now >= file->deadline_ms)
        return;
    p->waiting += (size_t)will_wait - was_waiting;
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

/* The first file of the queue whose first file is due earliest. */
static pending_file *earliest(const pending_files *p)
{
    pending_file *best = NULL;
    for (size_t i = 0; i < DELAY_KINDS; i++) {
        pending_file *first = LIST_FIRST_ITEM(&p->queues[i], pending_file, link);
        if (first && (!best || first->due_ms < best->due_ms))
            best = first;
    }
    return best;
}

pending_file *pending_next_due(pending_files *p, uint64_t now)
{
    pending_file *file;
    while ((file = earliest(p)) && file->due_ms <= now && file->state == COOLING_DOWN)
        pending_remove(p, file);
    return file && file->due_ms <= now ? file : NULL;
}

uint64_t pending_next_time(const pending_files *p)
{
    const pending_file *file = earliest(p);
    return file ? file->due_ms : UINT64_MAX;
}
