/*
 * UPX turns a Linux program into a small header, compressed blocks, and the code that unpacks them.
 * The first block is the original headers. The segments that get loaded follow, then that code, and
 * then whatever lay between and after the segments. Together they give the original file.
 */
#include <elf.h>

#include "engine/unpack/programs/upx.h"

enum { INFO_SIZE = 24, MOST_SEGMENTS = 16, LONGEST_LOADER = 65536 };

typedef struct {
    uint32_t size;
    unsigned method;
    unsigned filter;
    uint8_t mark;
    cursor data;
} block;

typedef struct {
    unpacker *into;
    member *out;
    uint64_t file_size;
    uint64_t block_size;
    bool is_big_endian;
    buffer room;
} unpacking;

static uint32_t take_word(const unpacking *p, cursor *in)
{
    return (uint32_t)take_number(in, sizeof(uint32_t), p->is_big_endian);
}

static bool take_block(const unpacking *p, cursor *in, uint64_t most, block *taken)
{
    taken->size = take_word(p, in);
    uint32_t packed_size = take_word(p, in);
    taken->method = take_byte(in);
    taken->filter = take_byte(in);
    taken->mark = (uint8_t)take_le16(in);
    taken->data = take_cursor(in, packed_size);
    return packed_size && packed_size <= taken->size && taken->size <= most && !in->has_failed;
}

static bool decode_block(unpacking *p, block packed)
{
    if (cursor_left(&packed.data) == packed.size) {
        slice stored = cursor_peek_some(&packed.data, packed.size);
        p->room.count = 0;
        return findings_check_memory(p->into->report,
                                     buffer_append(&p->room, stored.text, stored.length));
    }
    if (!upx_decompress(p->into, packed.data, packed.method, packed.size, &p->room) ||
        p->room.count != packed.size)
        return false;
    upx_undo_filter(p->room.items, p->room.count, packed.filter, packed.mark, 0);
    return true;
}

/* Moves past the blocks that make up `size` bytes, and unless it only skips, writes those. */
static bool take_stretch(unpacking *p, cursor *in, uint64_t size, bool only_skips)
{
    for (block next; size; size -= next.size) {
        if (!take_block(p, in, MIN(size, p->block_size), &next) ||
            !findings_go_on(p->into->report, KIB))
            return false;
        if (!only_skips &&
            !(decode_block(p, next) &&
              member_write(p->out, (slice){(const char *)p->room.items, p->room.count})))
            return false;
    }
    return true;
}

static bool is_64_bit(cursor program)
{
    cursor_skip(&program, EI_CLASS);
    return peek_byte(&program) == ELFCLASS64;
}

/* Where the segments lie that get loaded, in the order of the file. Returns how many. */
static size_t list_segments(const unpacking *p, range segments[MOST_SEGMENTS])
{
    blob_window window;
    cursor in = window_open(&window, (blob){p->room.items, -1, 0, p->room.count}, p->into->report);
    size_t word = is_64_bit(in) ? sizeof(uint64_t) : sizeof(uint32_t);
    cursor_skip(&in, is_64_bit(in) ? sizeof(Elf64_Ehdr) : sizeof(Elf32_Ehdr));
    size_t count = 0;
    while (cursor_left(&in) && count < MOST_SEGMENTS) {
        cursor row =
            take_cursor(&in, word == sizeof(uint64_t) ? sizeof(Elf64_Phdr) : sizeof(Elf32_Phdr));
        cursor offset = cursor_from(row, word);
        cursor size = cursor_from(row, 4 * word);
        uint64_t start = take_number(&offset, word, p->is_big_endian);
        uint64_t end = start + take_number(&size, word, p->is_big_endian);
        if (take_word(p, &row) == PT_LOAD && end > start)
            segments[count++] = (range){MAX(start, p->room.count), end};
    }
    return count;
}

/* Nothing says where the code ends, but the size of the block after it is known. */
static cursor find_first_gap(const unpacking *p, cursor in, uint64_t gap_size)
{
    block first;
    for (uint64_t last = in.at + LONGEST_LOADER; in.at < last && cursor_left(&in);
         cursor_skip(&in, 1)) {
        cursor tried = in;
        if (take_block(p, &tried, p->block_size, &first) &&
            first.size == MIN(gap_size, p->block_size) && first.method <= UPX_LZMA)
            break;
    }
    return in;
}

