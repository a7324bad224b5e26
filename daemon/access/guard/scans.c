/*
 * A file has one scan at a time, which all who wait for it share. An open that comes while it is
 * under way may join it only if the file cannot have changed since it began. The others share the
 * next one.
 */
#include <fcntl.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/access/guard/state.h"
#include "daemon/common/file_systems.h"

/* The answer is given this much early, so that it has arrived by the deadline. */
enum { EARLY_MS = 50, MOST_SENT = 64 };

typedef struct {
    int fd;
    char *path;
    inode_state file;
    list link;        /* Among the unsent. */
    uint64_t sent_ms; /* 0 until then. */
    bool is_current;  /* Its verdict will hold for the file as it is now. */
    list waiting;
    list waiting_for_next;
} shared_scan;

typedef struct {
    question asked;
    shared_scan *of;
    list in_scan;
    list by_deadline;
    uint64_t deadline_ms;
} waiter;

static uint64_t patience_ms(const guard *g)
{
    return 1000 * g->settings->block_seconds - EARLY_MS;
}

static void free_waiter(guard *g, waiter *w)
{
    list_remove(&w->in_scan);
    list_remove(&w->by_deadline);
    g->held_descriptors--;
    free(w);
}

static void free_scan(guard *g, shared_scan *s)
{
    map_remove(&g->scans, s->file.key);
    list_remove(&s->link);
    close(s->fd);
    g->held_descriptors--;
    free(s->path);
    free(s);
}

static shared_scan *new_scan(guard *g, const question *q, const char *path)
{
    int fd = fcntl(q->fd, F_DUPFD_CLOEXEC, 0);
    if (fd < 0)
        return NULL;
    shared_scan *s = NEW(shared_scan);
    *s = (shared_scan){fd, copy_text(path), q->file};
    list_init(&s->waiting);
    list_init(&s->waiting_for_next);
    list_append(&g->unsent, &s->link);
    must(map_put(&g->scans, q->file.key, (uintptr_t)s));
    g->held_descriptors++;
    return s;
}

static void join(guard *g, shared_scan *s, const question *q)
{
    waiter *w = NEW(waiter);
    *w = (waiter){*q, s, .deadline_ms = monotonic_ms() + patience_ms(g)};
    bool may_share = !s->sent_ms || (s->is_current && s->file.stamp == q->file.stamp);
    list_append(may_share ? &s->waiting : &s->waiting_for_next, &w->in_scan);
    list_append(&g->waiters, &w->by_deadline);
    g->held_descriptors++;
}

void await_verdict(guard *g, const question *q, const char *path)
{
    /* Without a descriptor to spare, the kernel would deny opens without asking us. */
    bool has_room = g->held_descriptors < g->most_descriptors;
    shared_scan *s = map_find_pointer(&g->scans, q->file.key);
    if (!s && has_room)
        s = new_scan(g, q, path);
    if (!s || !has_room)
        answer_unscanned(g, q, path, UNSCANNED_OVERLOAD);
    else if (s->sent_ms && monotonic_ms() >= s->sent_ms + patience_ms(g))
        answer_unscanned(g, q, path, UNSCANNED_TIMEOUT); /* Others have waited for it in vain. */
    else
        join(g, s, q);
}

static bool restamp(shared_scan *s)
{
    struct statx status;
    uint64_t before = s->file.stamp;
    s->file.stamp = stat_entry(s->fd, "", &status) ? state_of_inode(&status).stamp : ~before;
    return s->file.stamp == before;
}

static void send_scan(guard *g, shared_scan *s)
{
    list_remove(&s->link);
    watch_for_writers(g, s->fd);
    restamp(s);
    s->is_current = !has_writer(s->fd);
    s->sent_ms = monotonic_ms();
    g->sent_count++;
    g->counted->scans++;
    channel_attach_fd(&g->link, s->fd, false);
    link_send(&g->link, (link_header){GUARD_SCAN, .id = s->file.key}, slice_of(s->path));
}

void on_verdict(guard *g, const link_header *header, slice payload)
{
    shared_scan *s = map_find_pointer(&g->scans, header->id);
    if (!s || !s->sent_ms)
        return;
    json_t *finding = header->verdict == SIGSIFT_CLEAN ? NULL : must_have(parse_object(payload));
    bool will_hold = s->is_current && header->owner == g->signature_set &&
                     !(header->unread & SIGSIFT_UNREAD_INTERRUPTED) &&
                     header->verdict != SIGSIFT_ERROR && !has_writer(s->fd) && restamp(s);
    if (will_hold && finding)
        remember_finding(g, s->file, s->path, finding);
    else if (will_hold)
        remember_clean(g, s->fd, s->file);
    LIST_EACH (waiter, w, &s->waiting, in_scan) {
        if (finding)
            answer_with_finding(g, &w->asked, s->path, finding);
        else
            allow(&w->asked);
        free_waiter(g, w);
    }
    json_decref(finding);
    g->sent_count--;
    s->sent_ms = 0;
    list_append_all(&s->waiting, &s->waiting_for_next);
    if (list_is_empty(&s->waiting))
        free_scan(g, s);
    else
        list_append(&g->unsent, &s->link);
}

void outdate_scan(guard *g, uint64_t key)
{
    shared_scan *s = map_find_pointer(&g->scans, key);
    if (s)
        s->is_current = false;
}

void outdate_all_scans(guard *g)
{
    for (size_t i = 0; i < g->scans.capacity; i++) {
        if (g->scans.slots[i].key)
            outdate_scan(g, g->scans.slots[i].key);
    }
}

void watch_scans_for_writers(guard *g)
{
    for (size_t i = 0; i < g->scans.capacity; i++) {
        if (!g->scans.slots[i].key)
            continue;
        const shared_scan *s = map_find_pointer(&g->scans, g->scans.slots[i].key);
        watch_for_writers(g, s->fd);
    }
}

/* A scan that has been sent goes on, so that its verdict is there for the next open. */
static void give_up_on(guard *g, waiter *w)
{
    shared_scan *s = w->of;
    answer_unscanned(g, &w->asked, s->path, UNSCANNED_TIMEOUT);
    free_waiter(g, w);
    if (!s->sent_ms && list_is_empty(&s->waiting))
        free_scan(g, s);
}

uint64_t advance_scans(guard *g)
{
    uint64_t now = monotonic_ms();
    uint64_t next_ms = UINT64_MAX;
    LIST_EACH (waiter, w, &g->waiters, by_deadline) {
        if (w->deadline_ms > now) {
            next_ms = w->deadline_ms;
            break;
        }
        give_up_on(g, w);
    }
    while (g->sent_count < MOST_SENT && !list_is_empty(&g->unsent))
        send_scan(g, LIST_FIRST_ITEM(&g->unsent, shared_scan, link));
    return next_ms;
}
