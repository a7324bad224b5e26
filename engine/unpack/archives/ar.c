/* ar archives and Debian packages. */
#include "engine/unpack/archive_reader.h"

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("!<arch>\n")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"ar", archive_read_support_format_ar};
    read_every_entry(reader_for(file, self, &method));
}

const format ar_format = {
    "ar", NULL, probe, unpack, "ar archives and Debian packages", .other_names = "other"};
