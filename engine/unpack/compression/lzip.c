/* lzip compression. */
#include "engine/unpack/archive_reader.h"

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("LZIP\x01")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"lzip", .filter = ARCHIVE_FILTER_LZIP, .may_go_on = true};
    read_every_entry(reader_for(file, self, &method));
}

const format lzip_format = {
    "lzip", NULL, probe, unpack, "lzip compression", .other_names = "other"};
