#include "engine/content/findings.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/io.h"
#include "base/map.h"
#include "engine/database/limits.h"

enum { EFFORT_BETWEEN_CHECKS = 256 * 1024, LONGEST_MEMBER_IN_REASON = 300 };

static void forget_members(findings *f)
{
    while (f->member_copies.count)
        free(f->member_copies.items[--f->member_copies.count]);
}

static void keep_hits(findings *f, size_t count)
{
    for (; f->hits.count > count; f->hits.count--) {
        const hit_notes *notes = &f->notes.items[--f->notes.count];
        f->evidence.count = notes->first_evidence;
        if (notes->is_chained)
            f->chains[notes->chain] = notes->previous;
    }
}

static uint64_t coarse_ms(void)
{
    return clock_ns(CLOCK_MONOTONIC_COARSE) / 1000000;
}

void findings_begin(findings *f, const sigsift_request *request, uint64_t allowed_ms)
{
    keep_hits(f, 0);
    forget_members(f);
    f->request = request ? *request : (sigsift_request){0};
    f->result = (sigsift_result){0};
    f->misses = f->unread = 0;
    f->stopped = false;
    f->work = WORK_FOR_A_FILE;
    f->allowed_ms = allowed_ms;
    f->started_ms = coarse_ms();
    f->effort_since_check = f->member.count = 0;
}

const sigsift_result *findings_finish(findings *f)
{
    sigsift_result *result = &f->result;
    for (size_t i = 0; i < f->hits.count; i++) {
        if (f->hits.items[i].evidence_count)
            f->hits.items[i].evidence = &f->evidence.items[f->notes.items[i].first_evidence];
    }
    result->hits = f->hits.items;
    result->hit_count = f->hits.count;
    result->reason = result->cause ? f->reason : NULL;
    if (result->hit_count)
        result->verdict = SIGSIFT_INFECTED;
    else if (result->cause)
        result->verdict =
            result->cause == SIGSIFT_CAUSE_FAILURE ? SIGSIFT_ERROR : SIGSIFT_INCOMPLETE;
    return result;
}

void findings_release(findings *f)
{
    forget_members(f);
    VECTOR_FREE(&f->member);
    VECTOR_FREE(&f->member_copies);
    VECTOR_FREE(&f->hits);
    VECTOR_FREE(&f->notes);
    VECTOR_FREE(&f->evidence);
}

static bool is_listed(const findings *f, size_t chain, const char *name)
{
    for (uint32_t number = f->chains[chain]; number; number = f->notes.items[number - 1].previous) {
        if (strcmp(f->hits.items[number - 1].signature, name) == 0)
            return true;
    }
    return false;
}

/* A copy that lasts as long as the result. NULL if memory ran out. */
static const char *keep_member(findings *f)
{
    const char *member = buffer_text(&f->member);
    if (f->member_copies.count && strcmp(*VECTOR_LAST(&f->member_copies), member) == 0)
        return *VECTOR_LAST(&f->member_copies);
    char *copy = VECTOR_RESERVE(&f->member_copies, 1) ? strdup(member) : NULL;
    if (copy)
        f->member_copies.items[f->member_copies.count++] = copy;
    return copy;
}

bool findings_add(findings *f, sigsift_hit hit)
{
    size_t chain = hash_text(hit.signature, 0) % NAME_CHAINS;
    bool again = is_listed(f, chain, hit.signature);
    if (again && !f->request.all)
        return false;
    /* Repeats of one name may fill the list, but must leave as much room again for new names. */
    size_t most = again ? SIGSIFT_MAX_HITS : 2 * (size_t)SIGSIFT_MAX_HITS;
    if (f->hits.count >= most) {
        f->result.truncated = true;
        return false;
    }
    bool has_room = VECTOR_RESERVE(&f->hits, 1) && VECTOR_RESERVE(&f->notes, 1);
    if (has_room && f->member.count) {
        hit.member = keep_member(f);
        has_room = hit.member != NULL;
    }
    if (!findings_check_memory(f, has_room))
        return false;
    f->hits.items[f->hits.count++] = hit;
    f->notes.items[f->notes.count++] =
        (hit_notes){f->evidence.count, f->chains[chain], (uint16_t)chain, !again};
    if (!again)
        f->chains[chain] = (uint32_t)f->hits.count;
    return true;
}

