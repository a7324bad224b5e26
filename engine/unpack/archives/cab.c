/* Microsoft cabinets. */
#include "engine/unpack/archive_reader.h"

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("MSCF\0\0\0\0")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"CAB", archive_read_support_format_cab};
    read_every_entry(reader_for(file, self, &method));
}

const format cab_format = {"cab", "MSCAB", probe, unpack, "Microsoft cabinets"};
