/*
 * Takes a file that may have changed to its verdict: decides whether it needs a scan, starts the
 * job, says whether the verdict is news, and remembers it.
 */
#include <errno.h>
#include <fcntl.h>

#include "base/io.h"
#include "daemon/common/file_systems.h"
#include "daemon/watch/state.h"

enum { SECOND_NS = 1000000000, MOST_CHANGED_IN_FLIGHT = 64, MOST_WALKED_IN_FLIGHT = 32 };

typedef struct {
    job work;
    pending_file *file; /* NULL for a folder that cannot be read. */
    file_stamp stamp;
    bool has_changed;
    bool has_other_names;
    inode_state for_guard; /* Zeroed, unless a clean verdict can be passed on to it. */
} watch_job;

bool has_room_for(const watcher *w, origin_kind origin)
{
    size_t most = origin == ORIGIN_WATCH ? MOST_CHANGED_IN_FLIGHT : MOST_WALKED_IN_FLIGHT;
    return !w->is_winding_down && w->in_flight[origin] < most;
}

static file_stamp stamp_of(const folder *in, const struct statx *status)
{
    return stamp_file(status, in->root->settings->quarantines);
}

static uint64_t age_ns(file_stamp stamp)
{
    return clock_ns(CLOCK_REALTIME) - stamp.changed_ns;
}

/* By the folder's inode if it can be, so that clean files in a renamed tree are not read again. */
static uint64_t scan_key(const watcher *w, const folder *in, const char *name)
{
    uint64_t key = hash_text(name, hash_text(in->root->path, in->inode));
    if (!w->signatures_read_paths)
        return key;
    char *path = path_in(in, NULL);
    key = hash_text(path, key);
    free(path);
    return key;
}

static file_identity identity_of(const watcher *w, const watch_job *j)
{
    uint64_t key = j->file ? scan_key(w, j->file->in, j->file->name) : hash_text(j->work.path, 0);
    return (file_identity){key, j->work.path, j->stamp};
}

void forget_file(watcher *w, const folder *in, const char *name)
{
    char *path = path_in(in, name);
    known_forget_scan(&w->known, scan_key(w, in, name));
    known_forget_announcement(&w->known, path);
    free(path);
}

static bool is_guarded(const folder *in)
{
    return in->root->settings->blocks != BLOCK_OFF && !list_is_linked(&in->polled);
}

/* Notes that the file is still there, and returns whether its last verdict stands. */
static bool keep_if_known(watcher *w, const folder *in, const char *name,
                          const struct statx *status)
{
    char *path = path_in(in, name);
    file_identity file = {scan_key(w, in, name), path, stamp_of(in, status)};
    known_keep(&w->known, &file);
    known_outcome outcome = known_scan(&w->known, &file);
    free(path);
    if (outcome == KNOWN_CLEAN && is_guarded(in) && w->settings->rescan &&
        !pending_find(&w->pending, in, name))
        blocker_vouch(w->blocks, state_of_inode(status), w->signature_set);
    /* Each full walk retries, but not each poll. */
    if (outcome == KNOWN_TO_RETRY)
        return !w->is_walking_all;
    return outcome != KNOWN_NOTHING;
}

static known_outcome outcome_of(const job *work)
{
    if (work->result.verdict == SIGSIFT_CLEAN)
        return KNOWN_CLEAN;
    if (work->result.verdict == SIGSIFT_ERROR || work->quarantine.outcome == QUARANTINE_FAILED)
        return KNOWN_TO_RETRY;
    return KNOWN_NOT_CLEAN;
}

static void remember_scan(watcher *w, const watch_job *j)
{
    /* Where timestamps are coarse and no event comes, a second write can hide behind the first. */
    bool is_polled = list_is_linked(&j->file->in->polled);
    bool is_too_fresh_to_trust = is_polled && age_ns(j->stamp) < 2 * (uint64_t)SECOND_NS;
    if (is_too_fresh_to_trust || j->work.quarantine.outcome == QUARANTINE_TAKEN)
        return;
    file_identity file = identity_of(w, j);
    known_store_scan(&w->known, &file, outcome_of(&j->work));
}

static void remember_announcement(watcher *w, const watch_job *j)
{
    file_identity file = identity_of(w, j);
    quarantine_outcome outcome = j->work.quarantine.outcome;
    if (outcome == QUARANTINE_TAKEN)
        known_forget_announcement(&w->known, file.path);
    else
        known_store_announcement(&w->known, &file, &j->work.result, outcome == QUARANTINE_FAILED);
    w->must_flush = true;
}

static bool needs_another_scan(const watcher *w, const watch_job *j)
{
    uint64_t signatures_used = j->work.scan.signature_set;
    bool has_old_verdict = signatures_used && signatures_used != w->signature_set;
    return j->has_changed || j->file->changed_in_scan || (has_old_verdict && w->settings->rescan);
}

