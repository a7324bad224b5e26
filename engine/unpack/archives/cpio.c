/* cpio archives. */
#include "engine/unpack/archive_reader.h"

enum { BINARY_NAME_SIZE = 20, BINARY_NAME = 26, LONGEST_HEADER_AND_PADDING = 110 + 10 };

/* Its two bytes of magic alone would claim one in some thousands of ordinary files. */
static bool has_binary_header(const candidate *file)
{
    bool is_big_endian = has_magic(file, 0, BYTES("\x71\xC7"));
    if (file->head.length <= BINARY_NAME ||
        !(is_big_endian || has_magic(file, 0, BYTES("\xC7\x71"))))
        return false;
    cursor field = cursor_from(file->bytes, BINARY_NAME_SIZE);
    uint64_t size_with_nul = take_number(&field, 2, is_big_endian);
    slice name = slice_from(file->head, BINARY_NAME);
    return size_with_nul > 1 && strnlen(name.text, name.length) == size_with_nul - 1;
}

static bool has_text_header(slice head)
{
    enum { SHORTEST_HEADER = 76 };
    size_t digits = 0;
    while (digits < MIN(head.length, SHORTEST_HEADER) && hex_value(head.text[digits]) >= 0)
        digits++;
    return digits == SHORTEST_HEADER && memchr(head.text, 0, head.length);
}

static probe_answer probe(const candidate *file)
{
    if (has_magic(file, 0, BYTES("07070")) && has_text_header(file->head))
        return PROBE_ARCHIVE;
    return maybe_if(!file->claimed_by &&
                    (has_magic(file, 0, BYTES("07070")) || has_binary_header(file)));
}

/* libarchive takes a link's data for its target, and gives only what comes before a NUL. */
static bool hides_data_in_link(const archive_reader *r, uint64_t entry_size)
{
    const char *target = archive_entry_symlink(r->entry);
    const char *name = archive_entry_pathname(r->entry);
    if (archive_entry_filetype(r->entry) != AE_IFLNK)
        return false;
    for (const char *at = target; at && *at; at++) {
        if ((uint8_t)*at < ' ')
            return true;
    }
    return entry_size >
           LONGEST_HEADER_AND_PADDING + (name ? strlen(name) : 0) + (target ? strlen(target) : 0);
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"cpio", archive_read_support_format_cpio,
                                          .hard_links_have_data = true};
    archive_reader r = reader_for(file, self, &method);
    r.is_quiet = file->claimed_by == NULL;
    bool is_whole = reader_open(&r);
    uint64_t start = 0;
    for (; is_whole && reader_next(&r); start = reader_offset(&r)) {
        if (hides_data_in_link(&r, reader_offset(&r) - start))
            report_damage(r.into, "cpio", "a link holds more than a path");
        is_whole = reader_scan_entry(&r) && archive_read_data_skip(r.library) != ARCHIVE_FATAL;
    }
    is_whole &= r.entries || file->claimed_by;
    /* It finds the last header by searching too, and then says nothing of what it passed over. */
    if (is_whole && reader_offset(&r) - start > LONGEST_HEADER_AND_PADDING + sizeof "TRAILER!!!")
        report_damage(r.into, "cpio", "a header cannot be read");
    if (is_whole && reader_offset(&r))
        scan_remainder(r.into, r.bytes, reader_offset(&r), self);
    reader_close(&r);
}

const format cpio_format = {"cpio", "CPIO_NEWC", probe, unpack, "cpio archives"};
