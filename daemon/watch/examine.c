/* Decides whether a file needs a scan, starts it, and decides whether its verdict is news. */
#include <errno.h>
#include <fcntl.h>

#include "base/io.h"
#include "daemon/watch/state.h"

enum { MOST_REMEMBERED_HITS = 64, SECOND_NS = 1000000000 };

/* Identifies one state of one file. */
typedef struct {
    uint64_t content; /* Unchanged by chmod, link and rename. */
    uint64_t exact;
    uint64_t changed_ns;
} file_stamp;

typedef struct {
    job work;
    watcher *of;
    pending_file *file; /* NULL for a folder that cannot be read. */
    file_stamp stamp;
    bool has_changed;
    bool has_other_names;
} watch_job;

bool has_room_for(const watcher *w, origin_kind origin)
{
    return !w->is_winding_down && w->in_flight[origin] < (origin == ORIGIN_WATCH ? 64U : 32U);
}

bool stat_entry(int folder_fd, const char *name, struct statx *status)
{
    return statx(folder_fd, name, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | AT_NO_AUTOMOUNT,
                 STATX_BASIC_STATS | STATX_BTIME, status) == 0;
}

static uint64_t statx_ns(struct statx_timestamp time)
{
    return nanoseconds((struct timespec){time.tv_sec, time.tv_nsec});
}

/* The birth time tells apart two files that were given the same inode and the same mtime. */
static file_stamp stamp_of(const folder *in, const struct statx *status)
{
    uint64_t facts[] = {status->stx_ino, status->stx_size, statx_ns(status->stx_mtime),
                        status->stx_mask & STATX_BTIME ? statx_ns(status->stx_btime) : 0};
    file_stamp stamp = {hash_bytes(facts, sizeof facts, in->root->settings->quarantines), 0,
                        statx_ns(status->stx_ctime)};
    stamp.exact = hash_bytes(&stamp.changed_ns, sizeof stamp.changed_ns, stamp.content);
    return stamp;
}

/* By the folder's inode, not its path, so that clean files in a renamed tree are not read again. */
static uint64_t scan_key(const folder *in, const char *name)
{
    return hash_text(name, hash_text(in->root->settings->path, in->inode));
}

static uint64_t scan_value(const watcher *w, file_stamp stamp)
{
    return hash_bytes(&stamp.exact, sizeof stamp.exact, w->settings->rescan ? w->signature_set : 0);
}

/* What was not clean is remembered with its path, so that it is reported again under a new one. */
static uint64_t finding_value(uint64_t value, const char *path, bool is_error)
{
    return hash_text(path, value + is_error);
}

/* A path's announcements lie under the keys numbered from 0. */
static uint64_t announcement_key(const char *path, size_t number)
{
    return hash_text(path, number + 1);
}

static size_t recall_announcements(watcher *w, const char *path,
                                   uint64_t values[MOST_REMEMBERED_HITS])
{
    size_t count = 0;
    while (count < MOST_REMEMBERED_HITS &&
           (values[count] = memory_recall(&w->memory, announcement_key(path, count))))
        count++;
    return count;
}

static void forget_announcements(watcher *w, const char *path, size_t from)
{
    for (; memory_recall(&w->memory, announcement_key(path, from)); from++)
        memory_forget(&w->memory, announcement_key(path, from));
}

void forget_file(watcher *w, const folder *in, const char *name)
{
    char *path = path_in(in, name);
    memory_forget(&w->memory, scan_key(in, name));
    forget_announcements(w, path, 0);
    free(path);
}

static bool is_known(watcher *w, const folder *in, const char *name, file_stamp stamp)
{
    uint64_t remembered = memory_recall(&w->memory, scan_key(in, name));
    uint64_t value = scan_value(w, stamp);
    if (remembered == 0 || remembered == as_remembered(value))
        return remembered != 0;
    char *path = path_in(in, name);
    recall_announcements(w, path, (uint64_t[MOST_REMEMBERED_HITS]){0});
    /* What gave an error or was not taken is tried again by each full walk, not by each poll. */
    bool known =
        remembered == as_remembered(finding_value(value, path, false)) ||
        (remembered == as_remembered(finding_value(value, path, true)) && !w->is_walking_all);
    free(path);
    return known;
}

