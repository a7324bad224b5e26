/*
 * What the daemon knows of files, across restarts. Two things are known of a file:
 *
 *   - its last scan, which saves reading it again while its stamp and the signatures stay the same;
 *   - what has been announced about it, which saves saying the same thing twice.
 *
 * They have different keys. If /srv/new is renamed to /srv/old, the clean files in it need no scan,
 * so scans are kept by a key that survives the rename. But an infected file must be announced under
 * the path that now leads to it, so announcements are kept by path.
 *
 * Losing any of this is safe: a file is then scanned or announced once more. One thread owns it.
 */
#pragma once

#include "base/map.h"
#include "base/vector.h"
#include "daemon/known/stamp.h"
#include "engine/include/sigsift.h"

enum { MOST_REMEMBERED_FINDINGS = 64 };

typedef enum {
    KNOWN_NOTHING,
    KNOWN_CLEAN,
    KNOWN_NOT_CLEAN, /* Infected or incomplete. */
    KNOWN_TO_RETRY,  /* It could not be read, or could not be quarantined. */
} known_outcome;

typedef struct {
    uint64_t stamp; /* The exact one, without its lowest three bits. */
    known_outcome outcome;
    bool sweep;
} last_scan;

typedef struct {
    uint64_t content; /* The stamp of what was announced. */
    bool awaits_quarantine;
    bool sweep;
    uint32_t count;
    uint64_t findings[]; /* A fingerprint of each hit, or else of the verdict. */
} announcement;

typedef struct {
    map scans;              /* Of last_scan, packed. */
    map announcements;      /* Of pointers, which it owns. */
    uint64_t signature_set; /* That of all the scans, or 0 if it does not matter. */
    bool sweep;             /* Records that are still wanted have this value. */
    map version_1;
    struct {
        char *path;
        int fd;
        buffer unwritten;
        uint64_t size;
        uint64_t records;
        bool needs_rewrite;
    } log;
} known_files;

typedef struct {
    uint64_t key; /* Not 0. */
    const char *path;
    file_stamp stamp;
} file_identity;

void known_open(known_files *known, const char *state_dir, uint64_t signature_set);
void known_flush(known_files *known);
void known_close(known_files *known);

/* Forgets all scans if the set is another. Always pass 0 for scans to outlive their signatures. */
void known_set_signatures(known_files *known, uint64_t signature_set);

/* The outcome of the last scan, if it still holds. */
known_outcome known_scan(const known_files *known, const file_identity *file);
void known_store_scan(known_files *known, const file_identity *file, known_outcome outcome);
void known_forget_scan(known_files *known, uint64_t key);

/* Whether all that `result` says has been announced for this path and content. */
bool known_was_announced(const known_files *known, const file_identity *file,
                         const sigsift_result *result);
bool known_awaits_quarantine(const known_files *known, const file_identity *file);
void known_store_announcement(known_files *known, const file_identity *file,
                              const sigsift_result *result, bool awaits_quarantine);
void known_forget_announcement(known_files *known, const char *path);

/*
 * A sweep forgets the files that have gone unnoticed: all that were neither stored nor kept between
 * its beginning and its end. Keep a file before asking about it, because that is also when its
 * records are taken over from a log of version 1.
 */
void known_begin_sweep(known_files *known);
void known_keep(known_files *known, const file_identity *file);
void known_end_sweep(known_files *known);
