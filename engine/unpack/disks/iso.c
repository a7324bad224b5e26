/* ISO 9660 images. */
#include "engine/unpack/archive_reader.h"
#include "engine/unpack/disks/iso_extents.h"
#include "engine/unpack/disks/udf.h"
#include "engine/unpack/embedded.h"

static probe_answer probe(const candidate *file)
{
    bool is_bootable = has_magic(file, FIRST_DESCRIPTOR, BYTES("\000CD001\001"));
    return archive_if(is_bootable || has_magic(file, FIRST_DESCRIPTOR, BYTES("\001CD001\001")));
}

static uint64_t measure_iso(cursor in)
{
    enum { BLOCK = 2048, BLOCK_COUNT = 80 };
    cursor_skip(&in, FIRST_DESCRIPTOR);
    cursor_skip(&in, peek_byte(&in) == 0 ? BLOCK : 0); /* That one only tells how to boot. */
    cursor_skip(&in, BLOCK_COUNT);
    return (uint64_t)take_le32(&in) * BLOCK;
}

/* An image may have several trees of names, and a file need not be in all of them. */
static void unpack(const candidate *file, const ancestor *self)
{
    static const archive_method method = {"ISO", archive_read_support_format_iso9660,
                                          .folders_have_size = true, .has_sparse_files = true};
    static const char *const trees[] = {NULL, "iso9660:!joliet", "iso9660:!rockridge"};
    disc_contents known = {0};
    archive_reader r = reader_for(file, self, &method);
    r.seen = &known.seen;
    for (size_t i = 0; i < COUNT_OF(trees); i++) {
        r.options = trees[i];
        read_every_entry(r);
    }
    if (has_udf(file))
        unpack_udf(file, &known);
    scan_other_extents(file, &known, MIN(measure_iso(file->bytes), file->bytes.end), self);
    map_free(&known.seen);
    VECTOR_FREE(&known.used);
    unpack_what_follows(file, measure_iso);
}

const format iso_format = {"iso", "ISO9660", probe, unpack, "ISO 9660 images"};
