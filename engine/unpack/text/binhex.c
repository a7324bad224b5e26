/*
 * BinHex 4, as in RFC 1741: six bits to a character between two colons, then runs that are marked
 * by the byte 0x90, then a name and the two forks of a Macintosh file.
 */
#include "engine/unpack/decode.h"
#include "engine/unpack/embedded.h"

enum { RUN_MARK = 0x90, DATA_WITHIN = 256, SHORTEST_DATA = 32 };

static const char digits[] = "!\"#$%&'()*+,-012345689@ABCDEFGHIJKLMNPQRSTUVXYZ[`abcdefhijklmpqr";

static int value_of(int character)
{
    const char *found = character > 0 ? strchr(digits, character) : NULL;
    return found ? (int)(found - digits) : -1;
}

/* From the line that announces it, to the digits. Empty if none follow. */
static cursor find_data(cursor in)
{
    cursor start = cursor_at(in, 0, MIN(cursor_left(&in), DATA_WITHIN));
    cursor_find(&start, ":");
    in.at = MIN(start.at + 1, in.end);
    cursor data = in;
    while (value_of(peek_byte(&in)) >= 0 ||
           (ascii_is_space(peek_byte(&in)) && peek_byte(&in) != ' '))
        cursor_skip(&in, 1);
    bool is_data = in.at - data.at >= SHORTEST_DATA && cursor_left(&start);
    data.end = is_data ? in.at : data.at;
    while (is_data && cursor_left(&in) && take_byte(&in) != ':')
        data.end = in.at;
    return data;
}

uint64_t measure_binhex(cursor from_start)
{
    cursor data = find_data(from_start);
    return cursor_left(&data) ? data.end - from_start.at : 0;
}

static void decode(member *draft, cursor in)
{
    unsigned bits = 0;
    uint8_t last = 0;
    bool is_after_mark = false;
    for (unsigned count = 0; cursor_left(&in) && !draft->is_cut_short;) {
        int value = value_of(take_byte(&in));
        if (value < 0)
            continue;
        bits = (bits << 6 | (unsigned)value) & 0xFFFF;
        if ((count += 6) < 8)
            continue;
        uint8_t byte = (uint8_t)(bits >> (count -= 8));
        for (unsigned copies = 1; is_after_mark && copies < byte; copies++)
            member_put(draft, last);
        if (is_after_mark ? byte == 0 : byte != RUN_MARK)
            member_put(draft, last = is_after_mark ? RUN_MARK : byte);
        is_after_mark = !is_after_mark && byte == RUN_MARK;
    }
}

static void unpack(const candidate *file, const ancestor *self)
{
    enum { BEFORE_SIZES = 11, CHECKSUM_SIZE = 2 };
    member draft;
    draft_open(file->into, &draft);
    decode(&draft, find_data(file->bytes));
    cursor in = member_read(&draft);
    char name[UINT8_MAX + sizeof "/(resources)"];
    cursor stated_name = take_cursor(&in, take_byte(&in));
    take_c_string(&stated_name, name, UINT8_MAX + 1);
    cursor_skip(&in, BEFORE_SIZES);
    uint64_t data_size = take_number(&in, sizeof(uint32_t), true);
    uint64_t resource_size = take_number(&in, sizeof(uint32_t), true);
    cursor_skip(&in, CHECKSUM_SIZE);
    scan_stored(file->into, take_cursor(&in, data_size), *name ? name : "file without a name",
                self);
    cursor_skip(&in, CHECKSUM_SIZE);
    memcpy(name + strlen(name), "/(resources)", sizeof "/(resources)");
    if (resource_size)
        scan_stored(file->into, take_cursor(&in, resource_size), name, self);
    if (in.has_failed)
        report_damage(file->into, "BinHex", "it is cut short");
    member_drop(&draft);
}

/* It has no probe, since it is found like any embedded file. */
const format binhex_format = {"binhex", "BINHEX", NULL, unpack, "BinHex 4, in any text"};
