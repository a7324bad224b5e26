#include "engine/unpack/codecs/bits.h"

#include <assert.h>

void prefix_code_build(prefix_code *code, const uint8_t *lengths, size_t count)
{
    assert(count <= MOST_SYMBOLS);
    *code = (prefix_code){0};
    for (size_t symbol = 0; symbol < count; symbol++)
        code->count_of_length[lengths[symbol]]++;
    uint16_t next_of_length[LONGEST_CODE + 1] = {0};
    for (size_t length = 2; length <= LONGEST_CODE; length++)
        next_of_length[length] = next_of_length[length - 1] + code->count_of_length[length - 1];
    for (size_t symbol = 0; symbol < count; symbol++) {
        if (lengths[symbol])
            code->symbols[next_of_length[lengths[symbol]]++] = (uint16_t)symbol;
    }
}

unsigned take_symbol(bit_reader *b, const prefix_code *code)
{
    unsigned rank = 0; /* Among the codes of this length and the starts of longer ones. */
    const uint16_t *of_this_length = code->symbols;
    for (size_t length = 1; length <= LONGEST_CODE; length++) {
        rank = rank << 1 | (take_bits(b, 1) ^ code->has_inverted_bits);
        if (rank < code->count_of_length[length])
            return of_this_length[rank];
        rank -= code->count_of_length[length];
        of_this_length += code->count_of_length[length];
    }
    return NO_SYMBOL;
}

decode_outcome outcome_of(const member *m, const cursor *in, bool was_sound)
{
    if (m->is_cut_short || m->of->report->stopped)
        return DECODE_STOPPED;
    if (in->has_failed)
        return DECODE_CUT_SHORT;
    return was_sound ? DECODED : DECODE_DAMAGED;
}
