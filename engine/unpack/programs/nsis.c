/*
 * NSIS installers. After a first header come blocks, each with its size: the install script, and
 * then the files. Either each block is compressed on its own, or all are one solid stream. Nothing
 * names the method, so it is told from the first bytes. The files' names are in the script.
 */
#include <stdio.h>

#include "base/map.h"
#include "engine/unpack/codecs/codecs.h"
#include "engine/unpack/embedded.h"

enum { SCRIPT_SIZE = 20, FIRST_HEADER_SIZE = 28, LONGEST_NAME = 256 };

#define IS_COMPRESSED 0x80000000U

typedef struct {
    unpacker *into;
    const ancestor *self;
    bool is_solid;
    map name_offsets; /* By the offset of a file's block, plus one. */
    cursor strings;
    bool has_wide_strings;
} installer;

static bool starts_as_lzma(cursor in)
{
    const uint8_t *start = cursor_peek(&in, LZMA_PROPERTIES_SIZE + 1);
    return start && start[0] == 0x5D && load16(start + 1) == 0 && start[LZMA_PROPERTIES_SIZE] == 0;
}

/* The mark of a block, and the high bits of a number below 900,000. */
static bool starts_as_bzip2(cursor in)
{
    return take_if(&in, BYTES("1")) && take_byte(&in) < 14;
}

uint64_t measure_nsis(cursor from_start)
{
    cursor in = cursor_from(from_start, SCRIPT_SIZE);
    uint32_t script_size = take_le32(&in);
    uint32_t size = take_le32(&in);
    bool has_known_flags = take_le32(&(cursor){in.window, from_start.at, in.end}) < 0x100;
    /* It starts a sector of its program. Programs that read it have the magic among their
     * constants. */
    bool is_in_place =
        from_start.at % 512 == 0 || (size <= cursor_left(&from_start) && size > script_size / 64);
    return is_in_place && has_known_flags && script_size && script_size < 256 * MIB &&
                   size > FIRST_HEADER_SIZE
               ? size
               : 0;
}

static decode_outcome decompress(member *m, cursor in)
{
    uint8_t properties[LZMA_PROPERTIES_SIZE];
    if (starts_as_lzma(in) && take_copy(&in, properties, sizeof properties))
        return member_decode_lzma(m, &in, properties, UNSTATED);
    if (starts_as_bzip2(in))
        return member_decode_nsis_bzip2(m, &in);
    return member_inflate_dialect(m, &in, NSIS_DEFLATE);
}

/* Gives an open member or draft the next block's bytes. */
static void take_block(const installer *n, cursor *in, member *m)
{
    uint32_t size = take_le32(in);
    bool is_compressed = !n->is_solid && (size & IS_COMPRESSED);
    cursor block = take_cursor(in, is_compressed ? size - IS_COMPRESSED : size);
    if (is_compressed)
        report_outcome(n->into, "NSIS", decompress(m, block));
    else
        member_refer(m, block);
    if (in->has_failed)
        report_damage(n->into, "NSIS", "it is cut short");
}

/* The script starts with the places of its tables. A command is its kind and six values. */
static void read_script(installer *n, cursor script)
{
    enum { COMMANDS_FIELD = 20, COMMAND_SIZE = 28, EXTRACT_FILE = 20 };
    cursor fields = cursor_from(script, COMMANDS_FIELD);
    cursor in = cursor_from(script, take_le32(&fields));
    cursor commands = take_cursor(&in, (uint64_t)take_le32(&fields) * COMMAND_SIZE);
    n->strings = cursor_from(script, take_le32(&fields));
    cursor empty_string = n->strings;
    n->has_wide_strings = take_le16(&empty_string) == 0;
    for (const uint8_t *command; (command = take_bytes(&commands, COMMAND_SIZE));) {
        if (load32(command) == EXTRACT_FILE &&
            !findings_check_memory(
                n->into->report,
                map_put(&n->name_offsets, load32(command + 12) + 1ULL, load32(command + 8))))
            return;
    }
}

/* Without its folder, which is mostly a code for a variable. */
static void name_file(const installer *n, uint64_t offset, char name[LONGEST_NAME])
{
    char path[LONGEST_NAME] = "";
    const uint64_t *string = map_find(&n->name_offsets, offset + 1);
    cursor in = cursor_from(n->strings, string ? *string << n->has_wide_strings : UNBOUNDED);
    if (n->has_wide_strings)
        take_utf16_string(&in, path, sizeof path);
    else
        take_c_string(&in, path, sizeof path);
    const char *last = strrchr(path, '\\') ? strrchr(path, '\\') + 1 : path;
    if ((uint8_t)*last >= ' ')
        snprintf(name, LONGEST_NAME, "%s", last);
    else
        snprintf(name, LONGEST_NAME, "file at %lu", offset);
}

static void scan_files(installer *n, cursor in)
{
    uint64_t first = in.at;
    /* A checksum of four bytes may follow the last. An empty file is no longer than that. */
    while (cursor_left(&in) > sizeof(uint32_t)) {
        char name[LONGEST_NAME];
        name_file(n, in.at - first, name);
        map_remove(&n->name_offsets, in.at - first + 1);
        member m;
        if (!member_open(n->into, &m, name))
            return;
        take_block(n, &in, &m);
        member_close(&m, n->self);
    }
    uint64_t last = in.at - first;
    if (take_if(&in, BYTES("\0\0\0\0")))
        map_remove(&n->name_offsets, last + 1);
    if (n->name_offsets.count)
        report_damage(n->into, "NSIS", "its script takes a file from where none starts");
}

static void scan_blocks(installer *n, cursor in)
{
    member draft;
    draft_open(n->into, &draft);
    take_block(n, &in, &draft);
    cursor script = member_read(&draft);
    read_script(n, script);
    scan_stored(n->into, script, "(script)", n->self);
    scan_files(n, in);
    member_drop(&draft);
    map_free(&n->name_offsets);
}

/* Unless it is, the first block is the script. Its size could also be the start of a stream. */
static bool is_solid(unpacker *u, cursor in, uint32_t script_size)
{
    if (starts_as_lzma(in))
        return true;
    uint32_t size = take_le32(&in);
    if (!(size & IS_COMPRESSED) || size - IS_COMPRESSED > cursor_left(&in))
        return size != script_size;
    member draft;
    draft_open(u, &draft);
    decompress(&draft, cursor_at(in, 0, size - IS_COMPRESSED));
    cursor script = member_read(&draft);
    bool is_script = cursor_left(&script) == script_size;
    member_drop(&draft);
    return !is_script;
}

static void unpack(const candidate *file, const ancestor *self)
{
    installer n = {file->into, self};
    cursor field = cursor_from(file->bytes, SCRIPT_SIZE);
    cursor data = cursor_from(file->bytes, FIRST_HEADER_SIZE);
    n.is_solid = is_solid(n.into, data, take_le32(&field));
    if (!n.is_solid) {
        scan_blocks(&n, data);
        return;
    }
    member stream;
    draft_open(n.into, &stream);
    report_outcome(n.into, "NSIS", decompress(&stream, data));
    scan_blocks(&n, member_read(&stream));
    member_drop(&stream);
}

/* It has no probe, since it is found like any embedded file. */
const format nsis_format = {"nsis", "NULSFT", NULL, unpack, "NSIS installers"};
