#include <zstd.h>

#include "engine/unpack/codecs/codecs.h"

static decode_outcome run_zstd(member *m, cursor *in, ZSTD_DCtx *context)
{
    enum { INPUT_STEP = 16 * 1024 };
    for (uint8_t *room; (room = member_reserve(m));) {
        slice piece = cursor_peek_at_hand(in, INPUT_STEP);
        ZSTD_inBuffer input = {piece.text, piece.length};
        ZSTD_outBuffer output = {room, MEMBER_STEP};
        size_t wanted = ZSTD_decompressStream(context, &output, &input);
        cursor_skip(in, input.pos);
        member_commit(m, output.pos);
        if (wanted == 0 || ZSTD_isError(wanted))
            return wanted == 0 ? DECODED : DECODE_DAMAGED;
        if (piece.length == 0 && output.pos == 0)
            return DECODE_CUT_SHORT;
    }
    return DECODE_STOPPED;
}

decode_outcome member_decode_zstd(member *m, cursor *in)
{
    enum { LARGEST_WINDOW_BITS = 31, WORTH_KEEPING = 1024 * 1024 };
    unpacker *u = m->of;
    if (!u->zstd && !findings_check_memory(u->report, (u->zstd = ZSTD_createDCtx()) != NULL))
        return DECODE_STOPPED;
    ZSTD_DCtx_reset(u->zstd, ZSTD_reset_session_only);
    ZSTD_DCtx_setParameter(u->zstd, ZSTD_d_windowLogMax, LARGEST_WINDOW_BITS);
    decode_outcome outcome = run_zstd(m, in, u->zstd);
    if (ZSTD_sizeof_DCtx(u->zstd) > WORTH_KEEPING)
        release_zstd(u);
    return outcome;
}

void release_zstd(unpacker *u)
{
    ZSTD_freeDCtx(u->zstd);
    u->zstd = NULL;
}