/* `is_settled` is false if the verdict never came, or could not be recorded. */
static void put_file_to_rest(watcher *w, const watch_job *j, bool is_settled)
{
    uint64_t now = uv_now(&w->thread.loop);
    if (needs_another_scan(w, j)) {
        pending_set_state(&w->pending, j->file, AFTER_BURST, now);
        return;
    }
    if (is_settled)
        remember_scan(w, j);
    if (j->work.origin.kind == ORIGIN_WALK)
        pending_remove(&w->pending, j->file);
    else
        pending_set_state(&w->pending, j->file, COOLING_DOWN, now);
}

/* For a job that had something to announce or to quarantine. Returns whether that is settled. */
static bool note_what_was_said(watcher *w, watch_job *j)
{
    const job *work = &j->work;
    bool is_recorded = work->event.seq != 0;
    bool was_held_up = is_recorded && work->event.waited_for_disk;
    bool is_settled = is_recorded || !work->reviewed.is_news;
    /* A file that a full disk kept out of quarantine gets another try, now that there is room. */
    j->has_changed |= was_held_up && work->quarantine.error;
    if (was_held_up && j->has_changed)
        j->file->was_written = true;
    else if (is_settled)
        remember_announcement(w, j);
    return is_settled;
}

static void finish(void *part, job *work)
{
    watcher *w = part;
    watch_job *j = CONTAINER_OF(work, watch_job, work);
    bool is_settled = work->result.cause != SIGSIFT_CAUSE_CANCELLED;
    if (work->reviewed.is_news || work->reviewed.awaits_quarantine)
        is_settled = note_what_was_said(w, j);
    if (j->file)
        put_file_to_rest(w, j, is_settled);
    w->in_flight[work->origin.kind]--;
    job_release(work);
    free(j);
}

static bool has_changed_in_scan(const watch_job *j)
{
    if (j->work.result.cause == SIGSIFT_CAUSE_CHANGED && j->file->scans < 2)
        return true;
    struct statx status;
    if (j->work.fd < 0 || !stat_entry(j->work.fd, "", &status))
        return false;
    return stamp_of(j->file->in, &status).exact != j->stamp.exact;
}

static bool has_something_to_say(const watch_job *j)
{
    const sigsift_result *result = &j->work.result;
    if (result->verdict == SIGSIFT_CLEAN || result->cause == SIGSIFT_CAUSE_CANCELLED)
        return false;
    /* Half an archive is "damaged", but that is no news while it is still being written. */
    bool is_being_written = j->has_changed || (j->file && j->file->changed_in_scan);
    return result->verdict == SIGSIFT_INFECTED || !is_being_written;
}

static void tell_guard(watcher *w, const watch_job *j)
{
    const job *work = &j->work;
    if (work->result.verdict == SIGSIFT_INFECTED)
        blocker_doubt(w->blocks, work->fd);
    else if (work->result.verdict == SIGSIFT_CLEAN && j->for_guard.key && !j->has_changed &&
             !j->file->changed_in_scan)
        blocker_vouch(w->blocks, j->for_guard, work->scan.signature_set);
}

static void review(void *part, job *work)
{
    watcher *w = part;
    watch_job *j = CONTAINER_OF(work, watch_job, work);
    j->has_changed = has_changed_in_scan(j);
    if (w->blocks && j->file)
        tell_guard(w, j);
    if (has_something_to_say(j)) {
        file_identity file = identity_of(w, j);
        known_keep(&w->known, &file);
        work->reviewed.is_news = !known_was_announced(&w->known, &file, &work->result);
        if (!work->reviewed.is_news && work->result.verdict == SIGSIFT_INFECTED)
            work->reviewed.awaits_quarantine = known_awaits_quarantine(&w->known, &file);
    }
    if (work->reviewed.is_news && j->has_other_names)
        note_unseen_write(w);
    job_advance(work);
}

static watch_job *new_job(watcher *w, const folder *in, pending_file *file, origin_kind origin)
{
    watch_job *j = NEW(watch_job);
    j->work = (job){
        .origin = background_origin(origin),
        .review = {&w->thread.inbox, review, w},
        .finish = {&w->thread.inbox, finish, w},
        .fd = -1,
        .path = path_in(in, file ? file->name : NULL),
        .file = {in->root->trusted_length, in->root->settings->quarantines,
                 !list_is_linked(&in->polled)},
    };
    j->file = file;
    w->in_flight[origin]++;
    return j;
}

void announce_unreadable(watcher *w, folder *f, int error, origin_kind origin)
{
    watch_job *j = new_job(w, f, NULL, origin);
    job_fail(&j->work, SIGSIFT_CAUSE_FAILURE, "cannot read the folder: %s", strerror(error));
    job_start(&j->work, w->jobs);
}

