/* gzip compression. */
#include "engine/unpack/compression/gzip.h"

#include "engine/unpack/archive_reader.h"
#include "engine/unpack/decode.h"

enum { TRAILER_SIZE = 8 };

bool skip_gzip_header(cursor *in, uint64_t longest_texts)
{
    enum { HAS_CHECKSUM = 2, HAS_EXTRA = 4, HAS_NAME = 8, HAS_COMMENT = 16, UNUSED_FLAGS = 0xE0 };
    enum { FIXED_SIZE = 10, FLAGS = 3 };
    const uint8_t *fixed = take_bytes(in, FIXED_SIZE);
    unsigned flags = fixed ? fixed[FLAGS] : UNUSED_FLAGS;
    if (flags & HAS_EXTRA)
        cursor_skip(in, take_le16(in));
    uint64_t last = in->at + longest_texts;
    for (int texts = __builtin_popcount(flags & (HAS_NAME | HAS_COMMENT)); texts && in->at < last;)
        texts -= take_byte(in) == 0;
    cursor_skip(in, flags & HAS_CHECKSUM ? sizeof(uint16_t) : 0);
    return !(flags & UNUSED_FLAGS) && in->at < last && !in->has_failed;
}

/* The second magic is that of gzip 0.5, which gzip still takes. */
static bool starts_as_gzip(cursor in)
{
    return take_if(&in, BYTES("\x1F\x8B\x08")) || take_if(&in, BYTES("\x1F\x9E\x08"));
}

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("\x1F")) && starts_as_gzip(file->bytes));
}

static cursor after_padding(unpacker *u, cursor in)
{
    return cursor_from(in, end_of_padding(u, cursor_blob(in), 0));
}

/* Several streams in a row make one file. */
static decode_outcome inflate_streams(member *m, cursor *in, bool skips_padding)
{
    for (cursor next = *in; starts_as_gzip(next);
         next = skips_padding ? after_padding(m->of, *in) : *in) {
        *in = next;
        if (!skip_gzip_header(in, cursor_left(in)))
            return DECODE_DAMAGED;
        decode_outcome outcome = member_inflate(m, in, RAW_DEFLATE);
        if (outcome != DECODED)
            return outcome;
        if (!take_bytes(in, TRAILER_SIZE))
            return DECODE_CUT_SHORT;
    }
    return DECODED;
}

/* Returns what follows them, or nothing if they could not be read. */
static cursor scan_streams(const candidate *file, cursor in, bool skips_padding,
                           const ancestor *self)
{
    member m;
    if (!member_open(file->into, &m, "(gzip)"))
        return cursor_at(in, 0, 0);
    decode_outcome outcome = inflate_streams(&m, &in, skips_padding);
    report_outcome(file->into, "gzip", outcome);
    member_close(&m, self);
    return outcome == DECODED ? after_padding(file->into, in) : cursor_at(in, 0, 0);
}

static void unpack(const candidate *file, const ancestor *self)
{
    cursor rest = file->bytes;
    size_t runs = 0;
    do {
        rest = scan_streams(file, rest, false, self);
        runs++;
    } while (starts_as_gzip(rest));
    /* Zeros between two streams end a file, as in an initramfs. But Python joins the two. */
    if (runs > 1)
        scan_streams(file, file->bytes, true, self);
    scan_remainder(file->into, cursor_blob(rest), 0, self);
}

const format gzip_format = {"gzip", "GZ", probe, unpack, "gzip compression", .skips_bytes = true};
