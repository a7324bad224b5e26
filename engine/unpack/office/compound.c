#include "engine/unpack/office/compound.h"

#include <assert.h>

#include "engine/unpack/decode.h"

enum {
    HEADER_SECTOR_BITS = 30,
    HEADER_DIRECTORY = 48,
    HEADER_SMALLEST_LARGE_STREAM = 56,
    HEADER_MINI_FAT = 60,
    HEADER_MORE_FAT = 68,
    HEADER_FAT = 76,
    HEADER_SIZE = 512,
    ENTRY_NAME_UNITS = 32,
    ENTRY_TYPE = 66,
    ENTRY_FIRST_SECTOR = 116,
    ENTRY_SIZE = 128,
    TYPE_STREAM = 2,
    MINI_SECTOR_BITS = 6,
    SMALLEST_LARGE_STREAM = 4096,
    LINK_TO_CHILD = 2, /* The other two lead to siblings. */
};

#define END_OF_CHAIN 0xFFFFFFFEU
#define FREE_SECTOR 0xFFFFFFFFU

static void report(const compound_file *cf, const char *detail)
{
    report_damage(cf->into, "OLE2", detail);
}

static bool add_number(const compound_file *cf, number_list *list, uint32_t number)
{
    return findings_check_memory(cf->into->report, VECTOR_PUSH(list, number));
}

static uint64_t sector_offset(const compound_file *cf, uint32_t sector)
{
    return ((uint64_t)sector + 1) << cf->sector_bits;
}

static bool is_in_file(const compound_file *cf, uint32_t sector)
{
    return sector_offset(cf, sector) < cf->file.end;
}

static uint64_t sector_count(const compound_file *cf)
{
    return cf->file.end >> cf->sector_bits;
}

/* Where a byte of something that lies in these sectors is in the file; or beyond its end. */
static uint64_t locate(const compound_file *cf, const number_list *sectors, uint64_t offset)
{
    uint64_t index = offset >> cf->sector_bits;
    if (index >= sectors->count)
        return UINT64_MAX;
    return sector_offset(cf, sectors->items[index]) + offset - (index << cf->sector_bits);
}

static uint32_t next_sector(const compound_file *cf, const number_list *table, uint32_t sector)
{
    cursor link = cursor_from(cf->tables, locate(cf, table, sizeof sector * (uint64_t)sector));
    const uint8_t *next = cursor_peek(&link, sizeof sector);
    return next ? load32(next) : FREE_SECTOR;
}

/* The header lists the first sectors of the FAT, and a chain of its own lists the rest. */
static void list_fat(compound_file *cf)
{
    uint64_t sector_size = (uint64_t)1 << cf->sector_bits;
    uint64_t needed = sector_count(cf) / (sector_size / sizeof(uint32_t)) + 1;
    cursor listed = cursor_at(cf->tables, HEADER_FAT, HEADER_SIZE - HEADER_FAT);
    cursor link = cursor_from(cf->tables, HEADER_MORE_FAT);
    while (cf->fat.count < needed) {
        if (cursor_left(&listed) == 0) {
            link = cursor_from(cf->tables, sector_offset(cf, take_le32(&link)));
            listed = take_cursor(&link, sector_size - sizeof(uint32_t));
        }
        uint32_t sector = take_le32(&listed);
        if (listed.has_failed || !add_number(cf, &cf->fat, sector))
            return;
    }
}

/* Returns whether the chain ended as it should. */
static bool list_chain(compound_file *cf, uint32_t sector, number_list *sectors)
{
    while (is_in_file(cf, sector) && sectors->count < sector_count(cf)) {
        if (!add_number(cf, sectors, sector))
            return false;
        sector = next_sector(cf, &cf->fat, sector);
    }
    return sector >= END_OF_CHAIN;
}

static uint32_t header_field(const compound_file *cf, uint64_t offset)
{
    cursor field = cursor_from(cf->tables, offset);
    return take_le32(&field);
}

