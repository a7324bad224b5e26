/*
 * Takes back all marks on files and folders. The kernel lets an open through unasked if it meets a
 * mark that is being freed. So a second listener, the backstop, asks about every open meanwhile:
 *
 *     at once       the backstop begins, which makes the old marks useless
 *     a step later  every open that began without it is over, and the marks are freed
 *     another step  every open that met one of them is over, and the backstop ends
 */
#include <fcntl.h>

#include "base/io.h"
#include "daemon/access/guard/state.h"

enum { STEP_MS = 100 };

bool listen_on(int listener, const guarded_mount *mount)
{
    return fanotify_mark(listener, FAN_MARK_ADD | FAN_MARK_FILESYSTEM, mount->mask, AT_FDCWD,
                         mount->path) == 0;
}

void stop_listening(int listener)
{
    (void)fanotify_mark(listener, FAN_MARK_FLUSH | FAN_MARK_FILESYSTEM, 0, -1, NULL);
}

void forget_marks(guard *g)
{
    for (size_t i = 0; i < g->guarded.mounts.count; i++)
        (void)listen_on(g->backstop, &g->guarded.mounts.items[i]);
    if (g->flush != FLUSH_BEGUN)
        g->next_step_ms = monotonic_ms() + STEP_MS;
    g->flush = FLUSH_BEGUN;
}

static void free_marks(guard *g)
{
    (void)fanotify_mark(g->listener, FAN_MARK_FLUSH, 0, -1, NULL);
    forget_bystanders(g);
    watch_scans_for_writers(g);
    g->flush = FLUSH_ENDING;
    g->next_step_ms = monotonic_ms() + STEP_MS;
}

static void end_backstop(guard *g)
{
    stop_listening(g->backstop);
    g->flush = FLUSH_NONE;
}

uint64_t advance_flush(guard *g)
{
    bool is_due = monotonic_ms() >= g->next_step_ms;
    if (is_due && g->flush == FLUSH_BEGUN)
        free_marks(g);
    else if (is_due && g->flush == FLUSH_ENDING)
        end_backstop(g);
    return g->flush == FLUSH_NONE ? UINT64_MAX : g->next_step_ms;
}
