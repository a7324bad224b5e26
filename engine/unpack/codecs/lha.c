#include <lha_decoder.h>
#include <stdio.h>

#include "engine/unpack/codecs/codecs.h"

static size_t on_read(void *into, size_t wanted, void *user)
{
    cursor *in = user;
    size_t size = MIN(wanted, cursor_left(in));
    return findings_go_on(in->window->report, 16 * size) && take_copy(in, into, size) ? size : 0;
}

decode_outcome member_decode_lha(member *m, cursor *in, const char *method, uint64_t size)
{
    char name[8];
    snprintf(name, sizeof name, "%s", method);
    const LHADecoderType *type = lha_decoder_for_name(name);
    if (!type) {
        report_unsupported(m->of, "the LHA method %s", name);
        return DECODE_STOPPED;
    }
    LHADecoder *decoder = lha_decoder_new((LHADecoderType *)type, on_read, in, size);
    if (!findings_check_memory(m->of->report, decoder != NULL))
        return DECODE_STOPPED;
    size_t got = 1;
    for (uint8_t *room; size && got && (room = member_reserve(m)); size -= got)
        member_commit(m, got = lha_decoder_read(decoder, room, MEMBER_STEP));
    lha_decoder_free(decoder);
    return m->is_cut_short ? DECODE_STOPPED : size ? DECODE_DAMAGED : DECODED;
}