/* One value for each thing that the job has to say. */
static size_t announcements_of(const watch_job *j, uint64_t values[MOST_REMEMBERED_HITS])
{
    size_t count = 0;
    for (; count < MIN(MOST_REMEMBERED_HITS, j->work.result.hit_count); count++)
        values[count] =
            as_remembered(hash_text(j->work.result.hits[count].signature, j->stamp.content));
    if (count == 0 && j->work.result.verdict != SIGSIFT_CLEAN)
        values[count++] = as_remembered(
            hash_text(sigsift_verdict_name(j->work.result.verdict), ~j->stamp.content));
    return count;
}

static bool is_news(watcher *w, const watch_job *j)
{
    uint64_t old[MOST_REMEMBERED_HITS];
    uint64_t new[MOST_REMEMBERED_HITS];
    size_t old_count = recall_announcements(w, j->work.path, old);
    for (size_t count = announcements_of(j, new); count--;) {
        size_t at = 0;
        while (at < old_count && old[at] != new[count])
            at++;
        if (at == old_count)
            return true;
    }
    return false;
}

/* Kept among the announcements of a file that quarantine could not take. */
static uint64_t mark_of_untaken(const watch_job *j)
{
    return as_remembered(hash_text("not taken", ~j->stamp.content));
}

static bool is_still_to_be_taken(watcher *w, const watch_job *j)
{
    uint64_t old[MOST_REMEMBERED_HITS];
    size_t count = recall_announcements(w, j->work.path, old);
    return j->work.result.verdict == SIGSIFT_INFECTED && count &&
           old[count - 1] == mark_of_untaken(j);
}

static void remember_announcements(watcher *w, const watch_job *j)
{
    uint64_t values[MOST_REMEMBERED_HITS];
    size_t count = j->work.quarantine.outcome == QUARANTINE_TAKEN ? 0 : announcements_of(j, values);
    if (j->work.quarantine.outcome == QUARANTINE_FAILED && count < MOST_REMEMBERED_HITS)
        values[count++] = mark_of_untaken(j);
    for (size_t i = 0; i < count; i++)
        memory_store(&w->memory, announcement_key(j->work.path, i), values[i]);
    forget_announcements(w, j->work.path, count);
}

/* Where timestamps are coarse and no event will come, a second write could hide behind the first.
 */
static bool is_too_fresh_to_trust(const folder *in, file_stamp stamp)
{
    return list_is_linked(&in->polled) &&
           clock_ns(CLOCK_REALTIME) - stamp.changed_ns < 2 * (uint64_t)SECOND_NS;
}

static void remember_scan(watcher *w, const watch_job *j)
{
    const pending_file *file = j->file;
    uint64_t value = scan_value(w, j->stamp);
    if (j->work.result.verdict != SIGSIFT_CLEAN)
        value = finding_value(value, j->work.path,
                              j->work.result.verdict == SIGSIFT_ERROR ||
                                  j->work.quarantine.outcome == QUARANTINE_FAILED);
    if (!is_too_fresh_to_trust(file->in, j->stamp) &&
        j->work.quarantine.outcome != QUARANTINE_TAKEN)
        memory_store(&w->memory, scan_key(file->in, file->name), value);
}

/* `is_settled` is false if the verdict never came, or could not be recorded. */
static void conclude(watch_job *j, bool is_settled)
{
    watcher *w = j->of;
    pending_file *file = j->file;
    bool has_old_verdict = w->settings->rescan && j->work.scan.signature_set &&
                           j->work.scan.signature_set != w->signature_set;
    if (file && (j->has_changed || file->changed_in_scan || has_old_verdict)) {
        pending_set_state(&w->pending, file, AFTER_BURST, uv_now(&w->thread.loop));
    } else if (file) {
        if (is_settled)
            remember_scan(w, j);
        if (j->work.origin.kind == ORIGIN_WALK)
            pending_remove(&w->pending, file);
        else
            pending_set_state(&w->pending, file, COOLING_DOWN, uv_now(&w->thread.loop));
    }
    w->in_flight[j->work.origin.kind]--;
    job_release(&j->work);
    free(j);
}

