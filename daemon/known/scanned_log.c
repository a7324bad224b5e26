/*
 * scanned.log: a header, then one record for each change, of which a later one wins. Numbers are
 * in the machine's byte order. The file is written anew when the signatures change, and when most
 * of its records are dead.
 */
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/must.h"
#include "daemon/known/records.h"

enum { BYTES_AT_ONCE = 65536, DEAD_RECORDS_TOLERATED = 65536 };

typedef struct {
    char version[16];
    uint64_t signature_set;
} log_header;

static const log_header current = {"sigsift seen 2\n"};

typedef enum { RECORD_SCAN = 1, RECORD_ANNOUNCEMENT } record_kind;

typedef struct {
    uint8_t kind;
    uint8_t outcome; /* Of a scan. KNOWN_NOTHING removes it. */
    uint16_t awaits_quarantine;
    uint32_t findings; /* How many follow an announcement. 0 removes it. */
    uint64_t key;
    uint64_t stamp;
} log_record;

static bool load_announcement(known_files *known, const log_record *record, FILE *log)
{
    if (record->findings == 0) {
        set_announcement(known, record->key, NULL);
        return true;
    }
    if (record->findings > MOST_REMEMBERED_FINDINGS)
        return false;
    announcement *said = new_announcement(record->stamp, record->findings);
    said->awaits_quarantine = record->awaits_quarantine;
    if (fread(said->findings, sizeof *said->findings, said->count, log) != said->count) {
        free(said);
        return false;
    }
    set_announcement(known, record->key, said);
    return true;
}

static bool load_record(known_files *known, FILE *log)
{
    log_record record;
    if (fread(&record, sizeof record, 1, log) != 1 || record.key == 0)
        return false;
    if (record.kind == RECORD_ANNOUNCEMENT)
        return load_announcement(known, &record, log);
    if (record.kind != RECORD_SCAN || record.outcome > KNOWN_TO_RETRY)
        return false;
    set_scan(known, record.key, (last_scan){record.stamp, record.outcome});
    return true;
}

void log_load(known_files *known)
{
    FILE *log = fopen(known->log.path, "re");
    if (!log)
        return;
    log_header header;
    bool is_ours = fread(&header, sizeof header, 1, log) == 1 &&
                   memcmp(header.version, current.version, sizeof header.version) == 0;
    if (is_ours) {
        known->signature_set = header.signature_set;
        known->log.size = sizeof header;
        for (; load_record(known, log); known->log.records++)
            known->log.size = (uint64_t)ftello(log);
        known->log.fd = open(known->log.path, O_WRONLY | O_CLOEXEC);
    }
    fclose(log);
    /* A crash may have left half a record at the end. */
    if (known->log.fd >= 0 && ftruncate(known->log.fd, (off_t)known->log.size) != 0)
        close_fd(&known->log.fd);
}

static void add_record(known_files *known, const log_record *record)
{
    must(buffer_append(&known->log.unwritten, record, sizeof *record));
    known->log.records++;
}

void log_scan(known_files *known, uint64_t key, last_scan scan)
{
    add_record(known,
               &(log_record){RECORD_SCAN, (uint8_t)scan.outcome, .key = key, .stamp = scan.stamp});
}

void log_announcement(known_files *known, uint64_t key, const announcement *said)
{
    if (!said) {
        add_record(known, &(log_record){RECORD_ANNOUNCEMENT, .key = key});
        return;
    }
    add_record(known,
               &(log_record){RECORD_ANNOUNCEMENT, .awaits_quarantine = said->awaits_quarantine,
                             .findings = said->count, .key = key, .stamp = said->content});
    must(
        buffer_append(&known->log.unwritten, said->findings, said->count * sizeof *said->findings));
}

/* Closes the log on failure, so that the next flush writes it anew. */
static void append_unwritten(known_files *known)
{
    buffer *bytes = &known->log.unwritten;
    if (known->log.fd >= 0 && !write_at(known->log.fd, bytes->items, bytes->count, known->log.size))
        close_fd(&known->log.fd);
    known->log.size += bytes->count;
    bytes->count = 0;
}

static void append_everything(known_files *known)
{
    for (size_t i = 0; i < known->scans.capacity; i++) {
        const map_slot *slot = &known->scans.slots[i];
        if (slot->key)
            log_scan(known, slot->key, unpack_scan(slot->value));
        if (known->log.unwritten.count >= BYTES_AT_ONCE)
            append_unwritten(known);
    }
    for (size_t i = 0; i < known->announcements.capacity; i++) {
        uint64_t key = known->announcements.slots[i].key;
        if (key)
            log_announcement(known, key, map_find_pointer(&known->announcements, key));
        if (known->log.unwritten.count >= BYTES_AT_ONCE)
            append_unwritten(known);
    }
    append_unwritten(known);
}

static void rewrite(known_files *known)
{
    char *folder = copy_text(known->log.path);
    close_fd(&known->log.fd);
    known->log.fd = open_nameless(dirname(folder));
    free(folder);
    known->log.needs_rewrite = false;
    known->log.size = known->log.records = known->log.unwritten.count = 0;

    log_header header = current;
    header.signature_set = known->signature_set;
    must(buffer_append(&known->log.unwritten, &header, sizeof header));
    append_everything(known);
    if (known->log.fd >= 0 && !publish_file(known->log.fd, known->log.path))
        close_fd(&known->log.fd);
}

void known_flush(known_files *known)
{
    if (known->log.unwritten.count == 0 && !known->log.needs_rewrite)
        return;
    uint64_t living = known->scans.count + known->announcements.count;
    bool is_mostly_dead = known->log.records > 2 * living + DEAD_RECORDS_TOLERATED;
    if (known->log.fd < 0 || known->log.needs_rewrite || is_mostly_dead)
        rewrite(known);
    else
        append_unwritten(known);
}
