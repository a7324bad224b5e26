#include "daemon/protocols/clamd/clamd.h"

enum { LENGTH_SIZE = 4 };

static void take_chunk_bytes(clamd_stream *stream, slice input)
{
    size_t size = MIN(input.length, stream->chunk_left);
    must(buffer_append(&stream->spool.piece, input.text, size));
    stream->chunk_left -= (uint32_t)size;
    channel_consume(&stream->spool.from->wire, size);
}

stream_progress stream_receive(clamd_stream *stream)
{
    stream_spool *spool = &stream->spool;
    channel *wire = &spool->from->wire;
    if (spool->error)
        return STREAM_FAILED;
    for (slice input; (input = channel_peek(wire)).length;) {
        if (stream->chunk_left) {
            take_chunk_bytes(stream, input);
            continue;
        }
        if (input.length < LENGTH_SIZE)
            break;
        uint32_t length = __builtin_bswap32(load32(input.text));
        if (length == 0 && spool->piece.count)
            break; /* It is the end, but first what came before it must be stored. */
        if (spool->size + spool->piece.count + length >
            spool->from->net->settings->limits.stream_size)
            return STREAM_IS_TOO_LARGE;
        channel_consume(wire, LENGTH_SIZE);
        if (length == 0)
            return STREAM_IS_COMPLETE;
        stream->chunk_left = length;
    }
    if (spool->piece.count == 0)
        return STREAM_NEEDS_INPUT;
    stream_store_piece(spool);
    return STREAM_WENT_ON;
}
