/* RAR 4 and 5 archives. */
#include "engine/unpack/archive_reader.h"

#define RAR4_MAGIC BYTES("Rar!\x1A\x07\0")
#define RAR5_MAGIC BYTES("Rar!\x1A\x07\x01\0")

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, RAR4_MAGIC) || has_magic(file, 0, RAR5_MAGIC));
}

static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method rar4 = {"RAR", archive_read_support_format_rar};
    static const archive_method rar5 = {"RAR", archive_read_support_format_rar5};
    cursor in = file->bytes;
    read_every_entry(reader_for(file, self, take_if(&in, RAR5_MAGIC) ? &rar5 : &rar4));
}

const format rar_format = {"rar", "RAR", probe, unpack, "RAR 4 and 5 archives"};
