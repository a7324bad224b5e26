/* Zstandard compression. */
#include "engine/unpack/archive_reader.h"

static probe_answer probe(const candidate *file)
{
    /* It may start with a frame that decoders skip. Those have the magics 50 to 5F, 2A 4D 18. */
    bool starts_with_skipped_frame =
        has_magic(file, 1, BYTES("\x2A\x4D\x18")) && (file->head.text[0] & 0xF0) == 0x50;
    return archive_if(has_magic(file, 0, BYTES("\x28\xB5\x2F\xFD")) || starts_with_skipped_frame);
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"zstd", .filter = ARCHIVE_FILTER_ZSTD, .may_go_on = true};
    read_every_entry(reader_for(file, self, &method));
}

const format zstd_format = {"zstd",
                            NULL,
                            probe,
                            unpack,
                            "Zstandard compression",
                            .other_names = "other",
                            .skips_bytes = true};
