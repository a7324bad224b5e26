/*
 * 7-Zip archives, through libarchive. That takes the data of a member whose mode says "link" for
 * a path, and gives neither all of it nor its size, while Windows gets a file. So an archive with
 * links is read a second time, under a header from which the modes have been wiped.
 */
#include <zlib.h>

#include "engine/unpack/archive_reader.h"
#include "engine/unpack/codecs/codecs.h"
#include "engine/unpack/embedded.h"

#define MAGIC BYTES("7z\xBC\xAF\x27\x1C")
#define LZMA_CODER "\x23\3\1\1\5"
#define LZMA2_CODER "\x21\x21\1"

enum { START_SIZE = 32, CHECKED_FIELDS = 12, LARGEST_HEADER = 16 * 1024 * 1024 };

static const archive_method method = {"7z", archive_read_support_format_7zip,
                                      .counts_from_zero = true};

/* The start of the file says where the header is, which comes last. */
static cursor find_header(cursor file)
{
    cursor fields = cursor_from(file, CHECKED_FIELDS);
    uint64_t offset = take_le64(&fields);
    return cursor_at(cursor_from(file, START_SIZE), offset, take_le64(&fields));
}

uint64_t measure_sevenzip(cursor from_start)
{
    const uint8_t *start = cursor_peek(&from_start, START_SIZE);
    if (!start ||
        load32(start + 8) != crc32(0, start + CHECKED_FIELDS, START_SIZE - CHECKED_FIELDS))
        return 0;
    return find_header(from_start).end - from_start.at;
}

/* The ones at the top of its first byte say how many more bytes it has. */
static uint64_t take_7z_number(cursor *in)
{
    unsigned first = take_byte(in);
    unsigned more = (unsigned)__builtin_clz(~(first << 24));
    uint64_t low = more ? take_number(in, more, false) : 0;
    return more == 8 ? low : low | (uint64_t)(first & 0x7FU >> more) << 8 * more;
}

/* It is itself packed, nearly always as one stream of LZMA or LZMA2. */
static void write_plain_header(member *draft, cursor file)
{
    cursor in = find_header(file);
    if (!take_if(&in, BYTES("\x17\6"))) {
        member_copy(draft, in);
        return;
    }
    cursor packed = cursor_from(cursor_from(file, START_SIZE), take_7z_number(&in));
    uint8_t properties[LZMA_PROPERTIES_SIZE];
    bool is_lzma2 = !cursor_find(&(cursor){in.window, in.at, in.end}, LZMA_CODER);
    const char *coder = is_lzma2 ? LZMA2_CODER : LZMA_CODER;
    if (!cursor_find(&in, coder) || !take_if(&in, slice_of(coder)) ||
        !take_copy(&in, properties, is_lzma2 ? 1 : sizeof properties) ||
        !take_if(&in, BYTES("\x0C")))
        return;
    uint64_t size = take_7z_number(&in);
    size = MIN(size, LARGEST_HEADER);
    if (is_lzma2)
        member_decode_lzma2(draft, &packed, properties[0], size);
    else
        member_decode_lzma(draft, &packed, properties, size);
}

/* The attributes come last: a 1, a 0, four bytes for each member, and two zeros that end all. */
static bool wipe_modes(uint8_t *header, size_t size, size_t members)
{
    size_t list_size = 2 + members * sizeof(uint32_t) + 2;
    if (size <= list_size || load16(header + size - list_size) != 1)
        return false;
    for (size_t i = 0; i < members; i++)
        memset(header + size - list_size + 2 + i * sizeof(uint32_t) + 1, 0, 3);
    return true;
}

static bool write_archive_without_modes(member *copy, cursor file, const buffer *header)
{
    uint8_t start[START_SIZE] = "7z\xBC\xAF\x27\x1C\0\4";
    uint64_t fields[] = {cursor_left(&file) - START_SIZE, header->count,
                         crc32(0, header->items, (unsigned)header->count)};
    memcpy(start + CHECKED_FIELDS, fields, START_SIZE - CHECKED_FIELDS);
    memcpy(start + 8,
           &(uint32_t){(uint32_t)crc32(0, start + CHECKED_FIELDS, START_SIZE - CHECKED_FIELDS)},
           sizeof(uint32_t));
    return member_write(copy, (slice){(const char *)start, sizeof start}) &&
           member_copy(copy, cursor_from(file, START_SIZE)) &&
           member_write(copy, (slice){(const char *)header->items, header->count});
}

static bool read_header_without_modes(const candidate *file, size_t members, buffer *header)
{
    member draft;
    draft_open(file->into, &draft);
    write_plain_header(&draft, file->bytes);
    cursor plain = member_read(&draft);
    slice bytes = cursor_peek_some(&plain, LARGEST_HEADER);
    bool has_memory =
        findings_check_memory(file->into->report, buffer_append(header, bytes.text, bytes.length));
    member_drop(&draft);
    return has_memory && wipe_modes(header->items, header->count, members);
}

static bool is_link(const archive_reader *r)
{
    return archive_entry_filetype(r->entry) == AE_IFLNK;
}

static void scan_links(const candidate *file, const ancestor *self, const map *links,
                       size_t members)
{
    buffer header = {0};
    member copy;
    size_t scanned = 0;
    bool has_header = read_header_without_modes(file, members, &header);
    draft_open(file->into, &copy);
    if (has_header && write_archive_without_modes(&copy, file->bytes, &header)) {
        archive_reader r = {file->into, &method, self, cursor_blob(member_read(&copy))};
        for (bool goes_on = reader_open(&r);
             goes_on && scanned < links->count && reader_next(&r) && !is_link(&r);) {
            if (map_find(links, r.entries)) {
                goes_on = reader_scan_entry(&r);
                scanned++;
            }
        }
        reader_close(&r);
    }
    if (scanned < links->count)
        report_damage(file->into, "7z", "the data of a link cannot be read");
    member_drop(&copy);
    VECTOR_FREE(&header);
}

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, MAGIC));
}

static void unpack(const candidate *file, const ancestor *self)
{
    map links = {0};
    archive_reader r = reader_for(file, self, &method);
    bool is_whole = reader_open(&r);
    while (is_whole && reader_next(&r)) {
        if (is_link(&r))
            is_whole = findings_check_memory(r.into->report, map_put(&links, r.entries, 0));
        else
            is_whole = reader_scan_entry(&r);
    }
    reader_close(&r);
    if (links.count)
        scan_links(file, self, &links, r.entries);
    map_free(&links);
    unpack_what_follows(file, measure_sevenzip);
}

const format sevenzip_format = {"7z", "7Z 7ZSFX", probe, unpack, "7-Zip archives"};