static int open_file(int folder_fd, const char *name)
{
    const int flags = O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY;
    int fd = openat(folder_fd, name, flags | O_NOATIME);
    return fd < 0 && errno == EPERM ? openat(folder_fd, name, flags) : fd;
}

static void give_up_on(watcher *w, pending_file *file, file_stamp stamp, int error,
                       origin_kind origin)
{
    if (has_vanished(error)) {
        pending_remove(&w->pending, file);
    } else if (will_pass(error)) {
        file->was_written = true;
        pending_set_state(&w->pending, file, AFTER_WRITE, uv_now(&w->thread.loop));
    } else {
        watch_job *j = new_job(w, file->in, file, origin);
        j->stamp = stamp;
        job_fail(&j->work, SIGSIFT_CAUSE_FAILURE, "cannot open: %s", strerror(error));
        job_start(&j->work, w->jobs);
    }
}

static void start_scan(watcher *w, pending_file *file, file_stamp stamp, origin_kind origin)
{
    struct statx status;
    int folder_fd = tree_open(&w->tree, file->in);
    int fd = folder_fd >= 0 ? open_file(folder_fd, file->name) : -1;
    if (fd < 0 || !stat_entry(fd, "", &status) || !S_ISREG(status.stx_mode)) {
        give_up_on(w, file, stamp, fd < 0 ? errno : ENOENT, origin);
        close_fd(&fd);
        return;
    }
    file->scans++;
    watch_job *j = new_job(w, file->in, file, origin);
    j->stamp = stamp_of(file->in, &status);
    j->has_other_names = status.stx_nlink > 1;
    w->hard_links.have_been_seen |= j->has_other_names;
    if (is_guarded(file->in) && !is_stamp_too_fresh(&status) && !has_writer(fd))
        j->for_guard = state_of_inode(&status);
    j->work.fd = fd;
    j->work.file.size = status.stx_size;
    j->work.file.modified_ns = statx_ns(status.stx_mtime);
    job_start(&j->work, w->jobs);
}

void examine(watcher *w, pending_file *file, origin_kind origin)
{
    bool was_written = file->was_written;
    file->was_written = file->changed_in_scan = false;
    pending_set_state(&w->pending, file, BEING_SCANNED, 0);
    /* Look before opening: merely to open a device can set it going. */
    struct statx status;
    int folder_fd = tree_open(&w->tree, file->in);
    bool is_there = folder_fd >= 0 && stat_entry(folder_fd, file->name, &status);
    int error = errno;
    bool is_regular = is_there && S_ISREG(status.stx_mode);
    if (was_written && !is_regular) {
        /* Its folder may have been renamed. The walk that finds it must not trust its stamp. */
        known_forget_scan(&w->known, scan_key(w, file->in, file->name));
        note_unseen_write(w);
    }
    if (!is_there) {
        give_up_on(w, file, (file_stamp){0}, error, origin);
        return;
    }
    file_stamp stamp = stamp_of(file->in, &status);
    bool is_known = is_regular && keep_if_known(w, file->in, file->name, &status);
    if (is_regular && (was_written || !is_known))
        start_scan(w, file, stamp, origin);
    else
        pending_remove(&w->pending, file);
}

void examine_soon(watcher *w, folder *in, const char *name)
{
    pending_file *file = pending_find(&w->pending, in, name);
    if (file && file->state != COOLING_DOWN)
        return;
    if (!file)
        file = pending_add(&w->pending, in, name, true);
    if (file) {
        file->was_written = true;
        pending_set_state(&w->pending, file, AFTER_CLOSE, uv_now(&w->thread.loop));
    }
}

void examine_listed(watcher *w, folder *in, const char *name, const struct statx *status,
                    origin_kind origin)
{
    file_stamp stamp = {0};
    if (status) {
        stamp = stamp_of(in, status);
        w->hard_links.have_been_seen |= status->stx_nlink > 1;
        if (keep_if_known(w, in, name, status))
            return;
    }
    pending_file *file = pending_find(&w->pending, in, name);
    if (file && file->state != COOLING_DOWN)
        return; /* A scan under way ends by looking for changes. */
    /* One that changed just now may still be being written, and then an event will follow. */
    if (!file && age_ns(stamp) < SECOND_NS / 4)
        file = pending_add(&w->pending, in, name, true);
    if (file) {
        file->was_written |= status && w->is_walking_all; /* The walk may be over by its turn. */
        pending_set_state(&w->pending, file, AFTER_BURST, uv_now(&w->thread.loop));
    } else if (status) {
        start_scan(w, pending_add(&w->pending, in, name, false), stamp, origin);
    } else {
        examine(w, pending_add(&w->pending, in, name, false), origin);
    }
}
