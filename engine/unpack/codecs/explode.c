/*
 * PKZIP 1's method 6, as its APPNOTE describes it. A bit tells a literal from a copy. Lengths, the
 * high bits of distances and perhaps literals have prefix codes, whose lengths come first.
 */
#include "engine/unpack/codecs/bits.h"

enum { HAS_LARGE_WINDOW = 2, HAS_CODED_LITERALS = 4, SHORT_CODE_SYMBOLS = 64 };

/* Each byte is a run: how many symbols, and the length of their codes. */
static bool read_code(cursor *in, prefix_code *code, size_t count)
{
    uint8_t lengths[256];
    size_t at = 0;
    for (size_t runs = take_byte(in) + 1U; runs; runs--) {
        uint8_t run = take_byte(in);
        size_t symbols = (run >> 4) + 1U;
        if (symbols > count - at)
            return false;
        memset(lengths + at, (run & 0xF) + 1, symbols);
        at += symbols;
    }
    prefix_code_build(code, lengths, at);
    code->has_inverted_bits = true;
    return at == count;
}

static bool explode(history *out, cursor *in, unsigned flags, uint64_t size)
{
    prefix_code literals;
    prefix_code lengths;
    prefix_code distances;
    bool has_coded_literals = flags & HAS_CODED_LITERALS;
    unsigned low_bits = flags & HAS_LARGE_WINDOW ? 7 : 6;
    if ((has_coded_literals && !read_code(in, &literals, 256)) ||
        !read_code(in, &lengths, SHORT_CODE_SYMBOLS) ||
        !read_code(in, &distances, SHORT_CODE_SYMBOLS))
        return false;
    bit_reader b = {in};
    while (out->size < size && may_decode_more(out->into, in)) {
        if (take_bits(&b, 1)) {
            unsigned literal = has_coded_literals ? take_symbol(&b, &literals) : take_bits(&b, 8);
            if (literal == NO_SYMBOL)
                return false;
            history_put(out, (uint8_t)literal);
            continue;
        }
        unsigned low = take_bits(&b, low_bits);
        unsigned high = take_symbol(&b, &distances);
        unsigned length = take_symbol(&b, &lengths);
        if (high == NO_SYMBOL || length == NO_SYMBOL)
            return false;
        length += (length == SHORT_CODE_SYMBOLS - 1 ? take_bits(&b, 8) : 0) +
                  (has_coded_literals ? 3 : 2);
        history_repeat(out, (high << low_bits | low) + 1, MIN(length, size - out->size));
    }
    return true;
}

decode_outcome member_explode(member *m, cursor *in, unsigned zip_flags, uint64_t size)
{
    history out = {m};
    return outcome_of(m, in, explode(&out, in, zip_flags, size));
}
