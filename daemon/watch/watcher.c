/* The watcher's loop: after whatever woke it, it does as much as the scanner has room for. */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>

#include "base/io.h"
#include "daemon/common/locations.h"
#include "daemon/watch/state.h"

enum { FILES_BETWEEN_EVENTS = 256 };
enum { SECOND_MS = 1000, REST_AFTER_LINK_WALK = 100 /* Times as long as it took. */ };

static bool is_listing(const walker *lister)
{
    return lister->current || !list_is_empty(&lister->queue);
}

static void queue_roots(watcher *w)
{
    for (size_t i = 0; i < w->roots.count; i++) {
        if (w->roots.items[i]->top)
            queue_listing(w, w->roots.items[i]->top, ORIGIN_WALK, true);
    }
}

/* Unlike a full walk, this one retries nothing, and takes at most a hundredth of the time. */
static void walk_for_hard_links(watcher *w, uint64_t now)
{
    bool are_walks_enabled = w->settings->walk_seconds > 0;
    bool is_due = w->hard_links.need_walk && now >= w->hard_links.next_walk_ms;
    if (!are_walks_enabled || !is_due || w->is_listing)
        return;
    w->hard_links.need_walk = false;
    w->hard_links.walk_started_ms = now;
    queue_roots(w);
}

static void end_walk_for_hard_links(watcher *w)
{
    uint64_t now = uv_now(&w->thread.loop);
    w->hard_links.next_walk_ms = now + REST_AFTER_LINK_WALK * (now - w->hard_links.walk_started_ms);
    w->hard_links.walk_started_ms = 0;
}

static void begin_full_walk(watcher *w)
{
    w->must_walk_all = false;
    /* A walk that overtakes another carries on its sweep. */
    if (!w->is_walking_all)
        known_begin_sweep(&w->known);
    w->is_walking_all = true;
    queue_roots(w);
}

static void end_full_walk(watcher *w)
{
    /* A root that is not mounted just now will want what we know of it, within reason. */
    const size_t most_kept_for_missing = 3000000;
    bool has_missing_root = false;
    for (size_t i = 0; i < w->roots.count; i++)
        has_missing_root |= !w->roots.items[i]->top;
    if (!has_missing_root || w->known.scans.count > most_kept_for_missing)
        known_end_sweep(&w->known);
    w->is_walking_all = false;
    w->next_walk_ms = uv_now(&w->thread.loop) + SECOND_MS * w->settings->walk_seconds;
}

static void advance(watcher *w);

/* A thread that was held up must read what happened meanwhile, or it would scan in mid-burst. */
static void read_events_and_advance(watcher *w)
{
    w->unfinished++; /* For the events in hand, until advance() has counted them. */
    read_events(w);
    advance(w);
}

static void on_alarm(uv_timer_t *timer)
{
    read_events_and_advance(CONTAINER_OF(timer, watcher, alarm));
}

static void on_busy(uv_idle_t *idle)
{
    read_events_and_advance(CONTAINER_OF(idle, watcher, busy));
}

static bool examine_due_files(watcher *w)
{
    for (int step = 0; step < FILES_BETWEEN_EVENTS; step++) {
        pending_file *due = pending_next_due(&w->pending, uv_now(&w->thread.loop));
        if (!due || !has_room_for(w, ORIGIN_WATCH))
            return false;
        examine(w, due, ORIGIN_WATCH);
    }
    return true;
}

static void advance(watcher *w)
{
    assert(mailbox_is_mine(&w->thread.inbox));
    if (uv_is_closing((uv_handle_t *)&w->busy))
        return;
    if (w->must_walk_all)
        begin_full_walk(w);
    bool has_more = examine_due_files(w);
    has_more |= walk_some(w, &w->walkers[ORIGIN_WATCH]);
    has_more |= walk_some(w, &w->walkers[ORIGIN_WALK]);
    w->is_listing = is_listing(&w->walkers[ORIGIN_WATCH]) || is_listing(&w->walkers[ORIGIN_WALK]);
    if (w->is_walking_all && !w->is_listing)
        end_full_walk(w);
    if (w->hard_links.walk_started_ms && !w->is_listing)
        end_walk_for_hard_links(w);
    tree_close_opened(&w->tree);
    if (w->must_flush)
        known_flush(&w->known);
    w->must_flush = false;

    uint64_t now = uv_now(&w->thread.loop);
    uint64_t next = pending_next_time(&w->pending);
    if (next != UINT64_MAX && has_room_for(w, ORIGIN_WATCH))
        start_timer(&w->alarm, on_alarm, MAX(next, now + 1) - now);
    if (has_more)
        uv_idle_start(&w->busy, on_busy);
    else
        uv_idle_stop(&w->busy);
    size_t in_flight = w->in_flight[ORIGIN_WALK] + w->in_flight[ORIGIN_WATCH];
    w->unfinished = in_flight + w->pending.waiting;
    w->is_idle = w->is_winding_down && in_flight == 0;
}

