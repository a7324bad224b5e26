/* What one scan has found so far, why it is not complete, and how much more it may do. */
#pragma once

#include "base/vector.h"
#include "engine/include/sigsift.h"

enum { NAME_CHAINS = 4096 };

typedef struct {
    size_t first_evidence;
    uint32_t previous; /* The earlier hit whose name hashes alike, from 1. */
    uint16_t chain;
    bool is_chained;
} hit_notes;

typedef struct {
    sigsift_request request;
    sigsift_result result;
    char reason[512];
    size_t misses;
    unsigned unread; /* Flags of sigsift_unread. */
    bool stopped;    /* Nothing more is worth trying. */
    int64_t work;    /* What is left. See limits.h. */
    uint64_t allowed_ms;
    uint64_t started_ms;
    size_t effort_since_check;

    buffer member; /* The chain of names of the member being scanned. */
    VECTOR(char *) member_copies;
    VECTOR(sigsift_hit) hits;
    VECTOR(hit_notes) notes;
    VECTOR(sigsift_evidence) evidence;
    uint32_t chains[NAME_CHAINS];
} findings;

void findings_begin(findings *f, const sigsift_request *request, uint64_t allowed_ms);
const sigsift_result *findings_finish(findings *f);
void findings_release(findings *f);

/*
 * Adds a hit in the current member. Unless every occurrence is wanted, a name is listed once.
 * Returns whether it was added, and so whether more occurrences or evidence are of use.
 */
bool findings_add(findings *f, sigsift_hit hit);
/* For the last hit. */
void findings_add_evidence(findings *f, const sigsift_evidence *evidence);

/* What had been found at one moment, so that all that came later can be taken back. */
typedef struct {
    size_t hits;
    size_t misses;
    sigsift_cause cause;
    unsigned unread;
} findings_mark;

static inline findings_mark findings_now(const findings *f)
{
    return (findings_mark){f->hits.count, f->misses, f->result.cause, f->unread};
}

static inline bool findings_have_grown(const findings *f, findings_mark since)
{
    return f->hits.count > since.hits || f->misses > since.misses;
}

/* A scan that was stopped or interrupted stays incomplete. */
void findings_take_back(findings *f, findings_mark to);

/* If the time limit has stopped the scan, gives it as much time again and returns true. */
bool findings_extend_time(findings *f);

/*
 * Records that something went unscanned. Every cause is kept, but only the first reason. For what
 * is encrypted, use report_encrypted().
 */
void findings_miss(findings *f, sigsift_cause cause, const char *format, ...) PRINTF_LIKE(3, 4);

/* The same, and ends the scan. */
#define findings_stop(f, ...) (findings_miss(f, __VA_ARGS__), (void)((f)->stopped = true))

static inline bool findings_check_memory(findings *f, bool had_memory)
{
    if (!had_memory)
        findings_stop(f, SIGSIFT_CAUSE_FAILURE, "out of memory");
    return had_memory;
}

/* Whether there is time left and the caller still cares. `effort` is in bytes, roughly. */
bool findings_go_on(findings *f, size_t effort);

/* Whether there is work left too. If not, a later member may still be searched. */
bool findings_have_work(findings *f, size_t effort);

uint64_t findings_ms_left(const findings *f);
