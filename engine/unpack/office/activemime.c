/* Word's XML and web formats keep their macros as a compressed compound file, "editdata.mso". */
#include "engine/unpack/decode.h"
#include "engine/unpack/embedded.h"

enum { HEADER_SIZE_FIELD = 30, HEADER_START = 46, LONGEST_HEADER = 256 };

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("ActiveMime\0\0")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    cursor field = cursor_from(file->bytes, HEADER_SIZE_FIELD);
    cursor data = cursor_from(file->bytes, HEADER_START + (uint64_t)take_le16(&field));
    /* Excel's header is shorter than that field says. */
    for (size_t at = HEADER_SIZE_FIELD; at < LONGEST_HEADER && !starts_as_zlib(data); at++)
        data = cursor_from(file->bytes, at);
    if (scan_inflated(file->into, &data, ZLIB_DEFLATE, "(ActiveMime)", self))
        unpack_slack(file, data);
}

const format activemime_format = {"activemime", NULL, probe, unpack,
                                  "The macros of Office's XML and web formats"};
