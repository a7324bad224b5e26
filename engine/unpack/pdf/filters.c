#include "engine/unpack/pdf/filters.h"

decode_outcome member_decode_hex(member *m, cursor *in)
{
    int half = -1;
    while (cursor_left(in) && !m->is_cut_short) {
        uint8_t byte = take_byte(in);
        int digit = hex_value(byte);
        if (byte == '>')
            break;
        if (digit < 0)
            continue;
        if (half >= 0)
            member_put(m, (uint8_t)(half << 4 | digit));
        half = half < 0 ? digit : -1;
    }
    if (half >= 0)
        member_put(m, (uint8_t)(half << 4));
    return DECODED;
}

static void put_high_bytes(member *m, uint32_t group, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        member_put(m, (uint8_t)(group >> (24 - 8 * i)));
}

decode_outcome member_decode_ascii85(member *m, cursor *in)
{
    enum { BASE = 85, GROUP = 5 };
    uint32_t group = 0;
    unsigned digits = 0;
    take_if(in, BYTES("<~"));
    while (cursor_left(in) && !m->is_cut_short) {
        uint8_t byte = take_byte(in);
        if (byte == '~')
            break;
        if (byte == 'z')
            put_high_bytes(m, 0, sizeof group);
        if (byte < '!' || byte >= '!' + BASE)
            continue;
        group = BASE * group + byte - '!';
        if (++digits == GROUP) {
            put_high_bytes(m, group, sizeof group);
            group = digits = 0;
        }
    }
    for (unsigned i = digits; i < GROUP; i++)
        group = BASE * group + BASE - 1;
    put_high_bytes(m, group, MAX(digits, 1) - 1);
    return DECODED;
}

decode_outcome member_decode_runs(member *m, cursor *in)
{
    enum { END = 128 };
    while (cursor_left(in) && !m->is_cut_short) {
        unsigned code = take_byte(in);
        if (code == END)
            break;
        if (code < END) {
            for (unsigned i = 0; i <= code && cursor_left(in); i++)
                member_put(m, take_byte(in));
            continue;
        }
        uint8_t repeated = take_byte(in);
        for (unsigned i = 0; i < 257 - code && !in->has_failed; i++)
            member_put(m, repeated);
    }
    return DECODED;
}

enum { LZW_CLEAR = 256, LZW_END, LZW_FIRST_FREE, LZW_CODES = 4096, NO_CODE = LZW_CODES };

/* A code from LZW_FIRST_FREE on stands for an earlier code's bytes, and one more. */
typedef struct {
    uint16_t earlier[LZW_CODES];
    uint8_t last_byte[LZW_CODES];
    unsigned count;
} lzw_table;

/* Returns the first byte. */
static uint8_t put_code(member *m, const lzw_table *table, unsigned code)
{
    uint8_t reversed[LZW_CODES];
    size_t length = 0;
    for (; code >= LZW_FIRST_FREE; code = table->earlier[code])
        reversed[length++] = table->last_byte[code];
    member_put(m, (uint8_t)code);
    while (length)
        member_put(m, reversed[--length]);
    return (uint8_t)code;
}

decode_outcome member_decode_lzw(member *m, cursor *in, bool is_early)
{
    enum { WIDEST = 12 };
    lzw_table table = {.count = LZW_FIRST_FREE};
    unsigned previous = NO_CODE;
    uint32_t bits = 0;
    unsigned bit_count = 0;
    while (!m->is_cut_short) {
        unsigned width = MIN(log2_ceiling(table.count + 1 + is_early), WIDEST);
        for (; bit_count < width; bit_count += 8)
            bits = bits << 8 | take_byte(in);
        bit_count -= width;
        unsigned code = bits >> bit_count & ((1U << width) - 1);
        if (in->has_failed || code == LZW_END)
            break;
        if (code == LZW_CLEAR) {
            table.count = LZW_FIRST_FREE;
            previous = NO_CODE;
            continue;
        }
        /* A code may be the very one that it is about to define. */
        bool is_new = code == table.count && previous != NO_CODE;
        if (code >= table.count && !is_new)
            return DECODE_DAMAGED;
        uint8_t first = put_code(m, &table, is_new ? previous : code);
        if (is_new)
            member_put(m, first);
        if (previous != NO_CODE && table.count < LZW_CODES) {
            table.earlier[table.count] = (uint16_t)previous;
            table.last_byte[table.count++] = first;
        }
        previous = code;
    }
    return DECODED;
}
