/* gzip compression. */
#include "engine/unpack/archive_reader.h"

enum { WORTH_SALVAGING = 1 << 20, TRAILER_ROOM = 16 };

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("\x1F\x8B\x08")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"gzip", .filter = ARCHIVE_FILTER_GZIP, .may_go_on = true};
    archive_reader r = reader_for(file, self, &method);
    uint64_t members_before = file->into->members;
    read_every_entry(r);
    /* libarchive gives nothing of a small gzip without its trailer, but accepts a false one. */
    if (file->into->members == members_before && r.bytes.size < WORTH_SALVAGING) {
        r.padding = TRAILER_ROOM;
        read_every_entry(r);
    }
}

const format gzip_format = {"gzip", "GZ", probe, unpack, "gzip compression"};
