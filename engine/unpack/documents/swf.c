/*
 * Compressed Flash. After a header of 8 bytes, "CWS" has zlib data and "ZWS" has LZMA. The member
 * is the same film uncompressed, with the header "FWS", because signatures are written for that.
 */
#include "engine/unpack/codecs/codecs.h"
#include "engine/unpack/embedded.h"

enum { MAGIC_SIZE = 3, HEADER_SIZE = 8, LZMA_PROPERTIES = 12, NEWEST_VERSION = 63 };

static probe_answer probe(const candidate *file)
{
    if (file->kind != KIND_FLASH || file->head.length < LZMA_PROPERTIES + LZMA_PROPERTIES_SIZE + 1)
        return PROBE_NO;
    const uint8_t *head = (const uint8_t *)file->head.text;
    /* Text may start with the same three letters. LZMA data always starts with a zero. */
    if (head[0] == 'Z')
        return document_if(head[LZMA_PROPERTIES + LZMA_PROPERTIES_SIZE] == 0);
    if (head[0] != 'C' || !starts_as_zlib(cursor_from(file->bytes, HEADER_SIZE)))
        return PROBE_NO;
    return head[MAGIC_SIZE] <= NEWEST_VERSION ? PROBE_DOCUMENT : PROBE_MAYBE;
}

static decode_outcome expand_lzma(member *m, cursor *in, uint64_t size)
{
    uint8_t properties[LZMA_PROPERTIES_SIZE] = {0};
    cursor_skip(in, LZMA_PROPERTIES - HEADER_SIZE);
    take_copy(in, properties, sizeof properties);
    return member_decode_lzma(m, in, properties, size);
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
        outcome = expand_lzma(&m, &in, size - HEADER_SIZE);
    if (file->claimed_by)
        report_outcome(file->into, "Flash", outcome);
    member_close(&m, self);
    if (file->claimed_by && outcome == DECODED)
        unpack_slack(file, in);
}

const format swf_format = {"swf", "SWF", probe, unpack, "Flash, compressed with zlib or LZMA"};
