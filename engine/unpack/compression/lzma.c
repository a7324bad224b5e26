/* LZMA compression (`.lzma`). */
#include "engine/unpack/archive_reader.h"

/* The dictionary has 2^n or 3 * 2^n bytes, and the size is unknown or of this world. */
static bool is_lzma_header(const uint8_t *head, size_t size)
{
    enum { DICTIONARY = 1, STATED_SIZE = 5, HEADER_SIZE = 13 };
    uint32_t dictionary = size > HEADER_SIZE ? load32(head + DICTIONARY) : 0;
    return dictionary >= 4 * KIB && dictionary >> __builtin_ctz(dictionary) <= 3 &&
           head[HEADER_SIZE] == 0 && load64(head + STATED_SIZE) + 1 <= (uint64_t)1 << 40 &&
           load64(head + STATED_SIZE) != 0;
}

static probe_answer probe(const candidate *file)
{
    return maybe_if(!file->claimed_by && has_magic(file, 0, BYTES("\x5D\0")) &&
                    is_lzma_header((const uint8_t *)file->head.text, file->head.length));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"lzma", .filter = ARCHIVE_FILTER_LZMA,
                                          .is_a_guess = true};
    read_every_entry(reader_for(file, self, &method));
}

const format lzma_format = {
    "lzma", NULL, probe, unpack, "LZMA compression (`.lzma`)", .other_names = "other"};
