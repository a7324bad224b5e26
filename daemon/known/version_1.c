/*
 * Takes over a scanned.log of version 1. That is a list of pairs of hashes, from which nothing can
 * be read back: one can only work out what it would hold for a given file, and see whether it does.
 * So it is set aside as scanned.log.v1 and asked about each file, until a walk has met them all.
 */
#include <stdio.h>
#include <unistd.h>

#include "daemon/common/must.h"
#include "daemon/known/records.h"

static const char header[sizeof(map_slot)] = "sigsift seen 1\n";

/* NULL unless it is a log of version 1. It is left at the first pair. */
static FILE *open_log(const char *path)
{
    char found[sizeof header];
    FILE *log = fopen(path, "re");
    if (!log)
        return NULL;
    if (fread(found, sizeof found, 1, log) == 1 && memcmp(found, header, sizeof header) == 0)
        return log;
    fclose(log);
    return NULL;
}

static char *path_aside(const known_files *known)
{
    return format_text("%s.v1", known->log.path);
}

void version_1_load(known_files *known)
{
    char *aside = path_aside(known);
    FILE *log = open_log(known->log.path);
    if (log)
        (void)rename(known->log.path, aside); /* If it fails, a crash forgets some files. */
    else
        log = open_log(aside);
    free(aside);
    if (!log)
        return;
    for (map_slot pair; fread(&pair, sizeof pair, 1, log) == 1;) {
        if (pair.key && pair.value)
            must(map_put(&known->version_1, pair.key, pair.value | 3));
        else
            map_remove(&known->version_1, pair.key);
    }
    fclose(log);
    if (known->version_1.count == 0)
        version_1_discard(known);
}

known_outcome version_1_scan(const known_files *known, const file_identity *file)
{
    const uint64_t *stored = map_find(&known->version_1, file->key);
    if (!stored)
        return KNOWN_NOTHING;

    uint64_t state = hash_bytes(&file->stamp.exact, sizeof file->stamp.exact, known->signature_set);
    if (*stored == (state | 3))
        return KNOWN_CLEAN;
    if (*stored == fingerprint_of(file->path, state))
        return KNOWN_NOT_CLEAN;
    if (*stored == fingerprint_of(file->path, state + 1))
        return KNOWN_TO_RETRY;
    return KNOWN_NOTHING;
}

/* A path's findings have one key each, and end at the first number that is missing. */
static uint64_t key_of_finding(const char *path, uint32_t number)
{
    return hash_text(path, number + 1);
}

announcement *version_1_announcement(const known_files *known, const file_identity *file)
{
    uint32_t count = 0;
    while (count < MOST_REMEMBERED_FINDINGS &&
           map_find(&known->version_1, key_of_finding(file->path, count)))
        count++;
    if (count == 0)
        return NULL;
    announcement *said = new_announcement(file->stamp.content, count);
    for (uint32_t i = 0; i < count; i++)
        said->findings[i] = *map_find(&known->version_1, key_of_finding(file->path, i));
    said->awaits_quarantine =
        said->findings[count - 1] == fingerprint_of("not taken", ~file->stamp.content);
    return said;
}

void version_1_forget_announcement(known_files *known, const char *path)
{
    map_remove(&known->version_1, key_of_finding(path, 0));
}

void version_1_discard(known_files *known)
{
    char *aside = path_aside(known);
    unlink(aside);
    free(aside);
    map_free(&known->version_1);
}