static void after_batch(mailbox *box)
{
    read_events_and_advance(CONTAINER_OF(box, watcher, thread.inbox));
}

static void on_events(uv_poll_t *poll, int status, int events)
{
    (void)status;
    (void)events;
    read_events_and_advance(CONTAINER_OF(poll, watcher, events));
}

static void on_mount_event(uv_poll_t *poll, int status, int events)
{
    (void)status;
    (void)events;
    notice_mounts(CONTAINER_OF(poll, watcher, mount_events));
    uv_poll_start(poll, UV_PRIORITIZED, on_mount_event); /* libuv may have taken it for an error. */
}

static void poll_folders(watcher *w, uint64_t now)
{
    uint64_t interval_ms = SECOND_MS * w->settings->poll_seconds;
    bool is_still_polling = w->is_polling && is_listing(&w->walkers[ORIGIN_WATCH]);
    if (is_still_polling) {
        /* The interval counts from the end of a long poll, so that there is a rest after it. */
        w->next_poll_ms = now + interval_ms;
        return;
    }
    w->is_polling = now >= w->next_poll_ms;
    if (!w->is_polling)
        return;
    w->next_poll_ms = now + interval_ms;
    LIST_EACH (folder, f, &w->tree.polled, polled)
        queue_listing(w, f, ORIGIN_WATCH, false);
}

static void every_second(uv_timer_t *timer)
{
    watcher *w = CONTAINER_OF(timer, watcher, each_second);
    uint64_t now = uv_now(timer->loop);
    renew_roots(w);
    notice_mounts(w); /* One that moves with a renamed folder gives no event. */
    poll_folders(w, now);
    /* Some writes give no event at all, such as those through a hard link from outside. */
    bool is_walk_due = w->settings->walk_seconds > 0 && now >= w->next_walk_ms;
    if (is_walk_due && !w->is_walking_all)
        w->must_walk_all = true;
    walk_for_hard_links(w, now);
    w->must_flush = true;
    read_events_and_advance(w);
}

static uint64_t signatures_that_matter(const watcher *w)
{
    return w->settings->rescan ? w->signature_set : 0;
}

static void start_on_own_thread(task *t)
{
    watcher *w = CONTAINER_OF(t, watcher, start_up);
    known_open(&w->known, w->settings->state_dir, signatures_that_matter(w));
    if (w->tree.inotify >= 0 && uv_poll_init(&w->thread.loop, &w->events, w->tree.inotify) == 0)
        uv_poll_start(&w->events, UV_READABLE, on_events);
    w->mounts_fd = open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC);
    notice_mounts(w);
    if (w->mounts_fd >= 0 && uv_poll_init(&w->thread.loop, &w->mount_events, w->mounts_fd) == 0)
        uv_poll_start(&w->mount_events, UV_PRIORITIZED, on_mount_event);
    uv_timer_start(&w->each_second, every_second, SECOND_MS, SECOND_MS);
    w->must_walk_all = true;
}

watcher *watcher_start(const config *settings, const pipeline *jobs, blocker *blocks,
                       uint64_t signature_set, bool reads_paths)
{
    watcher *w = NEW(watcher);
    w->settings = settings;
    w->jobs = jobs;
    w->blocks = blocks;
    w->signature_set = signature_set;
    w->signatures_read_paths = reads_paths;
    w->is_listing = true;
    pthread_mutex_init(&w->roots_lock, NULL);
    for (origin_kind origin = 0; origin < COUNT_OF(w->walkers); origin++) {
        w->walkers[origin].origin = origin;
        list_init(&w->walkers[origin].queue);
    }
    tree_init(&w->tree, settings->state_dir);
    pending_init(&w->pending);
    worker_init(&w->thread);
    w->thread.inbox.after_batch = after_batch;
    uv_timer_init(&w->thread.loop, &w->alarm);
    uv_timer_init(&w->thread.loop, &w->each_second);
    uv_idle_init(&w->thread.loop, &w->busy);
    renew_roots(w);
    mailbox_post(&w->thread.inbox, &w->start_up, start_on_own_thread);
    worker_start(&w->thread, "watcher");
    return w;
}

