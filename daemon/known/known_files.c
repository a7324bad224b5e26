#include "daemon/known/known_files.h"

#include <assert.h>

#include "base/io.h"
#include "daemon/common/must.h"
#include "daemon/known/records.h"

static uint64_t short_stamp(const file_identity *file)
{
    return file->stamp.exact & stamp_bits;
}

static uint64_t path_key(const char *path)
{
    return hash_text(path, 0);
}

static last_scan find_scan(const known_files *known, uint64_t key)
{
    const uint64_t *value = map_find(&known->scans, key);
    return unpack_scan(value ? *value : 0);
}

void set_scan(known_files *known, uint64_t key, last_scan scan)
{
    if (scan.outcome == KNOWN_NOTHING) {
        map_remove(&known->scans, key);
        return;
    }
    scan.sweep = known->sweep;
    must(map_put(&known->scans, key, pack_scan(scan)));
}

announcement *new_announcement(uint64_t content, uint32_t count)
{
    assert(count <= MOST_REMEMBERED_FINDINGS);
    announcement *said = must_have(calloc(1, sizeof *said + count * sizeof *said->findings));
    said->content = content;
    said->count = count;
    return said;
}

void set_announcement(known_files *known, uint64_t key, announcement *given)
{
    free(map_find_pointer(&known->announcements, key));
    if (!given) {
        map_remove(&known->announcements, key);
        return;
    }
    given->sweep = known->sweep;
    must(map_put(&known->announcements, key, (uintptr_t)given));
}

/* NULL if nothing was announced for the path, or if it has other content now. */
static const announcement *find_announcement(const known_files *known, const file_identity *file)
{
    const announcement *said = map_find_pointer(&known->announcements, path_key(file->path));
    return said && said->content == file->stamp.content ? said : NULL;
}

static void change_announcement(known_files *known, uint64_t key, announcement *given)
{
    if (!given && !map_find(&known->announcements, key))
        return;
    log_announcement(known, key, given);
    set_announcement(known, key, given);
}

void known_open(known_files *known, const char *state_dir, uint64_t signature_set)
{
    *known = (known_files){.log = {.path = format_text("%s/scanned.log", state_dir), .fd = -1}};
    version_1_load(known);
    log_load(known);
    known_set_signatures(known, signature_set);
}

void known_close(known_files *known)
{
    known_flush(known);
    for (size_t i = 0; i < known->announcements.capacity; i++) {
        uint64_t key = known->announcements.slots[i].key;
        if (key)
            free(map_find_pointer(&known->announcements, key));
    }
    map_free(&known->announcements);
    map_free(&known->scans);
    map_free(&known->version_1);
    close_fd(&known->log.fd);
    VECTOR_FREE(&known->log.unwritten);
    free(known->log.path);
}

void known_set_signatures(known_files *known, uint64_t signature_set)
{
    if (signature_set == known->signature_set)
        return;
    known->signature_set = signature_set;
    map_free(&known->scans);
    known->log.needs_rewrite = true;
}

known_outcome known_scan(const known_files *known, const file_identity *file)
{
    last_scan scan = find_scan(known, file->key);
    if (scan.stamp != short_stamp(file))
        return KNOWN_NOTHING;
    bool has_moved_unannounced = scan.outcome != KNOWN_CLEAN && !find_announcement(known, file);
    return has_moved_unannounced ? KNOWN_NOTHING : scan.outcome;
}

static void change_scan(known_files *known, uint64_t key, last_scan scan)
{
    last_scan old = find_scan(known, key);
    if (old.stamp != scan.stamp || old.outcome != scan.outcome)
        log_scan(known, key, scan);
    set_scan(known, key, scan);
}

void known_store_scan(known_files *known, const file_identity *file, known_outcome outcome)
{
    assert(outcome != KNOWN_NOTHING);
    change_scan(known, file->key, (last_scan){.stamp = short_stamp(file), .outcome = outcome});
}

void known_forget_scan(known_files *known, uint64_t key)
{
    change_scan(known, key, (last_scan){.outcome = KNOWN_NOTHING});
    map_remove(&known->version_1, key);
}

