#include "daemon/access/blocker.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/fanotify.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/access/guard/guard.h"
#include "daemon/access/privileges.h"
#include "daemon/common/causes.h"
#include "daemon/common/display.h"
#include "daemon/work/log.h"

enum { MOST_HITS_IN_A_DENIAL = 16, MOST_DOUBTS = 256, REPORT_MS = 1000, QUIET_MS = 60000 };

static const char *const unscanned_names[UNSCANNED_KINDS] = {"timeout", "incomplete", "error",
                                                             "overload"};

struct blocker {
    const config *settings;
    blocker_ties ties;
    pid_t guard;
    guard_counters *counted;
    guard_watchdog watchdog;
    channel wire;
    uv_poll_t poll;
    int polled;
    bool is_running;
    bool is_ready;
    size_t jobs_under_way;
    uint64_t last_number;
    uv_timer_t report;
    uint64_t unscanned_when_logged;

    /* What the watcher has found, behind the lock. */
    pthread_mutex_t lock;
    uv_async_t news;
    VECTOR(inode_state) vouched;
    uint64_t vouched_set;
    VECTOR(int) doubted;
};

typedef struct {
    job work;
    uint64_t key;
} access_job;

bool can_block(problem *why)
{
    int listener = open_listener(FAN_CLASS_CONTENT);
    if (listener >= 0)
        return close(listener) == 0;
    if (errno != EPERM)
        return FAIL(why, "block needs fanotify with permission events, which this kernel lacks: %s",
                    strerror(errno));
    return FAIL(why, "block needs the capability CAP_SYS_ADMIN; under systemd, install the drop-in "
                     "block.conf, and otherwise run the daemon as root");
}

/*
 * If we are killed, the kernel releases our descriptors from the highest down. The watcher's
 * inotify instance then waits for opens in its folders, so the guard must have heard of our end
 * before.
 */
static int move_high(int fd)
{
    enum { ABOVE_THE_WATCHERS = 512 };
    int high = fcntl(fd, F_DUPFD_CLOEXEC, ABOVE_THE_WATCHERS);
    if (high < 0)
        return fd;
    close(fd);
    return high;
}

blocker *blocker_new(const config *settings, problem *why)
{
    blocker *b = NEW(blocker);
    *b = (blocker){settings, .lock = PTHREAD_MUTEX_INITIALIZER};
    b->counted =
        mmap(NULL, sizeof *b->counted, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    must(b->counted != MAP_FAILED);
    family own = own_family();
    int ends[2] = {-1, -1};
    b->guard =
        socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, ends) == 0 ? fork() : -1;
    if (b->guard == 0)
        guard_main(settings, own, ends[1], b->counted);
    map_free(&own.strangers);
    close_fd(&ends[1]);
    b->wire.fd = move_high(ends[0]);
    if (b->guard > 0 && give_up_guards_capabilities())
        return b;
    problem_describe(why, "cannot start the guard process: %s", strerror(errno));
    blocker_free(b);
    return NULL;
}

static void on_poll(uv_poll_t *poll, int status, int events);

static void flush(blocker *b)
{
    int wanted = UV_READABLE | (channel_flush(&b->wire) == CHANNEL_WOULD_BLOCK ? UV_WRITABLE : 0);
    if (wanted != b->polled)
        uv_poll_start(&b->poll, b->polled = wanted, on_poll);
}

static void tell_guard(blocker *b, link_header header, slice payload)
{
    if (!b->is_running)
        return;
    link_send(&b->wire, header, payload);
    flush(b);
}

static void end_job(void *part, job *j)
{
    blocker *b = part;
    job_release(j);
    free(CONTAINER_OF(j, access_job, work));
    b->jobs_under_way--;
}

