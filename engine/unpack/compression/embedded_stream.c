/*
 * Compressed data within another file, as behind an installer's shell script. Databases and
 * captures of traffic hold it in scattered pieces, so as much as decodes is scanned, and damage
 * means nothing.
 */
#include <stdio.h>

#include "engine/unpack/archive_reader.h"
#include "engine/unpack/codecs/codecs.h"
#include "engine/unpack/compression/gzip.h"
#include "engine/unpack/embedded.h"

enum { LONGEST_GZIP_TEXTS = 4096 };

static decode_outcome decode(member *m, cursor *in, const char *name)
{
    static const archive_method bzip2 = {"bzip2", .filter = ARCHIVE_FILTER_BZIP2};
    if (strcmp(name, "gzip") == 0)
        return skip_gzip_header(in, LONGEST_GZIP_TEXTS) ? member_inflate(m, in, RAW_DEFLATE)
                                                        : DECODE_DAMAGED;
    if (strcmp(name, "xz") == 0)
        return member_decode_xz(m, in);
    if (strcmp(name, "zstd") == 0)
        return member_decode_zstd(m, in);
    archive_reader r = {m->of, &bzip2, .bytes = cursor_blob(*in), .is_quiet = true,
                        .stays_quiet = true};
    uint64_t taken = member_decompress(m, r);
    cursor_skip(in, MIN(taken, cursor_left(in)));
    return taken ? DECODED : DECODE_DAMAGED;
}

uint64_t scan_embedded_stream(const candidate *host, cursor in, const format *compression,
                              uint64_t *budget)
{
    unpacker *u = host->into;
    uint64_t start = in.at;
    char name[48];
    snprintf(name, sizeof name, "%s at %lu", compression->name, start);
    member draft;
    draft_open(u, &draft);
    bool is_whole = decode(&draft, &in, compression->name) == DECODED;
    cursor content = member_read(&draft);
    member m;
    if (cursor_left(&content) && member_open(u, &m, name)) {
        u->inspect(u, cursor_blob(content),
                   &(ancestor){compression->name, compression->other_names, host->parent});
        member_drop(&m);
    }
    member_drop(&draft);
    /* A decoder that has run off the data may have passed over the next file. */
    if (!pay_for_reading(u, budget, in.has_failed ? 0 : in.at - start))
        return in.end;
    return is_whole ? in.at : 0;
}