static uint64_t gap_after(const unpacking *p, const range *segments, size_t count, size_t index)
{
    uint64_t next = index + 1 < count ? segments[index + 1].least : p->file_size;
    return next - MIN(next, segments[index].most);
}

static bool write_program(unpacking *p, cursor in)
{
    block headers;
    range segments[MOST_SEGMENTS];
    if (!take_block(p, &in, p->block_size, &headers) || !decode_block(p, headers))
        return false;
    size_t count = list_segments(p, segments);
    member_write(p->out, (slice){(const char *)p->room.items, p->room.count});
    cursor gaps = in;
    uint64_t first_gap_size = 0;
    for (size_t i = 0; i < count; i++) {
        take_stretch(p, &gaps, segments[i].most - segments[i].least, true);
        first_gap_size = first_gap_size ? first_gap_size : gap_after(p, segments, count, i);
    }
    gaps = find_first_gap(p, gaps, first_gap_size);
    bool has_gaps = true;
    for (size_t i = 0; i < count; i++) {
        if (!take_stretch(p, &in, segments[i].most - segments[i].least, false))
            return false;
        has_gaps = has_gaps && take_stretch(p, &gaps, gap_after(p, segments, count, i), false);
    }
    return count && has_gaps;
}

/* What UPX says of the program lies just after the packed program's own headers. */
static cursor find_info(const candidate *file, unpacking *p)
{
    bool is_wide = is_64_bit(file->bytes);
    cursor order = cursor_from(file->bytes, EI_DATA);
    *p = (unpacking){file->into, .is_big_endian = peek_byte(&order) == ELFDATA2MSB};
    cursor count = cursor_from(file->bytes, is_wide ? offsetof(Elf64_Ehdr, e_phnum)
                                                    : offsetof(Elf32_Ehdr, e_phnum));
    uint64_t rows = take_number(&count, sizeof(uint16_t), p->is_big_endian);
    return cursor_from(file->bytes, is_wide ? sizeof(Elf64_Ehdr) + rows * sizeof(Elf64_Phdr)
                                            : sizeof(Elf32_Ehdr) + rows * sizeof(Elf32_Phdr));
}

/* The magic is often wiped, but the first block must make sense. Libraries have only the trailer.
 */
static probe_answer probe(const candidate *file)
{
    enum { TRAILER_SIZE = 36, LONGEST_HEADERS = 4096 };
    if (file->kind != KIND_ELF)
        return PROBE_NO;
    unpacking p;
    cursor info = find_info(file, &p);
    cursor magic = cursor_from(info, sizeof(uint32_t));
    cursor trailer = cursor_from(file->bytes, file->bytes.end - TRAILER_SIZE);
    cursor in = cursor_from(info, INFO_SIZE);
    block first;
    bool starts_with_block = take_block(&p, &in, LONGEST_HEADERS, &first) &&
                             first.size > sizeof(Elf64_Ehdr) && cursor_left(&first.data) > 32 &&
                             is_upx_method(first.method);
    bool has_sections = file->layout && file->layout->sections.count;
    return maybe_if(take_if(&magic, BYTES("UPX!")) || take_if(&trailer, BYTES("UPX!")) ||
                    (starts_with_block && !has_sections));
}

static void unpack(const candidate *file, const ancestor *self)
{
    enum { BEFORE_SIZES = 16 };
    member m;
    if (!member_open(file->into, &m, "(UPX)"))
        return;
    unpacking p;
    cursor sizes = cursor_from(find_info(file, &p), BEFORE_SIZES);
    p.out = &m;
    p.file_size = take_word(&p, &sizes);
    p.block_size = take_word(&p, &sizes);
    p.block_size = p.block_size ? p.block_size : UPX_LARGEST;
    if (!write_program(&p, sizes))
        report_unsupported(file->into, "a program with a packer: UPX, in a changed form");
    VECTOR_FREE(&p.room);
    member_close(&m, self);
}

const format upx_elf_format = {
    "upx-elf", NULL, probe, unpack, "Linux programs packed by UPX", .other_names = "upx"};
