/* The library's entry points for scanning. */
#include <assert.h>
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/io.h"
#include "engine/scan/scratch.h"
#include "engine/unpack/codecs/codecs.h"
#include "engine/unpack/embedded.h"
#include "engine/unpack/mail/mail.h"
#include "engine/unpack/team.h"

enum { ATTEMPTS = 3 }; /* At a file whose size keeps changing. */

static sigsift_limits with_defaults(sigsift_limits given)
{
    return (sigsift_limits){
        given.max_depth ? given.max_depth : SIGSIFT_DEFAULT_MAX_DEPTH,
        given.max_members ? given.max_members : SIGSIFT_DEFAULT_MAX_MEMBERS,
        given.max_expanded ? given.max_expanded : SIGSIFT_DEFAULT_MAX_EXPANDED,
        given.max_seconds ? given.max_seconds : SIGSIFT_DEFAULT_MAX_SECONDS,
    };
}

static bool init_parts(sigsift_scratch *s)
{
    const sigsift_db *db = s->db;
    if (!spool_init(&s->held, &s->report) || !searcher_init(&s->patterns, &db->core, &s->report))
        return false;
    if (!digester_init(&s->digests, &db->core, &s->report))
        return false;
    s->members.magics = magic_finder_new(&db->core.keys, db->core.gate_kernel);
    if (!s->members.magics)
        return false;
    if (!db->yara)
        return true;
    s->yara = yara_runner_new(db->yara, &s->patterns.sweeping);
    if (s->yara)
        s->patterns.yara_strings = yara_runner_strings(s->yara);
    return s->yara != NULL;
}

sigsift_scratch *sigsift_scratch_new(const sigsift_db *db, const sigsift_limits *limits)
{
    sigsift_scratch *s = calloc(1, sizeof *s);
    if (!s)
        return NULL;
    s->db = db;
    s->members = (unpacker){&s->report, &s->held, &s->room,
                            with_defaults(limits ? *limits : (sigsift_limits){0}), inspect};
    if (db->core.kinds & KIND_BIT(KIND_NAME))
        s->members.inspect_name = inspect_member_name;
    s->views = (viewer){&s->room, .patches = db->patches};
    mail_start();
    if (init_parts(s))
        return s;
    sigsift_scratch_free(s);
    return NULL;
}

void sigsift_scratch_free(sigsift_scratch *s)
{
    if (!s)
        return;
    yara_runner_free(s->yara);
    magic_finder_free(s->members.magics);
    release_zstd(&s->members);
    digester_release(&s->digests);
    searcher_release(&s->patterns);
    spool_release(&s->held);
    viewer_release(&s->views);
    findings_release(&s->report);

    VECTOR_FREE(&s->head);
    VECTOR_FREE(&s->room);
    free(s);
}

void sigsift_scratch_set_spool(sigsift_scratch *s, int fd)
{
    close_fd(&s->held.fd);
    s->held.fd = fd;
}

static void begin(sigsift_scratch *s, const sigsift_request *request, uint64_t size, int64_t owner)
{
    findings_begin(&s->report, request, 1000 * (s->members.limits.max_seconds + size / 1000000));
    s->members.file_owner = owner;
    unpacker_reset(&s->members);
}

static const sigsift_result *finish(sigsift_scratch *s)
{
    assert(s->members.depth == 0); /* Every member that was opened has been closed. */
    spool_trim(&s->held);
    return findings_finish(&s->report);
}

const sigsift_result *sigsift_scan_memory(sigsift_scratch *s, const void *bytes, size_t size,
                                          const sigsift_request *request)
{
    begin(s, request, size, -1);
    inspect(&s->members, (blob){.memory = size ? bytes : "", .fd = -1, .size = size}, NULL);
    return finish(s);
}

static void fail_to_read(sigsift_scratch *s)
{
    findings_stop(&s->report, SIGSIFT_CAUSE_FAILURE, "cannot read: %s",
                  errno == EBADF ? "the file is not open for reading" : strerror(errno));
}

static void note_growth(sigsift_scratch *s)
{
    findings_miss(&s->report, SIGSIFT_CAUSE_CHANGED, "the file grew while it was being scanned");
}

/* One read serves every search. The size is only a hint: files in /proc and /sys misstate it. */
static void scan_small_file(sigsift_scratch *s, int fd, size_t stated_size)
{
    spooled item = spool_push(&s->held);
    uint8_t *room = spool_reserve(&item, SPOOL_MAX_RESERVE);
    ssize_t got = pread(fd, room, SPOOL_MAX_RESERVE, 0);
    if (got != (ssize_t)stated_size)
        got = read_at(fd, room, SPOOL_MAX_RESERVE, 0);
    if (got < 0)
        fail_to_read(s);
    else if (spool_commit(&item, (size_t)got))
        inspect(&s->members, spool_blob(&item), NULL);
    if (got == SPOOL_MAX_RESERVE)
        note_growth(s);
    spool_pop(&item);
}

static void scan_large_file(sigsift_scratch *s, int fd, uint64_t size)
{
    inspect(&s->members, (blob){.fd = fd, .size = size}, NULL);
    ssize_t beyond = read_at(fd, &(char){0}, 1, size);
    if (beyond < 0)
        fail_to_read(s);
    else if (beyond > 0)
        note_growth(s);
}

const sigsift_result *sigsift_scan_fd(sigsift_scratch *s, int fd, const sigsift_request *request)
{
    for (int attempt = 1;; attempt++) {
        struct stat status;
        int failure = stat_fd(fd, &status) ? 0 : errno;
        uint64_t size = (uint64_t)status.st_size;
        begin(s, request, size, status.st_uid);
        if (failure)
            findings_stop(&s->report, SIGSIFT_CAUSE_FAILURE, "%s", strerror(failure));
        else if (!S_ISREG(status.st_mode))
            findings_stop(&s->report, SIGSIFT_CAUSE_FAILURE, "not a regular file");
        else if (size < SPOOL_MAX_RESERVE)
            scan_small_file(s, fd, size);
        else
            scan_large_file(s, fd, size);
        bool is_worth_another =
            s->report.result.cause == SIGSIFT_CAUSE_CHANGED && s->report.hits.count == 0;
        if (!is_worth_another || attempt == ATTEMPTS)
            return finish(s);
    }
}

unsigned sigsift_scratch_unread(const sigsift_scratch *s)
{
    return s->report.unread;
}

void sigsift_scratch_join(sigsift_scratch *s, sigsift_team *team)
{
    s->members.team = team;
}

bool sigsift_scratch_help(sigsift_scratch *s, bool (*keep_going)(void *user), void *user)
{
    bool was_called_away = team_help(s->members.team, &s->members, keep_going, user);
    spool_trim(&s->held);
    return was_called_away;
}
