/* xar archives, which are macOS's installer packages. */
#include "engine/unpack/archive_reader.h"

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("xar!\0")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"xar", archive_read_support_format_xar, .may_go_on = true,
                                          .hard_links_have_data = true};
    read_every_entry(reader_for(file, self, &method));
}

const format xar_format = {"xar", "XAR", probe, unpack, "xar archives, such as macOS's `.pkg`"};
