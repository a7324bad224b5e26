/* RPM packages. */
#include "engine/unpack/archive_reader.h"

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("\xED\xAB\xEE\xDB")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"RPM", .filter = ARCHIVE_FILTER_RPM};
    read_every_entry(reader_for(file, self, &method));
}

const format rpm_format = {"rpm", NULL, probe, unpack, "RPM packages", .other_names = "other"};