static void on_scanned(void *part, job *j)
{
    blocker *b = part;
    buffer finding = {0};
    if (j->result.verdict != SIGSIFT_CLEAN) {
        j->result.truncated |= j->result.hit_count > MOST_HITS_IN_A_DENIAL;
        j->result.hit_count = MIN(j->result.hit_count, MOST_HITS_IN_A_DENIAL);
        json_t *json = result_to_json(&j->result, &j->storage, RESULT_PLAIN);
        append_json_line(&finding, json);
        json_decref(json);
    }
    link_header header = {GUARD_VERDICT, .verdict = (uint8_t)j->result.verdict,
                          .unread = j->storage.unread, .id = CONTAINER_OF(j, access_job, work)->key,
                          .owner = j->scan.signature_set};
    tell_guard(b, header, (slice){buffer_text(&finding), finding.count});
    VECTOR_FREE(&finding);
    if (j->result.verdict == SIGSIFT_INFECTED && b->is_running)
        b->ties.on_hit(b->ties.user, j->path);
    end_job(b, j);
}

static void start_scan(blocker *b, uint64_t key, slice path)
{
    access_job *j = NEW(access_job);
    j->key = key;
    j->work = (job){.origin = access_origin(++b->last_number),
                    .finish = {b->ties.inbox, on_scanned, b},
                    .fd = channel_take_fd(&b->wire),
                    .path = must_have(strndup(path.text, path.length))};
    b->jobs_under_way++;
    job_start(&j->work, b->ties.jobs);
}

static void record_denial(blocker *b, slice payload)
{
    json_t *said = must_have(parse_object(payload));
    job *j = &NEW(access_job)->work;
    *j = (job){.origin = background_origin(ORIGIN_DENIAL),
               .finish = {b->ties.inbox, end_job, b},
               .fd = -1,
               .path = get_path(said),
               .denial = {get_number(said, "pid"), get_number(said, "repeats"),
                          copy_text(get_text(said, "program"))},
               .result.verdict = verdict_of_finding(said)};
    if (json_object_get(said, "uid"))
        j->origin.uid = (int64_t)get_number(said, "uid");
    result_from_json(said, &j->result, &j->storage);
    if (json_object_get(said, "causes"))
        j->storage.unread = causes_of_finding(said);
    b->jobs_under_way++;
    job_start(j, b->ties.jobs);
}

static void set_warnings(blocker *b, slice payload)
{
    json_t *said = parse_object(payload);
    warnings_set(b->ties.standing, WARNING_BLOCKING, get_texts(said, "warnings"));
    json_decref(said);
}

static void receive(blocker *b)
{
    channel_status status = channel_fill(&b->wire);
    link_header header;
    slice payload;
    while (link_receive(&b->wire, &header, &payload)) {
        if (header.type == GUARD_SCAN)
            start_scan(b, header.id, payload);
        else if (header.type == GUARD_DENIED)
            record_denial(b, payload);
        else if (header.type == GUARD_WARNINGS)
            set_warnings(b, payload);
        b->is_ready |= header.type == GUARD_READY;
    }
    if (status == CHANNEL_OK || status == CHANNEL_WOULD_BLOCK)
        return;
    /* Another cannot be started, since we have given up its capabilities. */
    log_line(LOG_ERR,
             "the guard process has ended, so nothing is blocked; stopping, to be restarted");
    blocker_stop(b);
    b->ties.on_lost(b->ties.user);
}

static void on_poll(uv_poll_t *poll, int status, int events)
{
    blocker *b = CONTAINER_OF(poll, blocker, poll);
    if (status < 0 || (events & UV_READABLE))
        receive(b);
    if (b->is_running && (status < 0 || (events & UV_WRITABLE))) {
        b->polled = 0;
        flush(b);
    }
}

void blocker_note_signatures(blocker *b, uint64_t signature_set)
{
    b->is_ready = false;
    tell_guard(b, (link_header){GUARD_SIGNATURES, .owner = signature_set}, slice_of(""));
    /* This ends soon: the guard waits for nothing, and the watchdog kills one that is stuck. */
    while (b->is_running && !b->is_ready) {
        flush(b);
        poll(
            &(struct pollfd){b->wire.fd, (short)(POLLIN | (b->wire.output.count ? POLLOUT : 0)), 0},
            1, -1);
        receive(b);
    }
}

void blocker_exempt(blocker *b, pid_t pid, bool is_exempt)
{
    tell_guard(b, (link_header){GUARD_EXEMPT, is_exempt, .id = (uint64_t)pid}, slice_of(""));
}