static announcement *announcement_of(const file_identity *file, const sigsift_result *result)
{
    assert(result->verdict != SIGSIFT_CLEAN);
    uint64_t content = file->stamp.content;
    uint32_t hits = (uint32_t)MIN(result->hit_count, MOST_REMEMBERED_FINDINGS);
    announcement *said = new_announcement(content, MAX(hits, 1));
    for (uint32_t i = 0; i < hits; i++)
        said->findings[i] = fingerprint_of(result->hits[i].signature, content);
    if (hits == 0)
        said->findings[0] = fingerprint_of(sigsift_verdict_name(result->verdict), ~content);
    return said;
}

static bool mentions(const announcement *said, uint64_t finding)
{
    for (uint32_t i = 0; i < said->count; i++) {
        if (said->findings[i] == finding)
            return true;
    }
    return false;
}

bool known_was_announced(const known_files *known, const file_identity *file,
                         const sigsift_result *result)
{
    const announcement *said = find_announcement(known, file);
    if (!said)
        return false;
    announcement *to_say = announcement_of(file, result);
    bool is_all_said = true;
    for (uint32_t i = 0; i < to_say->count; i++)
        is_all_said &= mentions(said, to_say->findings[i]);
    free(to_say);
    return is_all_said;
}

bool known_awaits_quarantine(const known_files *known, const file_identity *file)
{
    const announcement *said = find_announcement(known, file);
    return said && said->awaits_quarantine;
}

void known_store_announcement(known_files *known, const file_identity *file,
                              const sigsift_result *result, bool awaits_quarantine)
{
    announcement *said = announcement_of(file, result);
    said->awaits_quarantine = awaits_quarantine;
    change_announcement(known, path_key(file->path), said);
}

void known_forget_announcement(known_files *known, const char *path)
{
    change_announcement(known, path_key(path), NULL);
    version_1_forget_announcement(known, path);
}

void known_begin_sweep(known_files *known)
{
    known->sweep = !known->sweep;
}

static void take_over_from_version_1(known_files *known, const file_identity *file)
{
    uint64_t key = path_key(file->path);
    if (!map_find(&known->announcements, key))
        change_announcement(known, key, version_1_announcement(known, file));
    known_outcome outcome = version_1_scan(known, file);
    if (outcome != KNOWN_NOTHING && !map_find(&known->scans, file->key))
        known_store_scan(known, file, outcome);
}

void known_keep(known_files *known, const file_identity *file)
{
    if (known->version_1.count)
        take_over_from_version_1(known, file);
    set_scan(known, file->key, find_scan(known, file->key));
    /* Once a file is known to be clean, a later hit on it is news again. */
    if (known_scan(known, file) == KNOWN_CLEAN)
        return;
    announcement *said = map_find_pointer(&known->announcements, path_key(file->path));
    if (said)
        said->sweep = known->sweep;
}

static bool is_scan_unwanted(const known_files *known, const map_slot *slot)
{
    return slot->key && unpack_scan(slot->value).sweep != known->sweep;
}

static bool is_announcement_unwanted(const known_files *known, const map_slot *slot)
{
    if (!slot->key)
        return false;
    const announcement *said = map_find_pointer(&known->announcements, slot->key);
    return said->sweep != known->sweep;
}

void known_end_sweep(known_files *known)
{
    /* Removing a key may move another into its slot. */
    for (size_t i = 0; i < known->scans.capacity; i++) {
        while (is_scan_unwanted(known, &known->scans.slots[i]))
            known_forget_scan(known, known->scans.slots[i].key);
    }
    for (size_t i = 0; i < known->announcements.capacity; i++) {
        while (is_announcement_unwanted(known, &known->announcements.slots[i]))
            change_announcement(known, known->announcements.slots[i].key, NULL);
    }
    if (known->version_1.count == 0)
        return;
    known->log.needs_rewrite = true; /* Which makes it durable. */
    known_flush(known);
    if (known->log.fd >= 0)
        version_1_discard(known);
}
