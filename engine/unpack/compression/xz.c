/* xz compression. */
#include "engine/unpack/archive_reader.h"

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("\3757zXZ\0")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"xz", .filter = ARCHIVE_FILTER_XZ, .may_go_on = true};
    read_every_entry(reader_for(file, self, &method));
}

const format xz_format = {"xz", "XZ", probe, unpack, "xz compression"};
