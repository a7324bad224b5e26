/* What the files of this folder ask of each other. */
#pragma once

#include "daemon/known/known_files.h"

/* There is one for each of millions of files, so a scan is packed into a map's value. */
enum { OUTCOME_BITS = 3, SWEEP_BIT = 4 };
static const uint64_t stamp_bits = ~(uint64_t)(OUTCOME_BITS | SWEEP_BIT);

static inline uint64_t pack_scan(last_scan scan)
{
    return (scan.stamp & stamp_bits) | scan.outcome | (scan.sweep ? SWEEP_BIT : 0);
}

static inline last_scan unpack_scan(uint64_t value)
{
    return (last_scan){value & stamp_bits, (known_outcome)(value & OUTCOME_BITS),
                       value & SWEEP_BIT};
}

/* known_files.c: changes the tables, but not the log. KNOWN_NOTHING or NULL removes the key. */
void set_scan(known_files *known, uint64_t key, last_scan scan);
void set_announcement(known_files *known, uint64_t key, announcement *given);
announcement *new_announcement(uint64_t content, uint32_t count);

/* Version 1 kept only 62 bits of a fingerprint, and they must still compare equal. */
static inline uint64_t fingerprint_of(const char *text, uint64_t seed)
{
    return hash_text(text, seed) | 3;
}

/* scanned_log.c */
void log_load(known_files *known);
void log_scan(known_files *known, uint64_t key, last_scan scan);
void log_announcement(known_files *known, uint64_t key, const announcement *said);

/* version_1.c */
void version_1_load(known_files *known);
known_outcome version_1_scan(const known_files *known, const file_identity *file);
announcement *version_1_announcement(const known_files *known, const file_identity *file);
void version_1_forget_announcement(known_files *known, const char *path);
void version_1_discard(known_files *known);
