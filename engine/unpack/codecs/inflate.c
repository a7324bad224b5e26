/*
 * Deflate, as in RFC 1951, with two changes. Deflate64 reaches back twice as far, and its last
 * length code has 16 extra bits. Most builds of NSIS do not repeat the length of a stored block.
 */
#include "engine/unpack/codecs/bits.h"

enum { STORED_BLOCK, FIXED_BLOCK, DYNAMIC_BLOCK };
enum { END_OF_BLOCK = 256, LAST_LENGTH = 285, LITERAL_CODES = 288, DISTANCE_CODES = 32 };

typedef struct {
    bit_reader bits;
    deflate_dialect dialect;
    prefix_code literals;
    prefix_code distances;
    history out;
} inflater;

static void use_fixed_codes(inflater *z)
{
    uint8_t lengths[LITERAL_CODES];
    for (size_t i = 0; i < LITERAL_CODES; i++)
        lengths[i] = i < 144 ? 8 : i < 256 ? 9 : i < 280 ? 7 : 8;
    prefix_code_build(&z->literals, lengths, LITERAL_CODES);
    memset(lengths, 5, DISTANCE_CODES);
    prefix_code_build(&z->distances, lengths, DISTANCE_CODES);
}

/* The lengths of the codes are themselves coded, with three symbols for runs. */
static bool read_dynamic_codes(inflater *z)
{
    enum { SAME_AGAIN = 16, FEW_ZEROS, MANY_ZEROS };
    static const uint8_t order[] = {16, 17, 18, 0, 8,  7, 9,  6, 10, 5,
                                    11, 4,  12, 3, 13, 2, 14, 1, 15};
    bit_reader *b = &z->bits;
    size_t literal_count = take_bits(b, 5) + 257;
    size_t total = literal_count + take_bits(b, 5) + 1;
    uint8_t lengths[LITERAL_CODES + DISTANCE_CODES] = {0};
    for (size_t i = 0, count = take_bits(b, 4) + 4; i < count; i++)
        lengths[order[i]] = (uint8_t)take_bits(b, 3);
    prefix_code of_lengths;
    prefix_code_build(&of_lengths, lengths, COUNT_OF(order));

    for (size_t at = 0, run = 0; at < total; at += run) {
        unsigned symbol = take_symbol(b, &of_lengths);
        if (symbol == NO_SYMBOL || (symbol == SAME_AGAIN && at == 0))
            return false;
        run = symbol == MANY_ZEROS   ? 11 + take_bits(b, 7)
              : symbol == FEW_ZEROS  ? 3 + take_bits(b, 3)
              : symbol == SAME_AGAIN ? 3 + take_bits(b, 2)
                                     : 1;
        if (run > total - at)
            return false;
        int length = symbol < SAME_AGAIN ? (int)symbol : symbol == SAME_AGAIN ? lengths[at - 1] : 0;
        memset(lengths + at, length, run);
    }
    prefix_code_build(&z->literals, lengths, literal_count);
    prefix_code_build(&z->distances, lengths + literal_count, total - literal_count);
    return true;
}

/* After the first few codes, each group of `1 << group_bits` has one more extra bit. */
static uint32_t take_ranged(bit_reader *b, unsigned code, unsigned group_bits)
{
    unsigned group = 1U << group_bits;
    if (code < 2 * group)
        return code;
    unsigned extra = code / group - 1;
    return ((group + code % group) << extra) + take_bits(b, extra);
}

static uint32_t take_length(inflater *z, unsigned symbol)
{
    if (symbol < LAST_LENGTH)
        return 3 + take_ranged(&z->bits, symbol - END_OF_BLOCK - 1, 2);
    return z->dialect == DEFLATE64 ? 3 + take_bits(&z->bits, 16) : 258;
}

static bool read_coded_block(inflater *z)
{
    for (;;) {
        unsigned symbol = take_symbol(&z->bits, &z->literals);
        if (symbol == END_OF_BLOCK || symbol > LAST_LENGTH ||
            !may_decode_more(z->out.into, z->bits.in))
            return symbol == END_OF_BLOCK;
        if (symbol < END_OF_BLOCK) {
            history_put(&z->out, (uint8_t)symbol);
            continue;
        }
        uint32_t length = take_length(z, symbol);
        symbol = take_symbol(&z->bits, &z->distances);
        if (symbol == NO_SYMBOL)
            return false;
        size_t distance = 1 + take_ranged(&z->bits, symbol, 1);
        if (distance > z->out.size)
            return false;
        history_repeat(&z->out, distance, length);
    }
}

static bool read_stored_block(inflater *z)
{
    cursor *in = z->bits.in;
    z->bits = (bit_reader){in};
    uint16_t size = take_le16(in);
    uint16_t inverse = (uint16_t)~size;
    if (!take_if(in, (slice){(const char *)&inverse, sizeof inverse}) && z->dialect != NSIS_DEFLATE)
        return false;
    for (; size && cursor_left(in); size--)
        history_put(&z->out, take_byte(in));
    return size == 0;
}

static bool read_block(inflater *z)
{
    unsigned kind = take_bits(&z->bits, 2);
    if (kind == STORED_BLOCK)
        return read_stored_block(z);
    if (kind == FIXED_BLOCK)
        use_fixed_codes(z);
    else if (kind != DYNAMIC_BLOCK || !read_dynamic_codes(z))
        return false;
    return read_coded_block(z);
}

decode_outcome member_inflate_dialect(member *m, cursor *in, deflate_dialect dialect)
{
    inflater z = {{in}, dialect, .out.into = m};
    bool is_sound = true;
    for (bool is_last = false; is_sound && !is_last && findings_go_on(m->of->report, KIB);) {
        is_last = take_bits(&z.bits, 1);
        is_sound = read_block(&z) && may_decode_more(m, in);
    }
    return outcome_of(m, in, is_sound);
}
