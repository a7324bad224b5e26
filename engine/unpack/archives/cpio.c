/*
 * cpio archives: a header, a name and the data for each member, up to one named TRAILER!!!.
 *
 * libarchive is not used, since it reads a link's data into memory whatever size the header states.
 */
#include "engine/unpack/archive_reader.h"
#include "engine/unpack/decode.h"

enum { BINARY = 0, OCTAL = 8, HEX = 16, LONGEST_NAME = 4096 };

typedef struct {
    uint8_t offset;
    uint8_t width;
} field;

typedef struct {
    const char *magic;
    uint8_t size;
    uint8_t base;
    uint8_t alignment; /* Of the data, and of the next header. */
    field name_size;
    field data_size;
} header_layout;

static const header_layout layouts[] = {
    {"070701", 110, HEX, 4, {94, 8}, {54, 8}},     {"070702", 110, HEX, 4, {94, 8}, {54, 8}},
    {"070707", 76, OCTAL, 1, {59, 6}, {65, 11}},   {"070727", 116, HEX, 1, {86, 4}, {99, 16}},
    {"\x71\xC7", 26, BINARY, 2, {20, 2}, {22, 4}}, {"\xC7\x71", 26, BINARY, 2, {20, 2}, {22, 4}},
};

typedef struct {
    const header_layout *layout;
    uint64_t name_size; /* With its NUL. */
    uint64_t data_size;
} header;

/* A binary number is made of 16-bit words, the high one first, in the byte order of the magic. */
static bool read_field(cursor start, const header_layout *layout, field which, uint64_t *value)
{
    cursor in = cursor_at(start, which.offset, which.width);
    *value = 0;
    while (cursor_left(&in)) {
        if (layout->base == BINARY) {
            *value = *value << 16 | take_number(&in, 2, layout->magic[0] == 0x71);
            continue;
        }
        int digit = hex_value((char)take_byte(&in));
        if (digit < 0 || digit >= layout->base)
            return false;
        *value = *value * layout->base + (uint64_t)digit;
    }
    return !in.has_failed;
}

static bool read_header(cursor start, header *found)
{
    for (size_t i = 0; i < COUNT_OF(layouts); i++) {
        const header_layout *layout = found->layout = &layouts[i];
        cursor magic = start;
        if (take_if(&magic, slice_of(layout->magic)))
            return read_field(start, layout, layout->name_size, &found->name_size) &&
                   read_field(start, layout, layout->data_size, &found->data_size) &&
                   layout->size + found->name_size <= cursor_left(&start);
    }
    return false;
}

/* Two bytes of magic alone would claim one in some thousands of ordinary files. */
static bool has_sound_name(cursor start, const header *first)
{
    cursor in = cursor_at(start, first->layout->size, first->name_size);
    slice name = cursor_peek_some(&in, LONGEST_NAME);
    return name.length > 1 && strnlen(name.text, name.length) == first->name_size - 1;
}

static probe_answer probe(const candidate *file)
{
    header first;
    if (!read_header(file->bytes, &first))
        return maybe_if(!file->claimed_by && has_magic(file, 0, BYTES("07070")));
    if (first.layout->base == BINARY)
        return maybe_if(!file->claimed_by && has_sound_name(file->bytes, &first));
    return memchr(file->head.text, 0, file->head.length) ? PROBE_ARCHIVE
                                                         : maybe_if(!file->claimed_by);
}

static void skip_padding(cursor *in, uint64_t size, const header *of)
{
    cursor_skip(in, MIN(round_up(size, of->layout->alignment) - size, cursor_left(in)));
}

/* Extractors pass over what is no header, and go on with the next. */
static bool find_next_header(unpacker *u, cursor *in, header *found)
{
    while (cursor_find(in, "0707") && findings_go_on(u->report, KIB)) {
        if (read_header(*in, found))
            return true;
        cursor_skip(in, 1);
    }
    return false;
}

static void unpack(const candidate *file, const ancestor *self)
{
    unpacker *u = file->into;
    cursor in = file->bytes;
    for (header next; findings_go_on(u->report, KIB);) {
        if (!read_header(in, &next)) {
            bool is_first = in.at == file->bytes.at;
            bool has_more = find_next_header(u, &in, &next);
            if (has_more || !is_first)
                report_damage(u, "cpio", "a header cannot be read");
            if (!has_more)
                return;
        }
        char name[LONGEST_NAME];
        cursor_skip(&in, next.layout->size);
        cursor name_bytes = take_cursor(&in, next.name_size);
        take_c_string(&name_bytes, name, sizeof name);
        skip_padding(&in, next.layout->size + next.name_size, &next);
        if (strcmp(name, "TRAILER!!!") == 0) {
            scan_remainder(u, cursor_blob(file->bytes), in.at - file->bytes.at, self);
            return;
        }
        /* Whatever the mode says, since some extractor would write a file for it. */
        if (!scan_stored(u, take_cursor(&in, next.data_size), *name ? name : "entry", self))
            return;
        skip_padding(&in, next.data_size, &next);
    }
}

const format cpio_format = {"cpio", "CPIO_NEWC", probe, unpack, "cpio archives"};
