/* LZ4 compression. */
#include "engine/unpack/archive_reader.h"

static probe_answer probe(const candidate *file)
{
    bool is_legacy = has_magic(file, 0, BYTES("\x02\x21\x4C\x18"));
    return archive_if(has_magic(file, 0, BYTES("\x04\x22\x4D\x18")) || is_legacy);
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"lz4", .filter = ARCHIVE_FILTER_LZ4, .may_go_on = true};
    read_every_entry(reader_for(file, self, &method));
}

const format lz4_format = {
    "lz4", NULL, probe, unpack, "LZ4 compression", .other_names = "other", .skips_bytes = true};