/* An installer packs two letters of a name into one unit. Any other unit is written as it is. */
static char *put_name_unit(char *at, uint16_t unit)
{
    enum { PAIRS = 0x3800, SINGLES = 0x4800, TABLE_MARK = 0x4840 };
    static const char letters[] =
        "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz._";
    if (unit < PAIRS || unit > TABLE_MARK)
        return utf8_put(at, unit);
    if (unit == TABLE_MARK)
        return utf8_put(at, '!');
    *at++ = letters[unit & 0x3F];
    if (unit < SINGLES)
        *at++ = letters[(unit - PAIRS) >> 6];
    return at;
}

void take_stream_name(cursor *in, size_t count, char *into, size_t room)
{
    enum { LONGEST_UNIT = 3 };
    cursor units = take_cursor(in, 2 * (uint64_t)count);
    char *at = into;
    for (uint16_t unit; at + LONGEST_UNIT < into + room && (unit = take_le16(&units));)
        at = put_name_unit(at, unit);
    *at = '\0';
}

compound_entry compound_entry_at(const compound_file *cf, uint32_t index)
{
    assert(index < compound_entry_count(cf));
    uint64_t at = locate(cf, &cf->directory, (uint64_t)index * ENTRY_SIZE);
    cursor record = cursor_at(cf->tables, at, ENTRY_SIZE);
    compound_entry entry = {.parent = cf->parents.items[index]};

    cursor fields = record;
    take_stream_name(&fields, ENTRY_NAME_UNITS, entry.name, sizeof entry.name);
    fields = cursor_from(record, ENTRY_TYPE);
    entry.is_stream = take_byte(&fields) == TYPE_STREAM && index != COMPOUND_ROOT;
    cursor_skip(&fields, 1);
    for (size_t i = 0; i < COUNT_OF(entry.links); i++)
        entry.links[i] = take_le32(&fields);
    fields = cursor_from(record, ENTRY_FIRST_SECTOR);
    entry.first_sector = take_le32(&fields);
    /* Old writers left rubbish in the upper half of the size. */
    bool has_small_sectors = (1U << cf->sector_bits) <= HEADER_SIZE;
    entry.size = has_small_sectors ? take_le32(&fields) : take_le64(&fields);
    return entry;
}

/* Each entry is reached once at most, however the links loop. */
static void find_parents(compound_file *cf)
{
    number_list unvisited = {0};
    cf->parents.items[COMPOUND_ROOT] = COMPOUND_ROOT;
    add_number(cf, &unvisited, COMPOUND_ROOT);
    while (unvisited.count && findings_go_on(cf->into->report, ENTRY_SIZE)) {
        uint32_t index = unvisited.items[--unvisited.count];
        compound_entry entry = compound_entry_at(cf, index);
        for (size_t i = 0; i < COUNT_OF(entry.links); i++) {
            uint32_t next = entry.links[i];
            if (next >= compound_entry_count(cf) || cf->parents.items[next] != NO_ENTRY)
                continue;
            cf->parents.items[next] = i == LINK_TO_CHILD ? index : entry.parent;
            add_number(cf, &unvisited, next);
        }
    }
    VECTOR_FREE(&unvisited);
}

static void read_directory(compound_file *cf)
{
    bool is_whole = list_chain(cf, header_field(cf, HEADER_DIRECTORY), &cf->directory);
    if (!is_whole || cf->directory.count == 0)
        report(cf, "its directory is cut short");
    uint64_t count = ((uint64_t)cf->directory.count << cf->sector_bits) / ENTRY_SIZE;
    uint64_t most = 2 * (uint64_t)cf->into->limits.max_members + KIB;
    if (count > most) {
        findings_miss(cf->into->report, SIGSIFT_CAUSE_MEMBER_LIMIT, "limit of %u members reached",
                      cf->into->limits.max_members);
        count = most;
    }
    count = MIN(count, NO_ENTRY);
    if (count == 0 || !findings_check_memory(cf->into->report, VECTOR_RESERVE(&cf->parents, count)))
        return;
    while (cf->parents.count < count)
        cf->parents.items[cf->parents.count++] = NO_ENTRY;
    find_parents(cf);
}

