/* The guard's loop, and what it does with each open. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/inotify.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/access/guard/opener.h"
#include "daemon/access/guard/state.h"
#include "daemon/access/privileges.h"
#include "daemon/common/file_systems.h"
#include "daemon/common/limits.h"
#include "daemon/work/signals.h"

enum { EVENTS_AT_ONCE = 64, SPARE_DESCRIPTORS = 4 * EVENTS_AT_ONCE, PULSE_MS = 500 };

int open_listener(unsigned rank)
{
    /* A queue with a limit lets opens through when it is full. */
    const unsigned flags =
        rank | FAN_CLOEXEC | FAN_NONBLOCK | FAN_UNLIMITED_QUEUE | FAN_UNLIMITED_MARKS;
    /* Without O_NONBLOCK, any user could stall the guard by holding a lease on a file. */
    return fanotify_init(flags, O_RDONLY | O_NONBLOCK | O_NOATIME | O_CLOEXEC);
}

static void mark_file_systems(guard *g)
{
    territory *t = &g->guarded;
    if (t->starts_afresh) {
        stop_listening(g->listener);
        stop_listening(g->backstop);
    }
    for (const guarded_mount *m = t->mounts.items; m < t->mounts.items + t->mounts.count; m++) {
        if (!listen_on(g->listener, m))
            PUSH(&t->warnings, format_text("block: files on the mount %s are not blocked: %s",
                                           m->path, strerror(errno)));
    }
    json_t *said = must_have(json_pack("{so}", "warnings", json_texts(&t->warnings)));
    link_send_json(&g->link, (link_header){.type = GUARD_WARNINGS}, said);
    json_decref(said);
}

/* A mount also moves when a folder above it is renamed, and that gives no event. */
static void follow_folders(guard *g, bool has_mount_event)
{
    bool has_changed = territory_follow_links(&g->guarded);
    has_changed |= territory_find_mounts(&g->guarded);
    if (has_changed || has_mount_event)
        mark_file_systems(g);
    if (has_changed && g->is_guarding)
        forget_marks(g); /* What was outside may now be inside. */
}

static void on_signatures(guard *g, uint64_t signature_set)
{
    follow_folders(g, !g->is_guarding);
    if (g->is_guarding && signature_set != g->signature_set)
        forget_everything(g);
    g->signature_set = signature_set;
    g->is_guarding = true;
    link_send(&g->link, (link_header){.type = GUARD_READY}, slice_of(""));
}

static void on_vouched(guard *g, slice payload)
{
    for (inode_state file; payload.length >= sizeof file;
         payload = slice_from(payload, sizeof file)) {
        memcpy(&file, payload.text, sizeof file);
        remember_vouched(g, file);
    }
}

/* What the guard already holds against the file is worth keeping. */
static void on_doubt(guard *g, int fd)
{
    struct statx status;
    if (stat_entry(fd, "", &status) && was_last_clean(g, state_of_inode(&status)))
        distrust(g, fd);
    close_fd(&fd);
}

static void change_exemption(guard *g, uint64_t pid, bool is_exempt)
{
    const uint64_t *known = map_find(&g->exempt, pid);
    uint64_t count = known ? *known : 0;
    if (is_exempt || count > 1)
        must(map_put(&g->exempt, pid, is_exempt ? count + 1 : count - 1));
    else
        map_remove(&g->exempt, pid);
}

static void on_message(guard *g, const link_header *header, slice payload)
{
    if (header->type == GUARD_SIGNATURES)
        on_signatures(g, header->owner);
    else if (header->type == GUARD_VERDICT)
        on_verdict(g, header, payload);
    else if (header->type == GUARD_VOUCH && header->owner == g->signature_set)
        on_vouched(g, payload);
    else if (header->type == GUARD_DOUBT)
        on_doubt(g, channel_take_fd(&g->link));
    else if (header->type == GUARD_EXEMPT && header->id)
        change_exemption(g, header->id, header->flags);
}

static void read_messages(guard *g)
{
    for (channel_status status; (status = channel_fill(&g->link)) != CHANNEL_WOULD_BLOCK;) {
        if (status != CHANNEL_OK)
            _exit(0); /* The daemon has gone. */
        link_header header;
        slice payload;
        while (link_receive(&g->link, &header, &payload))
            on_message(g, &header, payload);
    }
}

static bool is_exempt(const guard *g, pid_t pid)
{
    return pid > 0 && (map_find(&g->exempt, (uint64_t)pid) || works_for_daemon(pid, &g->daemon));
}

