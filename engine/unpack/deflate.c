/*
 * Deflate, through two libraries. ISA-L is nearly three times as quick on a long stream, but holds
 * back what it has decoded when it meets damage. So zlib takes over wherever ISA-L does not finish.
 */
#define ZLIB_CONST
#include <isa-l/igzip_lib.h>
#include <zlib.h>

#include "engine/unpack/decode.h"

enum {
    INPUT_STEP = 64 * 1024,
    WORTH_ISAL = 8 * 1024, /* Compressed bytes. Its tables take longer to build than zlib's. */
    ZLIB_HEADER_SIZE = 2,
    ZLIB_CHECKSUM_SIZE = 4,
};

bool starts_as_zlib(cursor in)
{
    enum { METHOD_DEFLATE = 8, LARGEST_WINDOW = 7, CHECK_DIVISOR = 31 };
    uint64_t header = take_number(&in, ZLIB_HEADER_SIZE, true);
    return (header >> 8 & 0xF) == METHOD_DEFLATE && header >> 12 <= LARGEST_WINDOW &&
           header % CHECK_DIVISOR == 0;
}

/* Counts what it has appended in `total`. */
static decode_outcome run_isal(member *m, cursor *in, uint64_t *total)
{
    struct inflate_state state;
    isal_inflate_init(&state);
    for (uint8_t *room; (room = member_reserve(m));) {
        slice input = cursor_peek_at_hand(in, INPUT_STEP);
        state.next_in = (uint8_t *)input.text;
        state.avail_in = (uint32_t)input.length;
        state.next_out = room;
        state.avail_out = MEMBER_STEP;
        if (isal_inflate(&state) != ISAL_DECOMP_OK)
            return DECODE_DAMAGED;
        size_t consumed = input.length - state.avail_in;
        size_t produced = MEMBER_STEP - state.avail_out;
        cursor_skip(in, consumed);
        *total += produced;
        if (!member_commit(m, produced) || !findings_go_on(m->of->report, consumed))
            break;
        if (state.block_state == ISAL_BLOCK_FINISH) {
            in->at -= (uint64_t)state.read_in_length / 8; /* It has read ahead. */
            return DECODED;
        }
        if (consumed == 0 && produced == 0)
            return DECODE_CUT_SHORT;
    }
    return DECODE_STOPPED;
}

/* The member has the first `known` bytes of the output already. */
static decode_outcome run_zlib(member *m, cursor *in, z_stream *stream, uint64_t known)
{
    findings *report = m->of->report;
    for (uint8_t *room; (room = member_reserve(m));) {
        slice input = cursor_peek_at_hand(in, INPUT_STEP);
        unsigned step = known ? (unsigned)MIN(known, MEMBER_STEP) : MEMBER_STEP;
        stream->next_in = (const uint8_t *)input.text;
        stream->avail_in = (unsigned)input.length;
        stream->next_out = room;
        stream->avail_out = step;
        int status = inflate(stream, Z_NO_FLUSH);
        size_t consumed = input.length - stream->avail_in;
        size_t repeated = MIN(known, step - stream->avail_out);
        known -= repeated;
        cursor_skip(in, consumed);
        if (!member_commit(m, step - stream->avail_out - repeated) ||
            !findings_go_on(report, consumed + repeated) ||
            !findings_check_memory(report, status != Z_MEM_ERROR))
            break;
        if (status == Z_STREAM_END)
            return DECODED;
        if (status != Z_OK)
            return status == Z_BUF_ERROR ? DECODE_CUT_SHORT : DECODE_DAMAGED;
    }
    return DECODE_STOPPED;
}

static decode_outcome inflate_raw(member *m, cursor *in)
{
    uint64_t known = 0;
    if (cursor_left(in) >= WORTH_ISAL) {
        cursor rest = *in;
        decode_outcome outcome = run_isal(m, &rest, &known);
        if (outcome == DECODED || outcome == DECODE_STOPPED) {
            *in = rest;
            return outcome;
        }
    }
    z_stream stream = {0};
    if (!findings_check_memory(m->of->report, inflateInit2(&stream, -MAX_WBITS) == Z_OK))
        return DECODE_STOPPED;
    decode_outcome outcome = run_zlib(m, in, &stream, known);
    inflateEnd(&stream);
    return outcome;
}

decode_outcome member_inflate(member *m, cursor *in, deflate_form form)
{
    if (form == ZLIB_DEFLATE)
        cursor_skip(in, ZLIB_HEADER_SIZE);
    decode_outcome outcome = inflate_raw(m, in);
    if (form == ZLIB_DEFLATE && outcome == DECODED)
        cursor_skip(in, MIN(cursor_left(in), ZLIB_CHECKSUM_SIZE));
    return outcome;
}
