/* FAT12, FAT16 and FAT32 file systems, as in Microsoft's specification. */
#include <stdio.h>

#include "base/map.h"
#include "engine/unpack/decode.h"
#include "engine/unpack/embedded.h"

enum {
    BOOT_SECTOR_SIZE = 512,
    ENTRY_SIZE = 32,
    FIRST_CLUSTER = 2,
    IS_FOLDER = 0x10,
    LARGEST_FOLDER = 65536 * ENTRY_SIZE
};

typedef struct {
    unpacker *into;
    const ancestor *self;
    unsigned bits; /* Of an entry in the table. */
    uint64_t cluster_size;
    uint64_t cluster_count;
    cursor table;
    cursor root; /* Empty in FAT32, where it is a folder like any other. */
    uint32_t root_cluster;
    cursor clusters;
    map folders; /* Those that have been entered, by their first cluster. */
    uint64_t budget;
} volume;

static bool is_power_of_two(uint64_t value)
{
    return value && (value & (value - 1)) == 0;
}

static bool read_boot_sector(cursor file, volume *v)
{
    enum { MOST_IN_FAT12 = 4084, LOWEST_MEDIA = 0xF0 };
    const uint8_t *boot = cursor_peek(&file, BOOT_SECTOR_SIZE);
    if (!boot)
        return false;
    uint64_t sector = load16(boot + 11);
    uint64_t reserved = load16(boot + 14);
    uint64_t tables = boot[16];
    uint64_t root_size = (uint64_t)load16(boot + 17) * ENTRY_SIZE;
    uint64_t sectors = load16(boot + 19) ? load16(boot + 19) : load32(boot + 32);
    bool is_fat32 = load16(boot + 22) == 0;
    uint64_t table_sectors = is_fat32 ? load32(boot + 36) : load16(boot + 22);
    bool has_sound_sizes =
        is_power_of_two(sector) && sector >= 512 && sector <= 4096 && is_power_of_two(boot[13]);
    if (!has_sound_sizes || boot[21] < LOWEST_MEDIA || !reserved || !tables || tables > 4 ||
        !table_sectors)
        return false;
    uint64_t root_start = (reserved + tables * table_sectors) * sector;
    uint64_t data_start = root_start + round_up(root_size, sector);
    v->cluster_size = boot[13] * sector;
    v->cluster_count = (sectors * sector - MIN(sectors * sector, data_start)) / v->cluster_size;
    v->bits = is_fat32 ? 32 : v->cluster_count > MOST_IN_FAT12 ? 16 : 12;
    v->root_cluster = load32(boot + 44);
    v->table = cursor_at(file, reserved * sector, table_sectors * sector);
    v->root = cursor_at(file, root_start, is_fat32 ? 0 : root_size);
    v->clusters = cursor_from(file, data_start);
    return v->cluster_count > 0 && !v->table.has_failed && !v->root.has_failed;
}

static bool is_cluster(const volume *v, uint64_t number)
{
    return number - FIRST_CLUSTER < v->cluster_count;
}

static uint32_t next_cluster(const volume *v, uint64_t number)
{
    cursor entry = cursor_from(v->table, number * v->bits / 8);
    if (v->bits == 32)
        return take_le32(&entry) & 0x0FFFFFFF;
    return v->bits == 16 ? take_le16(&entry) : take_le16(&entry) >> number % 2 * 4 & 0xFFFU;
}

/* Takes clusters for as long as each lies just after the one before. */
static cursor take_run(volume *v, uint32_t *cluster, uint64_t most)
{
    cursor run = cursor_from(v->clusters, (*cluster - FIRST_CLUSTER) * v->cluster_size);
    uint64_t size = 0;
    for (uint64_t expected = *cluster; *cluster == expected && size < most; expected++) {
        size += v->cluster_size;
        *cluster = next_cluster(v, *cluster);
    }
    return take_cursor(&run, MIN(size, most));
}

/* Gives an open member or draft the bytes of a chain, up to `size`, and returns them. */
static cursor read_chain(volume *v, member *m, uint32_t cluster, uint64_t size)
{
    for (uint64_t left = size; left && is_cluster(v, cluster);) {
        cursor run = take_run(v, &cluster, left);
        left -= cursor_left(&run);
        if (cursor_left(&run) == 0 || !pay_for_reading(v->into, &v->budget, cursor_left(&run)))
            break;
        if (cursor_left(&run) == size)
            member_refer(m, run);
        else if (!member_copy(m, run))
            break;
    }
    return member_read(m);
}

