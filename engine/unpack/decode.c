#include "engine/unpack/decode.h"

#define ZLIB_CONST
#include <zlib.h>

enum { INPUT_STEP = 64 * 1024, ZLIB_HEADER_SIZE = 2, ZLIB_CHECKSUM_SIZE = 4 };

bool scan_stored(unpacker *u, cursor bytes, const char *name, const ancestor *container)
{
    member m;
    if (!member_open(u, &m, name))
        return false;
    /* It counts as expanded all the same, or a thousand members could share one large stretch. */
    blob stored = cursor_blob(bytes);
    stored.size = member_charge(&m, stored.size);
    if (stored.size)
        u->inspect(u, stored, container);
    member_close(&m, container);
    return true;
}

bool member_copy(member *m, cursor in)
{
    while (cursor_left(&in)) {
        slice piece = cursor_peek_some(&in, INPUT_STEP);
        if (piece.length == 0 || !member_write(m, piece))
            return false;
        cursor_skip(&in, piece.length);
    }
    return true;
}

static decode_outcome run_inflate(member *m, cursor *in, z_stream *stream)
{
    findings *report = m->of->report;
    for (uint8_t *room; (room = member_reserve(m));) {
        slice input = cursor_peek_some(in, INPUT_STEP);
        stream->next_in = (const uint8_t *)input.text;
        stream->avail_in = (unsigned)input.length;
        stream->next_out = room;
        stream->avail_out = MEMBER_STEP;
        int status = inflate(stream, Z_NO_FLUSH);
        size_t consumed = input.length - stream->avail_in;
        cursor_skip(in, consumed);
        if (!member_commit(m, MEMBER_STEP - stream->avail_out) ||
            !findings_go_on(report, consumed) ||
            !findings_check_memory(report, status != Z_MEM_ERROR))
            break;
        if (status == Z_STREAM_END)
            return DECODED;
        if (status != Z_OK)
            return status == Z_BUF_ERROR ? DECODE_CUT_SHORT : DECODE_DAMAGED;
    }
    return DECODE_STOPPED;
}

decode_outcome member_inflate(member *m, cursor *in, deflate_form form)
{
    if (form == ZLIB_DEFLATE)
        cursor_skip(in, ZLIB_HEADER_SIZE);
    z_stream stream = {0};
    if (!findings_check_memory(m->of->report, inflateInit2(&stream, -MAX_WBITS) == Z_OK))
        return DECODE_STOPPED;
    decode_outcome outcome = run_inflate(m, in, &stream);
    inflateEnd(&stream);
    if (form == ZLIB_DEFLATE && outcome == DECODED)
        cursor_skip(in, MIN(cursor_left(in), ZLIB_CHECKSUM_SIZE));
    return outcome;
}

bool scan_inflated(unpacker *u, cursor *in, deflate_form form, const char *name,
                   const ancestor *container)
{
    member m;
    if (!member_open(u, &m, name))
        return false;
    decode_outcome outcome = member_inflate(&m, in, form);
    if (outcome == DECODE_CUT_SHORT || outcome == DECODE_DAMAGED)
        report_damage(u, "deflate", outcome == DECODE_CUT_SHORT ? "it is cut short" : NULL);
    member_close(&m, container);
    return true;
}
