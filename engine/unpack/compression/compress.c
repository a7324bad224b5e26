/* Unix compress (`.Z`). */
#include "engine/unpack/archive_reader.h"

static probe_answer probe(const candidate *file)
{
    if (file->head.length <= 3 || !has_magic(file, 0, BYTES("\x1F\x9D")))
        return PROBE_NO;
    int bits_in_a_code = file->head.text[2] & 0x7F;
    return archive_if(bits_in_a_code >= 9 && bits_in_a_code <= 16);
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"compress", .filter = ARCHIVE_FILTER_COMPRESS,
                                          .may_go_on = true};
    read_every_entry(reader_for(file, self, &method));
}

const format compress_format = {
    "compress", NULL, probe, unpack, "Unix compress (`.Z`)", .other_names = "other"};
