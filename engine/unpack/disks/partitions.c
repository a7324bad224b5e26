/* A whole disk, such as a fixed VHD: a master boot record, which may point to a GUID table. */
#include <stdio.h>

#include "engine/unpack/decode.h"
#include "engine/unpack/embedded.h"

enum {
    SECTOR = 512,
    TABLE = 446,
    ROW_SIZE = 16,
    ROWS = 4,
    GUID_TABLE = 0xEE,
    MOST_PARTITIONS = 256
};

typedef struct {
    unsigned type; /* 0 if the row is unused. */
    uint64_t start;
    uint64_t size;
} partition;

typedef struct {
    unpacker *into;
    cursor whole;
    ancestor self;
    unsigned count;
    uint64_t end; /* Of the last partition. */
    uint64_t budget;
    range taken[MOST_PARTITIONS];
} disk;

static partition row_at(cursor record, size_t index)
{
    cursor row = cursor_from(record, TABLE + index * ROW_SIZE + 4);
    unsigned type = take_le32(&row) & 0xFF;
    uint64_t start = take_le32(&row);
    return (partition){type, start * SECTOR, (uint64_t)take_le32(&row) * SECTOR};
}

/* False if no further one is worth trying. */
static bool scan_partition(disk *d, uint64_t start, uint64_t size)
{
    char name[32];
    snprintf(name, sizeof name, "partition %u", ++d->count);
    cursor in = cursor_from(d->whole, start);
    cursor bytes = take_cursor(&in, size);
    d->end = MAX(d->end, bytes.end);
    if (d->count > MOST_PARTITIONS)
        report_damage(d->into, "disk", "it has too many partitions");
    else if (start)
        d->taken[d->count - 1] = (range){bytes.at, bytes.end};
    return start == 0 || (d->count <= MOST_PARTITIONS &&
                          pay_for_reading(d->into, &d->budget, cursor_left(&bytes)) &&
                          scan_stored(d->into, bytes, name, &d->self));
}

/* A chain of records, each with one partition and a link that counts from the first record. */
static void scan_logical_partitions(disk *d, uint64_t first)
{
    for (uint64_t at = first;;) {
        partition own = row_at(cursor_from(d->whole, at), 0);
        partition link = row_at(cursor_from(d->whole, at), 1);
        if (!scan_partition(d, at + own.start, own.size) || !link.type)
            return;
        at = first + link.start;
    }
}

static void scan_guid_table(disk *d)
{
    enum { ROWS_FIELD = 72, BEFORE_SECTORS = 32, MOST_ROWS = 4096 };
    cursor header = cursor_from(d->whole, SECTOR + ROWS_FIELD);
    cursor rows = cursor_from(d->whole, take_le64(&header) * SECTOR);
    uint32_t count = take_le32(&header);
    uint32_t row_size = take_le32(&header);
    for (count = MIN(count, MOST_ROWS); count; count--) {
        cursor row = cursor_from(take_cursor(&rows, row_size), BEFORE_SECTORS);
        uint64_t first = take_le64(&row);
        uint64_t last = take_le64(&row);
        if (first && !scan_partition(d, first * SECTOR, (last - first + 1) * SECTOR))
            return;
    }
}

static probe_answer probe(const candidate *file)
{
    if (file->claimed_by || !has_magic(file, SECTOR - 2, BYTES("\x55\xAA")))
        return PROBE_NO;
    bool has_partition = false;
    for (size_t i = 0; i < ROWS; i++) {
        partition row = row_at(file->bytes, i);
        if (file->head.text[TABLE + i * ROW_SIZE] & 0x7F) /* Only "bootable" may be set there. */
            return PROBE_NO;
        has_partition |= row.type && row.start && row.size && row.start < file->bytes.end;
    }
    return archive_if(has_partition);
}

static void unpack(const candidate *file, const ancestor *self)
{
    disk d = {file->into, file->bytes, *self, .budget = overlap_budget(file->bytes.end)};
    d.self.of_member = UNPACK_ONLY;
    for (size_t i = 0; i < ROWS; i++) {
        partition row = row_at(d.whole, i);
        if (row.type == GUID_TABLE)
            scan_guid_table(&d);
        else if (row.type == 0x05 || row.type == 0x0F || row.type == 0x85)
            scan_logical_partitions(&d, row.start);
        else if (row.type)
            scan_partition(&d, row.start, row.size);
    }
    unpack_gaps(file, d.taken, MOST_PARTITIONS, MIN(d.end, d.whole.end));
    if (d.end < d.whole.end)
        scan_stored(d.into, cursor_from(d.whole, MAX(d.end, SECTOR)), "(after the end)", &d.self);
}

const format partitions_format = {"disk", "MBR GPT", probe, unpack,
                                  "Disks with MBR or GPT partitions, such as a fixed VHD"};
