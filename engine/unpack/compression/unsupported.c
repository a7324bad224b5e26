/* Compressions that we know but cannot read: libarchive would start another program for them. */
#include "engine/unpack/format.h"

static probe_answer probe_lzop(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("\x89LZO\0\r\n\x1A\n")));
}

static probe_answer probe_lrzip(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("LRZI\0")));
}

static probe_answer probe_grzip(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("GRZipII\0")));
}

static void refuse(const candidate *file, const ancestor *self)
{
    report_damage(file->into, self->name, NULL);
}

const format lzop_format = {"lzop", NULL, probe_lzop, refuse, "Always `incomplete`"};
const format lrzip_format = {"lrzip", NULL, probe_lrzip, refuse, "Always `incomplete`"};
const format grzip_format = {"grzip", NULL, probe_grzip, refuse, "Always `incomplete`"};
