/* What the readers of all containers share: naming members, holding their bytes, and the limits. */
#pragma once

#include "base/text.h"
#include "engine/content/ancestor.h"
#include "engine/content/cursor.h"
#include "engine/content/entry.h"
#include "engine/content/spool.h"

enum { MOST_PASSWORD_ROUNDS = 50000000 }; /* Of hashing, in one scan. */

typedef struct unpacker {
    findings *report;
    spool *held;
    buffer *room; /* For short-lived reads: scanning a member overwrites it. */
    sigsift_limits limits;
    void (*inspect)(struct unpacker *u, blob bytes, const ancestor *parent);
    /* The same for its name. NULL if no signature is for names. */
    void (*inspect_name)(struct unpacker *u, slice name, const entry_facts *stated,
                         const ancestor *parent);
    struct magic_finder *magics;
    struct ZSTD_DCtx_s *zstd; /* Kept, since making one is slow in a virtual machine. */
    sigsift_team *team;       /* Or NULL. */

    int64_t file_owner; /* Or -1. */
    /* While a format is in doubt, its damage is noted here and not reported. Otherwise NULL. */
    bool *doubted_damage;
    /* Above 0 in scraps and garbled copies, where even a sound file seems damaged, at any depth. */
    unsigned expects_damage;
    bool starts_with_pdf; /* The archive being read has a PDF's header in its first bytes. */
    unsigned depth;
    uint64_t members;
    uint64_t expanded;
    uint64_t password_rounds;
    uint64_t pdfs_read; /* Only its growth matters. */
    uint64_t container_size;
    uint64_t position;   /* Of the container's last member. */
    size_t named_length; /* Of the chain of names, without a last one that was made up. */
} unpacker;

/* Members nest, and only the newest may be written to. It must not be moved while it is open. */
typedef struct {
    unpacker *of;
    spooled bytes;
    uint64_t allowance;
    bool is_cut_short;
    bool is_draft;
    buffer outer_chain;
    size_t outer_named_length;
    size_t name_start;  /* In the chain. */
    entry_facts stated; /* A format sets what it knows. Sizes are otherwise taken from the bytes. */
    blob stored;        /* Its bytes, if they lie in the container as they are. */
    blob_window window;
    struct {
        uint8_t *start, *at, *end;
    } room; /* For member_put(). */
} member;

/* Starts on a new file. */
void unpacker_reset(unpacker *u);

/*
 * False at a limit, which has been reported; no further member of this container is worth trying.
 * A name in parentheses, such as "(gzip)", gives way to the names of members within it.
 */
bool member_open(unpacker *u, member *m, const char *name);

/* A member without a name that is never scanned: a step on the way, such as a decrypted stream. */
void draft_open(unpacker *u, member *m);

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

/* Only for member_put(). */
bool member_renew_room(member *m);

/* For decoders that work a byte at a time. They should stop once `is_cut_short` is set. */
static inline void member_put(member *m, uint8_t byte)
{
    if (m->room.at != m->room.end || member_renew_room(m))
        *m->room.at++ = byte;
}

/* In place of writing: its bytes are these. Only a few, from a file, are copied. */
void member_refer(member *m, cursor in);

/* Ends the writing. The cursor lasts until the member is closed, and others may open meanwhile. */
cursor member_read(member *m);

/* Scans whatever was written. */
void member_close(member *m, const ancestor *container);

/* Closes a draft, or a member whose parts have been scanned in its place. */
void member_drop(member *m);

/*
 * Parts of a file may overlap, and reading each in full would take quadratic time. So a parser that
 * allows it starts with this many bytes, and pays for each that it reads.
 */
static inline uint64_t overlap_budget(uint64_t file_size)
{
    return 8 * file_size + MIB;
}

/* False, reported, once the budget is spent or the scan has ended. */
bool pay_for_reading(unpacker *u, uint64_t *budget, uint64_t size);

/* `what` is one of the flags for what is encrypted. */
void report_encrypted(unpacker *u, sigsift_unread what);
/* Even the names of its members are encrypted. */
void report_locked_archive(unpacker *u);

/* For what is recognised but has no reader, such as "the packer ASPack". */
void report_unsupported(unpacker *u, const char *what, ...) PRINTF_LIKE(2, 3);

/* Reports the container or member being read. `detail` may be NULL. */
void report_damage(unpacker *u, const char *format_name, const char *detail);
