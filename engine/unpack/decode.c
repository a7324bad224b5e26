#include "engine/unpack/decode.h"

#define ZLIB_CONST
#include <assert.h>
#include <zlib.h>

enum { INPUT_STEP = 64 * 1024, ZLIB_HEADER_SIZE = 2, ZLIB_CHECKSUM_SIZE = 4 };

bool scan_stored(unpacker *u, cursor bytes, const char *name, const ancestor *container)
{
    member m;
    if (!member_open(u, &m, name))
        return false;
    member_refer(&m, cursor_blob(bytes));
    member_close(&m, container);
    return true;
}

void scan_wrapped(unpacker *u, cursor whole, cursor content, const char *name,
                  const ancestor *container)
{
    assert(whole.at <= content.at && content.end <= whole.end);
    cursor header = cursor_at(whole, 0, content.at - whole.at);
    cursor trailer = cursor_from(whole, content.end - whole.at);
    if (!scan_stored(u, content, name, container) || !scan_stored(u, header, "(header)", container))
        return;
    if (cursor_left(&trailer))
        scan_stored(u, trailer, "(trailer)", container);
}

void scan_gathered(unpacker *u, buffer *bytes, const char *name, const ancestor *container)
{
    member m;
    if (bytes->count && member_open(u, &m, name)) {
        member_refer(&m, (blob){bytes->items, -1, 0, bytes->count});
        member_close(&m, container);
    }
    bytes->count = 0;
}

bool starts_as_zlib(cursor in)
{
    enum { METHOD_DEFLATE = 8, LARGEST_WINDOW = 7, CHECK_DIVISOR = 31 };
    uint64_t header = take_number(&in, ZLIB_HEADER_SIZE, true);
    return (header >> 8 & 0xF) == METHOD_DEFLATE && header >> 12 <= LARGEST_WINDOW &&
           header % CHECK_DIVISOR == 0;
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

void report_outcome(unpacker *u, const char *format_name, decode_outcome outcome)
{
    if (outcome == DECODE_CUT_SHORT)
        report_damage(u, format_name, "it is cut short");
    else if (outcome == DECODE_DAMAGED)
        report_damage(u, format_name, NULL);
}

bool scan_inflated(unpacker *u, cursor *in, deflate_form form, const char *name,
                   const ancestor *container)
{
    member m;
    if (!member_open(u, &m, name))
        return false;
    report_outcome(u, "deflate", member_inflate(&m, in, form));
    member_close(&m, container);
    return true;
}