typedef struct {
    task step;
    watcher *of;
    uint64_t signature_set;
    bool reads_paths;
} signature_change;

static void on_new_signatures(task *t)
{
    signature_change *change = CONTAINER_OF(t, signature_change, step);
    watcher *w = change->of;
    w->must_walk_all |= w->settings->rescan && change->signature_set != w->signature_set;
    w->signature_set = change->signature_set;
    w->signatures_read_paths = change->reads_paths;
    known_set_signatures(&w->known, signatures_that_matter(w));
    w->unfinished++;
    w->signature_changes_queued--;
    free(change);
}

void watcher_note_signatures(watcher *w, uint64_t signature_set, bool reads_paths)
{
    signature_change *change = NEW(signature_change);
    *change =
        (signature_change){.of = w, .signature_set = signature_set, .reads_paths = reads_paths};
    w->signature_changes_queued++;
    mailbox_post(&w->thread.inbox, &change->step, on_new_signatures);
}

typedef struct {
    task step;
    watcher *of;
    char path[];
} hint;

static void follow_hint(watcher *w, const watch_root *root, const char *path)
{
    char *names = copy_text(path + strlen(root->path));
    char *name = names + (*names == '/');
    folder *in = root->top;
    for (char *slash; in && (slash = strchr(name, '/')); name = slash + 1) {
        *slash = '\0';
        in = tree_child(&w->tree, in, name);
    }
    if (in && !is_excluded(in, name))
        examine_soon(w, in, name);
    free(names);
}

static void on_hint(task *t)
{
    hint *given = CONTAINER_OF(t, hint, step);
    const root_list *roots = &given->of->roots;
    for (size_t i = 0; i < roots->count; i++) {
        if (lies_within(given->path, roots->items[i]->path))
            follow_hint(given->of, roots->items[i], given->path);
    }
    free(given);
}

void watcher_look_at(watcher *w, const char *path)
{
    hint *given = must_have(calloc(1, sizeof *given + strlen(path) + 1));
    given->of = w;
    memcpy(given->path, path, strlen(path) + 1);
    mailbox_post(&w->thread.inbox, &given->step, on_hint);
}

static void on_wind_down(task *t)
{
    CONTAINER_OF(t, watcher, wind_down)->is_winding_down = true;
}

void watcher_wind_down(watcher *w)
{
    mailbox_post(&w->thread.inbox, &w->wind_down, on_wind_down);
}

bool watcher_is_idle(const watcher *w)
{
    return w->is_idle;
}

void watcher_free(watcher *w)
{
    worker_stop(&w->thread);
    known_close(&w->known);
    pending_release(&w->pending);
    close_fd(&w->tree.inotify); /* Much quicker than removing each watch. */
    for (origin_kind origin = 0; origin < COUNT_OF(w->walkers); origin++)
        walker_close(&w->walkers[origin]);
    free_roots(w);
    tree_release(&w->tree);
    close_fd(&w->mounts_fd);
    VECTOR_FREE(&w->mount_table);
    free(w);
}

static const char *advice_on_polling(const watcher *w)
{
    if (w->tree.polled_count == 0)
        return NULL;
    if (w->tree.watch_error == ENOSPC)
        return "out of inotify watches; raise the sysctl fs.inotify.max_user_watches";
    if (w->tree.watch_error)
        return "inotify is not available; raise the sysctl fs.inotify.max_user_instances";
    return "on a network mount, where inotify misses remote writes, or set to poll";
}

/* Reads in the order in which work moves, so that none slips through between two readings. */
static size_t files_pending(const watcher *w)
{
    bool has_unread_work = has_unread_events(w) || w->signature_changes_queued;
    size_t unfinished = w->unfinished;
    return MAX(unfinished, (size_t)has_unread_work);
}

json_t *watcher_status(watcher *w)
{
    json_t *status = must_have(json_object());
    describe_roots(w, status);
    put_number(status, "folders", w->tree.folder_count);
    put_number(status, "polled_folders", w->tree.polled_count);
    put_text(status, "polling_because", advice_on_polling(w));
    put_number(status, "pending", files_pending(w));
    put_flag(status, "walking", w->is_listing);
    put_number(status, "overflows", w->overflows);
    return status;
}