void findings_add_evidence(findings *f, const sigsift_evidence *evidence)
{
    if (findings_check_memory(f, VECTOR_PUSH(&f->evidence, *evidence)))
        VECTOR_LAST(&f->hits)->evidence_count++;
}

void findings_take_back(findings *f, findings_mark to)
{
    keep_hits(f, to.hits);
    if (f->stopped || (f->unread & SIGSIFT_UNREAD_INTERRUPTED))
        return;
    f->misses = to.misses;
    f->result.cause = to.cause;
    f->unread = to.unread;
}

bool findings_extend_time(findings *f)
{
    if (!f->stopped || (f->unread & SIGSIFT_UNREAD_INTERRUPTED) || findings_ms_left(f) > 0)
        return false;
    f->started_ms = coarse_ms();
    f->stopped = false;
    return true;
}

static unsigned flag_of(sigsift_cause cause)
{
    switch (cause) {
    case SIGSIFT_CAUSE_ENCRYPTED:
        return 0; /* Only the caller knows what it is. */
    case SIGSIFT_CAUSE_UNSUPPORTED:
        return SIGSIFT_UNREAD_UNSUPPORTED;
    case SIGSIFT_CAUSE_DAMAGED:
        return SIGSIFT_UNREAD_DAMAGED;
    case SIGSIFT_CAUSE_DEPTH_LIMIT:
        return SIGSIFT_UNREAD_TOO_DEEP;
    case SIGSIFT_CAUSE_MEMBER_LIMIT:
        return SIGSIFT_UNREAD_TOO_MANY;
    case SIGSIFT_CAUSE_SIZE_LIMIT:
        return SIGSIFT_UNREAD_TOO_LARGE;
    case SIGSIFT_CAUSE_TIME_LIMIT:
    case SIGSIFT_CAUSE_WORK_LIMIT:
        return SIGSIFT_UNREAD_TOO_SLOW;
    default:
        return SIGSIFT_UNREAD_INTERRUPTED;
    }
}

void findings_miss(findings *f, sigsift_cause cause, const char *format, ...)
{
    f->misses++;
    f->unread |= flag_of(cause);
    if (f->result.cause)
        return;
    f->result.cause = cause;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(f->reason, sizeof f->reason, format, arguments);
    va_end(arguments);

    size_t length = strlen(f->reason);
    size_t hidden = f->member.count - MIN(f->member.count, LONGEST_MEMBER_IN_REASON);
    if (f->member.count)
        snprintf(f->reason + length, sizeof f->reason - length, "%s member %s%s",
                 cause == SIGSIFT_CAUSE_ENCRYPTED ? "" : ", in", hidden ? "..." : "",
                 buffer_text(&f->member) + hidden);
}

uint64_t findings_ms_left(const findings *f)
{
    return f->allowed_ms - MIN(f->allowed_ms, coarse_ms() - f->started_ms);
}

bool findings_go_on(findings *f, size_t effort)
{
    f->effort_since_check += effort;
    if (f->effort_since_check >= EFFORT_BETWEEN_CHECKS && !f->stopped) {
        f->effort_since_check = 0;
        if (findings_ms_left(f) == 0)
            findings_stop(f, SIGSIFT_CAUSE_TIME_LIMIT, "time limit of %lu s reached",
                          f->allowed_ms / 1000);
        else if (f->request.keep_going && !f->request.keep_going(f->request.user))
            findings_stop(f, SIGSIFT_CAUSE_CANCELLED, "the scan was cancelled");
    }
    return !f->stopped;
}

bool findings_have_work(findings *f, size_t effort)
{
    if (f->work < 0)
        findings_miss(f, SIGSIFT_CAUSE_WORK_LIMIT, "work limit reached: too many near matches");
    return findings_go_on(f, effort) && f->work >= 0;
}
