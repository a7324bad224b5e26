/* What the readers of all containers share: naming members, holding their bytes, and the limits. */
#pragma once

#include "base/text.h"
#include "engine/content/ancestor.h"
#include "engine/content/spool.h"

typedef struct unpacker {
    findings *report;
    spool *held;
    buffer *room; /* For short-lived reads: scanning a member overwrites it. */
    sigsift_limits limits;
    void (*inspect)(struct unpacker *u, blob bytes, const ancestor *parent);

    unsigned depth;
    uint64_t members;
    uint64_t expanded;
    size_t named_length; /* Of the chain of names, without a last one that was made up. */
} unpacker;

typedef struct {
    unpacker *of;
    spooled bytes;
    uint64_t allowance;
    bool is_cut_short;
    buffer outer_chain;
    size_t outer_named_length;
} member;

/* Starts on a new file. */
void unpacker_reset(unpacker *u);

/*
 * False at a limit, which has been reported; no further member of this container is worth trying.
 * A name in parentheses, such as "(gzip)", gives way to the names of members within it.
 */
bool member_open(unpacker *u, member *m, const char *name);

/* If it is known to be too large, only its start is taken, to leave room for the others. */
void member_expect(member *m, uint64_t size);

/* Room for MEMBER_STEP bytes, and then how many were written. NULL and false mean stop. */
enum { MEMBER_STEP = 128 * 1024 };
uint8_t *member_reserve(member *m);
bool member_commit(member *m, size_t size);

/* Counts bytes against the limit on expansion, and returns how many of them fit. */
uint64_t member_charge(member *m, uint64_t size);

/* Reserves and commits, for bytes that lie elsewhere. */
bool member_write(member *m, slice bytes);

/* Scans whatever was written. */
void member_close(member *m, const ancestor *container);

/* Reports the container or member being read. `detail` may be NULL. */
void report_damage(unpacker *u, const char *format_name, const char *detail);

/* At most `most` bytes from `at` on, valid as long as `room` is. Empty on a failure. */
slice read_text(unpacker *u, const blob *text, uint64_t at, size_t most);