static void decide_guarded(guard *g, const question *q, const char *path)
{
    const json_t *finding;
    watch_for_writers(g, q->fd);
    /* A program that asks to write already counts as a writer. */
    if (has_writer(q->fd))
        distrust(g, q->fd);
    recollection known = recall(g, q->file, path, &finding);
    if (known == RECALLED_CLEAN)
        remember_clean(g, q->fd, q->file);
    if (known == RECALLED_CLEAN || is_exempt(g, q->pid))
        allow(q);
    else if (finding)
        answer_with_finding(g, q, path, finding);
    else
        await_verdict(g, q, path);
}

static void decide(guard *g, question *q)
{
    g->counted->opens++;
    if (q->pid == g->daemon.pid || !stat_entry(q->fd, "", &q->status) ||
        !S_ISREG(q->status.stx_mode)) {
        allow(q);
        return;
    }
    q->file = state_of_inode(&q->status);
    whereabouts found = territory_locate(&g->guarded, q->fd, &q->status, q->asked);
    if (!found.watched_path)
        let_bystander_pass(g, q, found.own_path);
    else if (q->status.stx_size == 0)
        allow(q); /* Most often it is being made by this very open. */
    else
        decide_guarded(g, q, found.watched_path);
    free(found.watched_path);
    free(found.own_path);
}

static void read_events(guard *g, int listener)
{
    struct fanotify_event_metadata events[EVENTS_AT_ONCE];
    ssize_t size = read(listener, events, sizeof events);
    /* A client's exemption was sent before its open, so it is there to be read by now. */
    read_messages(g);
    for (size_t i = 0; i < (size_t)MAX(size, 0) / sizeof *events; i++) {
        if (events[i].mask & PERMISSIONS) {
            decide(g, &(question){listener, events[i].fd, events[i].pid,
                                  events[i].mask & PERMISSIONS});
        } else if (events[i].fd >= 0) {
            distrust(g, events[i].fd);
            close(events[i].fd);
        }
    }
}

static _Noreturn void serve(guard *g, int mount_table)
{
    enum { LISTENER, BACKSTOP, LINK, MOVES, MOUNTS };
    for (uint64_t next_look_ms = 0;;) {
        uint64_t next_ms = advance_flush(g);
        uint64_t next_deadline_ms = advance_scans(g);
        next_ms = MIN(next_ms, next_deadline_ms);
        bool is_blocked = channel_flush(&g->link) == CHANNEL_WOULD_BLOCK;
        uint64_t now = monotonic_ms();
        g->counted->pulse_ms = now;
        struct pollfd sources[] = {
            [LISTENER] = {g->listener, POLLIN},
            [BACKSTOP] = {g->backstop, POLLIN},
            [LINK] = {g->link.fd, (short)(POLLIN | (is_blocked ? POLLOUT : 0))},
            [MOVES] = {g->flush == FLUSH_BEGUN ? -1 : g->moves, POLLIN},
            [MOUNTS] = {mount_table, POLLPRI}};
        poll(sources, COUNT_OF(sources), (int)MIN(next_ms - MIN(next_ms, now), PULSE_MS));
        if (sources[MOVES].revents && must_forget_bystanders(g))
            forget_marks(g);
        bool has_moved = sources[MOUNTS].revents;
        now = monotonic_ms();
        if (g->is_guarding && (has_moved || now >= next_look_ms)) {
            next_look_ms = now + PULSE_MS;
            follow_folders(g, has_moved);
        }
        if (sources[BACKSTOP].revents)
            read_events(g, g->backstop);
        if (sources[LISTENER].revents)
            read_events(g, g->listener);
        else if (sources[LINK].revents)
            read_messages(g);
    }
}

void guard_main(const config *settings, family daemon, int link, guard_counters *counted)
{
    guard g = {settings, counted, {.fd = LINK_FD}, .daemon = daemon};
    if (dup2(link, LINK_FD) < 0)
        _exit(1);
    closefrom(LINK_FD + 1);
    /* In a session of its own, Ctrl-Z does not stop it along with the daemon. */
    setsid();
    IGNORE_SIGNALS(STOP_SIGNALS, SIGTSTP);
    prctl(PR_SET_NAME, GUARD_NAME);
    uint64_t limit = raise_descriptor_limit();
    g.most_descriptors = limit - MIN(limit / 2, SPARE_DESCRIPTORS);
    /*
     * The kernel releases the descriptors of a dying process from the highest down. Releasing an
     * inotify instance waits for opens in its folders, so the listeners must let them go first.
     */
    g.moves = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
    g.listener = open_listener(FAN_CLASS_PRE_CONTENT);
    g.backstop = open_listener(FAN_CLASS_CONTENT); /* The kernel asks it second. */
    if (g.listener < 0 || g.backstop < 0)
        _exit(1);
    list_init(&g.unsent);
    list_init(&g.waiters);
    territory_init(&g.guarded, settings);
    int mount_table = open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    confine_guard();
    serve(&g, mount_table);
}
