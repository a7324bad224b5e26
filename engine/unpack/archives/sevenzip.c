/* 7-Zip archives. */
#include "engine/unpack/archive_reader.h"

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("7z\xBC\xAF\x27\x1C")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"7z", archive_read_support_format_7zip};
    read_every_entry(reader_for(file, self, &method));
}

const format sevenzip_format = {"7z", "7Z", probe, unpack, "7-Zip archives"};
