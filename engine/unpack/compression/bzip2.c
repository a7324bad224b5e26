/* bzip2 compression. */
#include "engine/unpack/archive_reader.h"

static probe_answer probe(const candidate *file)
{
    bool has_block = has_magic(file, 4, BYTES("1AY&SY"));
    bool is_empty = has_magic(file, 4, BYTES("\x17\x72\x45\x38\x50\x90"));
    return archive_if(has_magic(file, 0, BYTES("BZh")) && (has_block || is_empty));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"bzip2", .filter = ARCHIVE_FILTER_BZIP2,
                                          .may_go_on = true};
    read_every_entry(reader_for(file, self, &method));
}

const format bzip2_format = {"bzip2", "BZ", probe, unpack, "bzip2 compression"};
