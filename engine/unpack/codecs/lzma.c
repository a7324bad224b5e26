/* Raw LZMA and xz, through liblzma. */
#include <lzma.h>

#include "engine/unpack/codecs/codecs.h"

static decode_outcome run_lzma(member *m, cursor *in, lzma_stream *stream, uint64_t size)
{
    enum { INPUT_STEP = 16 * 1024 };
    for (uint8_t *room; stream->total_out < size;) {
        if (!(room = member_reserve(m)))
            return DECODE_STOPPED;
        slice input = cursor_peek_at_hand(in, INPUT_STEP);
        size_t wanted = MIN(size - stream->total_out, MEMBER_STEP);
        stream->next_in = (const uint8_t *)input.text;
        stream->avail_in = input.length;
        stream->next_out = room;
        stream->avail_out = wanted;
        lzma_ret status = lzma_code(stream, LZMA_RUN);
        cursor_skip(in, input.length - stream->avail_in);
        member_commit(m, wanted - stream->avail_out);
        if (status == LZMA_STREAM_END)
            break;
        if (status != LZMA_OK)
            return status == LZMA_BUF_ERROR ? DECODE_CUT_SHORT : DECODE_DAMAGED;
    }
    return DECODED;
}

static decode_outcome decode_raw(member *m, cursor *in, lzma_vli filter, const uint8_t *properties,
                                 uint64_t size)
{
    lzma_filter filters[] = {{filter}, {LZMA_VLI_UNKNOWN}};
    size_t properties_size = filter == LZMA_FILTER_LZMA1 ? LZMA_PROPERTIES_SIZE : 1;
    if (lzma_properties_decode(filters, NULL, properties, properties_size) != LZMA_OK)
        return DECODE_DAMAGED;
    /* Few streams reach back as far as they claim. One that outgrows its dictionary is damaged. */
    lzma_options_lzma *options = filters[0].options;
    options->dict_size = (uint32_t)MIN(MIN(options->dict_size, size), 256 * MIB);
    lzma_stream stream = LZMA_STREAM_INIT;
    lzma_ret status;
    while ((status = lzma_raw_decoder(&stream, filters)) == LZMA_MEM_ERROR &&
           options->dict_size > MIB)
        options->dict_size /= 2;
    findings_check_memory(m->of->report, status != LZMA_MEM_ERROR);
    decode_outcome outcome = status == LZMA_OK ? run_lzma(m, in, &stream, size) : DECODE_DAMAGED;
    lzma_end(&stream);
    free(options);
    return outcome;
}

decode_outcome member_decode_lzma(member *m, cursor *in, const uint8_t *properties, uint64_t size)
{
    return decode_raw(m, in, LZMA_FILTER_LZMA1, properties, size);
}

decode_outcome member_decode_lzma2(member *m, cursor *in, uint8_t property, uint64_t size)
{
    return decode_raw(m, in, LZMA_FILTER_LZMA2, &property, size);
}

decode_outcome member_decode_xz(member *m, cursor *in)
{
    lzma_stream stream = LZMA_STREAM_INIT;
    bool is_ready = lzma_stream_decoder(&stream, UINT64_MAX, LZMA_IGNORE_CHECK) == LZMA_OK;
    decode_outcome outcome = findings_check_memory(m->of->report, is_ready)
                                 ? run_lzma(m, in, &stream, UNSTATED)
                                 : DECODE_STOPPED;
    lzma_end(&stream);
    return outcome;
}