static void pass_on_news(uv_async_t *news)
{
    blocker *b = CONTAINER_OF(news, blocker, news);
    pthread_mutex_lock(&b->lock);
    if (b->vouched.count)
        tell_guard(b, (link_header){GUARD_VOUCH, .owner = b->vouched_set},
                   (slice){(const char *)b->vouched.items, b->vouched.count * sizeof(inode_state)});
    for (size_t i = 0; i < b->doubted.count; i++) {
        channel_attach_fd(&b->wire, b->doubted.items[i], true);
        tell_guard(b, (link_header){.type = GUARD_DOUBT}, slice_of(""));
    }
    b->vouched.count = b->doubted.count = 0;
    pthread_mutex_unlock(&b->lock);
}

void blocker_vouch(blocker *b, inode_state file, uint64_t signature_set)
{
    pthread_mutex_lock(&b->lock);
    if (signature_set != b->vouched_set)
        b->vouched.count = 0;
    b->vouched_set = signature_set;
    PUSH(&b->vouched, file);
    pthread_mutex_unlock(&b->lock);
    uv_async_send(&b->news);
}

void blocker_doubt(blocker *b, int fd)
{
    pthread_mutex_lock(&b->lock);
    int copy = b->doubted.count < MOST_DOUBTS ? fcntl(fd, F_DUPFD_CLOEXEC, 0) : -1;
    if (copy >= 0)
        PUSH(&b->doubted, copy);
    pthread_mutex_unlock(&b->lock);
    uv_async_send(&b->news);
}

/* Those that are denied have their events. */
static void report_unscanned(uv_timer_t *timer)
{
    blocker *b = CONTAINER_OF(timer, blocker, report);
    uint64_t total = 0;
    for (size_t i = 0; i < UNSCANNED_KINDS; i++)
        total += b->counted->unscanned[i];
    uint64_t fresh = total - b->unscanned_when_logged;
    if (fresh)
        log_line(LOG_WARNING,
                 "let %lu open%s through without a full verdict; `sigsift status` says why", fresh,
                 plural(fresh));
    b->unscanned_when_logged = total;
    start_timer(timer, report_unscanned, fresh ? QUIET_MS : REPORT_MS);
}

void blocker_start(blocker *b, uv_loop_t *loop, blocker_ties ties)
{
    b->ties = ties;
    check_uv(uv_poll_init(loop, &b->poll, b->wire.fd), "poll the guard");
    check_uv(uv_async_init(loop, &b->news, pass_on_news), "hear from the watcher");
    uv_timer_init(loop, &b->report);
    if (!b->settings->denies_unscanned)
        start_timer(&b->report, report_unscanned, REPORT_MS);
    b->watchdog = (guard_watchdog){b->guard, b->counted, 1000 * b->settings->block_seconds};
    watchdog_start(&b->watchdog);
    b->is_running = true;
    flush(b);
}

void blocker_stop(blocker *b)
{
    if (!b->is_running)
        return;
    b->is_running = false;
    kill(b->guard, SIGKILL);
    watchdog_stop(&b->watchdog);
    uv_poll_stop(&b->poll);
}

bool blocker_is_idle(const blocker *b)
{
    return b->jobs_under_way == 0;
}

void blocker_free(blocker *b)
{
    if (!b)
        return;
    channel_close(&b->wire);
    if (b->guard > 0)
        waitpid(b->guard, NULL, 0);
    for (size_t i = 0; i < b->doubted.count; i++)
        close(b->doubted.items[i]);
    VECTOR_FREE(&b->doubted);
    VECTOR_FREE(&b->vouched);
    munmap(b->counted, sizeof *b->counted);
    free(b);
}

json_t *blocker_status(const blocker *b)
{
    json_t *unscanned = must_have(json_object());
    for (size_t i = 0; i < UNSCANNED_KINDS; i++)
        put_number(unscanned, unscanned_names[i], b->counted->unscanned[i]);
    json_t *status = must_have(json_object());
    put_number(status, "guard_pid", (uint64_t)b->guard);
    put_number(status, "opens", b->counted->opens);
    put_number(status, "scans", b->counted->scans);
    put_number(status, "denied", b->counted->denied);
    put_json(status, "unscanned", unscanned);
    put_text(status, "block_unscanned", b->settings->denies_unscanned ? "deny" : "allow");
    return status;
}
