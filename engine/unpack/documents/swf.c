/*
 * Compressed Flash. After a header of 8 bytes, "CWS" has zlib data and "ZWS" has LZMA. The member
 * is the same film uncompressed, with the header "FWS", because signatures are written for that.
 */
#include <lzma.h>

#include "engine/unpack/decode.h"
#include "engine/unpack/format.h"

enum {
    MAGIC_SIZE = 3,
    HEADER_SIZE = 8,
    LZMA_PROPERTIES = 12,
    PROPERTIES_SIZE = 5,
    NEWEST_VERSION = 63
};

static probe_answer probe(const candidate *file)
{
    if (file->kind != KIND_FLASH || file->head.length < LZMA_PROPERTIES + PROPERTIES_SIZE + 1)
        return PROBE_NO;
    const uint8_t *head = (const uint8_t *)file->head.text;
    /* Text may start with the same three letters. LZMA data always starts with a zero. */
    if (head[0] == 'Z')
        return document_if(head[LZMA_PROPERTIES + PROPERTIES_SIZE] == 0);
    return document_if(head[0] == 'C' && head[MAGIC_SIZE] <= NEWEST_VERSION &&
                       starts_as_zlib(cursor_from(file->bytes, HEADER_SIZE)));
}

static decode_outcome run_lzma(member *m, cursor in, lzma_stream *stream, uint64_t size)
{
    for (uint8_t *room; stream->total_out < size;) {
        if (!(room = member_reserve(m)))
            return DECODE_STOPPED;
        slice input = cursor_peek_some(&in, MEMBER_STEP);
        size_t wanted = MIN(size - stream->total_out, MEMBER_STEP);
        stream->next_in = (const uint8_t *)input.text;
        stream->avail_in = input.length;
        stream->next_out = room;
        stream->avail_out = wanted;
        lzma_ret status = lzma_code(stream, LZMA_RUN);
        cursor_skip(&in, input.length - stream->avail_in);
        member_commit(m, wanted - stream->avail_out);
        if (status == LZMA_STREAM_END)
            break;
        if (status != LZMA_OK)
            return status == LZMA_BUF_ERROR ? DECODE_CUT_SHORT : DECODE_DAMAGED;
    }
    return DECODED;
}

static decode_outcome expand_lzma(member *m, cursor in, uint64_t size)
{
    const uint32_t largest_dictionary = 64 * MIB;
    lzma_filter filters[] = {{LZMA_FILTER_LZMA1}, {LZMA_VLI_UNKNOWN}};
    const uint8_t *properties = take_bytes(&in, PROPERTIES_SIZE);
    if (!properties ||
        lzma_properties_decode(filters, NULL, properties, PROPERTIES_SIZE) != LZMA_OK)
        return DECODE_DAMAGED;
    lzma_options_lzma *options = filters[0].options;
    options->dict_size = MIN(options->dict_size, largest_dictionary);
    lzma_stream stream = LZMA_STREAM_INIT;
    bool is_ready = lzma_raw_decoder(&stream, filters) == LZMA_OK;
    decode_outcome outcome = is_ready ? run_lzma(m, in, &stream, size) : DECODE_DAMAGED;
    lzma_end(&stream);
    free(options);
    return outcome;
}

static void unpack(const candidate *file, const ancestor *self)
{
    member m;
    if (!member_open(file->into, &m, "(Flash)"))
        return;
    member_write(&m, BYTES("FWS"));
    member_copy(&m, cursor_at(file->bytes, MAGIC_SIZE, HEADER_SIZE - MAGIC_SIZE));
    cursor in = cursor_from(file->bytes, MAGIC_SIZE + 1);
    uint64_t size = take_le32(&in);
    decode_outcome outcome;
    if (peek_byte(&file->bytes) == 'C')
        outcome = member_inflate(&m, &in, ZLIB_DEFLATE);
    else
        outcome = expand_lzma(&m, cursor_from(file->bytes, LZMA_PROPERTIES), size - HEADER_SIZE);
    report_outcome(file->into, "Flash", outcome);
    member_close(&m, self);
}

const format swf_format = {"swf", "SWF", probe, unpack, "Flash, compressed with zlib or LZMA"};
