/* cpio archives. */
#include "engine/unpack/archive_reader.h"

enum { BINARY_NAME_SIZE = 20, BINARY_NAME = 26 };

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

static probe_answer probe(const candidate *file)
{
    return maybe_if(!file->claimed_by &&
                    (has_magic(file, 0, BYTES("07070")) || has_binary_header(file)));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"cpio", archive_read_support_format_cpio,
                                          .is_a_guess = true, .may_go_on = true,
                                          .hard_links_have_data = true};
    read_every_entry(reader_for(file, self, &method));
}

const format cpio_format = {"cpio", "CPIO_NEWC", probe, unpack, "cpio archives"};
