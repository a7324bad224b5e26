/*
 * Stops the kernel from asking about files that share a file system with guarded ones.
 *
 * The ignore mark goes on the folder, for the files that are in it at the time of an open. So a
 * file that is renamed or linked into a guarded folder is covered at once. If the whole folder is
 * moved there, its mark comes along, until inotify has told us a moment later. Therefore a folder
 * gets its mark only after many opens, which one that was just made to be moved has seldom had.
 */
#include <fcntl.h>
#include <libgen.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/access/guard/state.h"

enum { VISITS_BEFORE_IGNORING = 32, MOST_VISITED = 65536, MOST_IGNORED = 4096 };

/* Closing `moves` would be shorter, but waits for opens in its folders, which wait for us. */
void forget_bystanders(guard *g)
{
    while (g->watches.count)
        (void)inotify_rm_watch(g->moves, g->watches.items[--g->watches.count]);
    (void)must_forget_bystanders(g); /* Each removal has left an event. */
    g->ignored_count = 0;
    g->has_lost_ignored = false;
    map_free(&g->visits);
}

bool must_forget_bystanders(guard *g)
{
    _Alignas(struct inotify_event) char events[4096];
    bool must_forget = false;
    for (ssize_t size; (size = read(g->moves, events, sizeof events)) > 0;) {
        for (size_t at = 0; at < (size_t)size;) {
            const struct inotify_event *event = (const void *)(events + at);
            at += sizeof *event + event->len;
            /* What has been deleted can move nowhere. It only takes up room. */
            must_forget |= event->mask != IN_IGNORED;
            g->has_lost_ignored |= event->mask == IN_IGNORED;
        }
    }
    return must_forget;
}

static bool is_visited_often(guard *g, const char *path, uint64_t asked)
{
    if (g->visits.count >= MOST_VISITED)
        map_free(&g->visits);
    uint64_t key = hash_text(path, asked);
    const uint64_t *before = map_find(&g->visits, key);
    uint64_t visits = before ? *before + 1 : 1;
    must(map_put(&g->visits, key, visits));
    return visits % VISITS_BEFORE_IGNORING == 0;
}

/* Of the file or folder at `path`, and of every folder above it. */
static bool listen_for_moves(guard *g, const char *path, uint32_t also)
{
    char *above = copy_text(path);
    bool listens = true;
    g->ignored_count++;
    for (char *slash; listens && (slash = strrchr(above, '/')) && slash[1]; *slash = '\0') {
        int watch = inotify_add_watch(g->moves, above, IN_MOVE_SELF | IN_DONT_FOLLOW | also);
        listens = watch >= 0;
        if (listens)
            PUSH(&g->watches, watch);
        also = 0;
    }
    free(above);
    return listens;
}

/* Where it lies is settled only after listening has begun, or a move in between would be missed. */
static bool is_outside(const guard *g, int fd, const char *path, uint64_t asked)
{
    struct statx status;
    if (!stat_entry(fd, "", &status))
        return false;
    whereabouts found = territory_locate(&g->guarded, fd, &status, asked);
    bool is_still_there = found.own_path && strcmp(found.own_path, path) == 0;
    bool has_other_names = S_ISREG(status.stx_mode) && status.stx_nlink > 1;
    bool outside = !found.watched_path && is_still_there && !has_other_names;
    free(found.watched_path);
    free(found.own_path);
    return outside;
}

/* Returns false if the folder is guarded, so that only this file of it is excluded. */
static bool ignore_folder(guard *g, const char *path, uint64_t asked)
{
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    bool outside = fd >= 0 && is_outside(g, fd, path, asked);
    /* This needs Linux 6.0. Before that, each open goes on being asked about. */
    if (outside && listen_for_moves(g, path, 0) && is_outside(g, fd, path, asked))
        (void)fanotify_mark(g->listener, FAN_MARK_ADD | FAN_MARK_IGNORE_SURV,
                            asked | FAN_EVENT_ON_CHILD, fd, NULL);
    close_fd(&fd);
    return outside;
}

/* A new hard link shows as a change of its attributes. */
static void ignore_file(guard *g, const question *q, const char *path)
{
    if (listen_for_moves(g, path, IN_ATTRIB) && is_outside(g, q->fd, path, q->asked))
        (void)fanotify_mark(g->listener,
                            FAN_MARK_ADD | FAN_MARK_IGNORED_MASK | FAN_MARK_IGNORED_SURV_MODIFY,
                            q->asked, q->fd, NULL);
}

/* A file that is mounted by itself keeps its folder, and both their marks, wherever it is opened.
 */
static bool may_ignore(const guard *g, const question *q)
{
    return !territory_has_lone_file(&g->guarded, &q->status);
}

void let_bystander_pass(guard *g, const question *q, const char *path)
{
    /* The backstop asks in spite of any mark, which says nothing of what else deserves one. */
    if (path && q->listener != g->backstop && g->moves >= 0 && g->ignored_count < MOST_IGNORED) {
        char *copy = copy_text(path);
        const char *folder = dirname(copy);
        bool is_ignored = is_visited_often(g, folder, q->asked) && may_ignore(g, q) &&
                          ignore_folder(g, folder, q->asked);
        if (!is_ignored && is_visited_often(g, path, q->asked) && may_ignore(g, q))
            ignore_file(g, q, path);
        free(copy);
    }
    if (g->ignored_count >= MOST_IGNORED && g->has_lost_ignored && g->flush == FLUSH_NONE)
        forget_marks(g);
    allow(q);
}