void compound_open(compound_file *cf, const candidate *file)
{
    enum { LEAST_SECTOR_BITS = 7, MOST_SECTOR_BITS = 16 };
    *cf = (compound_file){file->into, file->bytes, .budget = overlap_budget(file->bytes.end)};
    cf->tables = window_open(&cf->table_window, cursor_blob(file->bytes), file->into->report);
    cf->sector_bits = (uint16_t)header_field(cf, HEADER_SECTOR_BITS);
    if (cf->sector_bits < LEAST_SECTOR_BITS || cf->sector_bits > MOST_SECTOR_BITS) {
        report(cf, "its header is wrong");
        return;
    }
    list_fat(cf);
    read_directory(cf);
    if (compound_entry_count(cf) == 0)
        return;
    /* Damage to these two is reported with the streams that it cuts short. */
    list_chain(cf, header_field(cf, HEADER_MINI_FAT), &cf->mini_fat);
    list_chain(cf, compound_entry_at(cf, COMPOUND_ROOT).first_sector, &cf->mini_stream);
}

void compound_close(compound_file *cf)
{
    window_close(&cf->table_window);
    VECTOR_FREE(&cf->fat);
    VECTOR_FREE(&cf->mini_fat);
    VECTOR_FREE(&cf->mini_stream);
    VECTOR_FREE(&cf->directory);
    VECTOR_FREE(&cf->parents);
}

void compound_path(const compound_file *cf, const compound_entry *entry,
                   char path[COMPOUND_PATH_SIZE])
{
    char *start = path + COMPOUND_PATH_SIZE;
    compound_entry step = *entry;
    for (char after = '\0'; strlen(step.name) < (size_t)(start - path); after = '/') {
        *--start = after;
        start -= strlen(step.name);
        memcpy(start, step.name, strlen(step.name));
        if (step.parent == COMPOUND_ROOT || step.parent == NO_ENTRY)
            break;
        step = compound_entry_at(cf, step.parent);
    }
    memmove(path, start, strlen(start) + 1);
}

typedef struct {
    bool is_mini;
    uint32_t sector;
    uint64_t left;
} chain;

/* The next bytes of a chain that lie side by side in the file. Empty if it breaks off. */
static cursor take_run(const compound_file *cf, chain *c)
{
    uint64_t step = (uint64_t)1 << (c->is_mini ? MINI_SECTOR_BITS : cf->sector_bits);
    cursor run = cursor_at(cf->file, 0, 0);
    while (c->left) {
        uint64_t at = c->is_mini ? locate(cf, &cf->mini_stream, step * c->sector)
                                 : sector_offset(cf, c->sector);
        bool is_first = cursor_left(&run) == 0;
        if (at >= cf->file.end || (!is_first && at != run.end))
            break;
        uint64_t size = MIN(MIN(step, c->left), cf->file.end - at);
        if (is_first)
            run.at = at;
        run.end = at + size;
        c->left -= size;
        bool is_cut_by_the_end = c->left && size < step;
        c->sector = is_cut_by_the_end
                        ? FREE_SECTOR
                        : next_sector(cf, c->is_mini ? &cf->mini_fat : &cf->fat, c->sector);
    }
    return run;
}

cursor compound_read(compound_file *cf, const compound_entry *stream, member *into)
{
    /* No stream is longer than the file, so this also ends a chain that loops. */
    chain c = {stream->size < SMALLEST_LARGE_STREAM, stream->first_sector,
               MIN(stream->size, cf->file.end)};
    if (stream->size &&
        c.is_mini != (stream->size < header_field(cf, HEADER_SMALLEST_LARGE_STREAM)))
        report(cf, "readers would disagree on where a stream lies");
    for (bool is_first = true; c.left; is_first = false) {
        cursor run = take_run(cf, &c);
        if (cursor_left(&run) == 0 || !pay_for_reading(cf->into, &cf->budget, cursor_left(&run)))
            break;
        cf->end_of_streams = MAX(cf->end_of_streams, run.end);
        if (is_first && c.left == 0)
            member_refer(into, run);
        else if (!member_copy(into, run))
            break;
    }
    /* A size that is too large hides nothing, and an entry outside the tree may be a leftover. */
    bool has_broken_off = c.left && c.sector != END_OF_CHAIN;
    if (has_broken_off && stream->parent != NO_ENTRY)
        report(cf, "a stream is cut short");
    return member_read(into);
}