static void finish(void *part, job *work)
{
    (void)part;
    watch_job *j = CONTAINER_OF(work, watch_job, work);
    if (!work->reviewed.is_news && !work->reviewed.awaits_quarantine) {
        conclude(j, work->result.cause != SIGSIFT_CAUSE_CANCELLED);
        return;
    }
    /* A file that a full disk kept out of quarantine gets another try, now that there is room. */
    j->has_changed |=
        j->work.event.seq && j->work.event.waited_for_disk && j->work.quarantine.error;
    if (j->work.event.seq && j->has_changed && j->work.event.waited_for_disk) {
        j->file->was_written = true;
    } else if (j->work.event.seq || !work->reviewed.is_news) {
        remember_announcements(j->of, j);
        j->of->must_flush = true;
    }
    conclude(j, j->work.event.seq || !work->reviewed.is_news);
}

static void review(void *part, job *work)
{
    watch_job *j = CONTAINER_OF(work, watch_job, work);
    watcher *w = part;
    struct statx status;
    if (j->work.fd >= 0)
        j->has_changed = stat_entry(j->work.fd, "", &status) &&
                         stamp_of(j->file->in, &status).exact != j->stamp.exact;
    j->has_changed |= j->work.result.cause == SIGSIFT_CAUSE_CHANGED && j->file->scans < 2;

    /* Half an archive is "damaged", but that is no news while it is still being written. */
    bool is_premature = j->work.result.verdict != SIGSIFT_INFECTED &&
                        (j->has_changed || (j->file && j->file->changed_in_scan));
    if (work->result.cause != SIGSIFT_CAUSE_CANCELLED && !is_premature &&
        work->result.verdict != SIGSIFT_CLEAN) {
        work->reviewed.is_news = is_news(w, j);
        work->reviewed.awaits_quarantine = !work->reviewed.is_news && is_still_to_be_taken(w, j);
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
        .watched = {strlen(in->root->settings->path), in->root->settings->quarantines,
                    !list_is_linked(&in->polled)},
    };
    j->of = w;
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
    j->work.fd = fd;
    j->work.watched.size = status.stx_size;
    j->work.watched.modified_ns = statx_ns(status.stx_mtime);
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
    if (was_written && !(is_there && S_ISREG(status.stx_mode))) {
        /* Its folder may have been renamed. The walk that finds it must not trust its timestamps.
         */
        memory_forget(&w->memory, scan_key(file->in, file->name));
        note_unseen_write(w);
    }
    if (!is_there)
        give_up_on(w, file, (file_stamp){0}, error, origin);
    else if (!S_ISREG(status.stx_mode) ||
             (!was_written && is_known(w, file->in, file->name, stamp_of(file->in, &status))))
        pending_remove(&w->pending, file);
    else
        start_scan(w, file, stamp_of(file->in, &status), origin);
}

void examine_listed(watcher *w, folder *in, const char *name, const struct statx *status,
                    origin_kind origin)
{
    file_stamp stamp = status ? stamp_of(in, status) : (file_stamp){0};
    w->hard_links.have_been_seen |= status && status->stx_nlink > 1;
    if (status && is_known(w, in, name, stamp))
        return;
    pending_file *file = pending_find(&w->pending, in, name);
    if (file && file->state != COOLING_DOWN)
        return; /* A scan under way ends by looking for changes. */
    /* One that changed just now may still be being written, and then an event will follow. */
    bool is_fresh = clock_ns(CLOCK_REALTIME) - stamp.changed_ns < SECOND_NS / 4;
    if (file || (is_fresh && (file = pending_add(&w->pending, in, name, true)))) {
        file->was_written |= status && w->is_walking_all; /* The walk may be over by its turn. */
        pending_set_state(&w->pending, file, AFTER_BURST, uv_now(&w->thread.loop));
    } else if (status) {
        start_scan(w, pending_add(&w->pending, in, name, false), stamp, origin);
    } else {
        examine(w, pending_add(&w->pending, in, name, false), origin);
    }
}