/* A long name lies in up to 20 entries before the file's own, 13 UTF-16 units in each. */
enum { LONG_NAME_PIECES = 20, PIECE_SIZE = 26, LONGEST_NAME = 1024 };

static void note_long_name(uint8_t *units, const uint8_t *entry)
{
    size_t number = (entry[0] & 0x1FU) - 1;
    if (number >= LONG_NAME_PIECES)
        return;
    uint8_t *piece = units + number * PIECE_SIZE;
    memcpy(mempcpy(mempcpy(piece, entry + 1, 10), entry + 14, 12), entry + 28, 4);
}

static void name_entry(const uint8_t *units, const uint8_t *entry, char name[LONGEST_NAME],
                       findings *report)
{
    blob_window window;
    cursor in =
        window_open(&window, (blob){units, -1, 0, (size_t)LONG_NAME_PIECES * PIECE_SIZE}, report);
    take_utf16_string(&in, name, LONGEST_NAME);
    if (*name)
        return;
    slice base = slice_trim((slice){(const char *)entry, 8});
    slice extension = slice_trim((slice){(const char *)entry + 8, 3});
    snprintf(name, LONGEST_NAME, "%.*s%s%.*s", SLICE_ARGS(base), extension.length ? "." : "",
             SLICE_ARGS(extension));
}

static bool scan_entries(volume *v, cursor entries);

static bool scan_folder(volume *v, uint32_t cluster)
{
    if (!is_cluster(v, cluster))
        return true;
    if (!findings_check_memory(v->into->report, map_put(&v->folders, cluster, 0)))
        return false;
    member draft;
    draft_open(v->into, &draft);
    cursor entries = read_chain(v, &draft, cluster, LARGEST_FOLDER);
    if (cursor_left(&entries) < v->cluster_size)
        report_damage(v->into, "FAT", "a folder is cut short");
    bool may_go_on = scan_entries(v, entries);
    member_drop(&draft);
    return may_go_on;
}

static bool scan_entry(volume *v, const uint8_t *entry, const char *name)
{
    uint32_t cluster =
        load16(entry + 26) | (v->bits == 32 ? (uint32_t)load16(entry + 20) << 16 : 0);
    uint64_t size = load32(entry + 28);
    if ((entry[11] & IS_FOLDER) && (!is_cluster(v, cluster) || map_find(&v->folders, cluster)))
        return true; /* As "." and ".." are, unless they lie. */
    member m;
    if (!member_open(v->into, &m, *name ? name : "file without a name"))
        return false;
    if (entry[11] & IS_FOLDER) {
        bool may_go_on = scan_folder(v, cluster);
        member_drop(&m);
        return may_go_on;
    }
    cursor content = read_chain(v, &m, cluster, size);
    if (cursor_left(&content) < size)
        report_damage(v->into, "FAT", "a file is cut short");
    member_close(&m, v->self);
    return v->budget > 0;
}

/* False if no further file is worth trying. */
static bool scan_entries(volume *v, cursor entries)
{
    enum { DELETED = 0xE5, LONG_NAME = 0x0F };
    uint8_t units[LONG_NAME_PIECES * PIECE_SIZE] = {0};
    for (uint8_t entry[ENTRY_SIZE]; take_copy(&entries, entry, sizeof entry) && entry[0];) {
        if ((entry[11] & 0x3F) == LONG_NAME && entry[0] != DELETED) {
            note_long_name(units, entry);
            continue;
        }
        char name[LONGEST_NAME];
        name_entry(units, entry, name, v->into->report);
        memset(units, 0, sizeof units);
        if (entry[0] != DELETED && !scan_entry(v, entry, name))
            return false;
    }
    return true;
}

static probe_answer probe(const candidate *file)
{
    return archive_if(!file->claimed_by && read_boot_sector(file->bytes, &(volume){0}));
}

static void unpack(const candidate *file, const ancestor *self)
{
    /* The table has a window of its own, so that following a chain does not evict the data. */
    blob_window table_window;
    volume v = {file->into, self, .budget = overlap_budget(file->bytes.end)};
    read_boot_sector(file->bytes, &v);
    v.table = window_open(&table_window, cursor_blob(v.table), file->into->report);
    if (v.bits == 32)
        scan_folder(&v, v.root_cluster);
    else
        scan_entries(&v, v.root);
    window_close(&table_window);
    map_free(&v.folders);
    unpack_slack(file, cursor_from(v.clusters, v.cluster_count * v.cluster_size));
}

const format fat_format = {"fat", NULL, probe, unpack, "FAT12, FAT16 and FAT32 images"};
