/* A dynamic VHD holds only the blocks of its disk that were written. A fixed one is the disk
 * itself. */
#include "engine/unpack/decode.h"
#include "engine/unpack/embedded.h"

enum { SECTOR = 512, HEADER_POINTER = 16, DISK_TYPE = 60, DIFFERENCING = 4 };

#define NO_BLOCK UINT32_MAX

static uint64_t number_at(cursor record, uint64_t offset, size_t size)
{
    cursor_skip(&record, offset);
    return take_number(&record, size, true);
}

static void put_zeros(member *m, uint64_t size)
{
    for (uint8_t *room; size && (room = member_reserve(m)); size -= MIN(size, MEMBER_STEP)) {
        memset(room, 0, MIN(size, MEMBER_STEP));
        member_commit(m, MIN(size, MEMBER_STEP));
    }
}

/* Blocks of zeros at the end are left out, since a small file may stand for a huge disk. */
static bool put_blocks(member *m, cursor file, cursor table, uint64_t block_size, uint64_t *end)
{
    uint64_t bitmap_size = round_up((block_size / SECTOR + 7) / 8, SECTOR);
    bool is_whole = true;
    for (uint64_t owed = 0; cursor_left(&table) && !m->is_cut_short;) {
        uint64_t sector = take_number(&table, sizeof(uint32_t), true);
        cursor in = cursor_from(file, sector * SECTOR + bitmap_size);
        cursor block = take_cursor(&in, block_size);
        is_whole &= sector == NO_BLOCK || !in.has_failed;
        if (sector != NO_BLOCK && cursor_left(&block)) {
            *end = MAX(*end, block.end);
            put_zeros(m, owed);
            member_copy(m, block);
            owed = block_size - cursor_left(&block);
        } else {
            owed += block_size;
        }
    }
    return is_whole;
}

static cursor header_of(cursor file)
{
    cursor header = cursor_from(file, number_at(file, HEADER_POINTER, sizeof(uint64_t)));
    cursor magic = header;
    if (!take_if(&magic, BYTES("cxsparse")))
        cursor_fail(&header);
    return header;
}

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("conectix\0")) &&
                      !header_of(file->bytes).has_failed);
}

static void unpack(const candidate *file, const ancestor *self)
{
    enum { TABLE_POINTER = 16, BLOCK_COUNT = 28, BLOCK_SIZE = 32 };
    cursor header = header_of(file->bytes);
    cursor in = cursor_from(file->bytes, number_at(header, TABLE_POINTER, sizeof(uint64_t)));
    cursor table =
        take_cursor(&in, number_at(header, BLOCK_COUNT, sizeof(uint32_t)) * sizeof(uint32_t));
    member m;
    if (!member_open(file->into, &m, "(disk)"))
        return;
    if (number_at(file->bytes, DISK_TYPE, sizeof(uint32_t)) == DIFFERENCING)
        report_unsupported(file->into, "a VHD that holds only the changes to another");
    uint64_t block_size = number_at(header, BLOCK_SIZE, sizeof(uint32_t));
    uint64_t end = 0;
    if (!put_blocks(&m, file->bytes, table, block_size, &end) || in.has_failed)
        report_damage(file->into, "VHD", "it is cut short");
    member_close(&m, self);
    unpack_slack(file, cursor_from(file->bytes, end));
}

const format vhd_format = {"vhd", NULL, probe, unpack, "Dynamic VHD images"};
