/*
 * The three NRV methods are LZ77, with control bits that come 32 at a time between whole bytes.
 * They differ only in how they spell distances and lengths.
 */
#include "engine/unpack/codecs/codecs.h"
#include "engine/unpack/programs/upx.h"

typedef struct {
    cursor in;
    uint32_t bits;
    unsigned count;
} nrv_reader;

enum { HIGHEST_NUMBER = 0xFFFFFF + 3, REPEATS_DISTANCE = 2 };

static uint32_t take_bit(nrv_reader *r)
{
    if (r->count == 0) {
        r->bits = take_le32(&r->in);
        r->count = 32;
    }
    return r->bits >> --r->count & 1;
}

/* After a leading 1, its bits alternate with bits that say whether it ends. */
static uint32_t take_gamma(nrv_reader *r, bool has_double_steps)
{
    uint32_t value = 1;
    for (;;) {
        value = 2 * value + take_bit(r);
        if (take_bit(r) || value > HIGHEST_NUMBER)
            return value;
        if (has_double_steps)
            value = 2 * (value - 1) + take_bit(r);
    }
}

/* `first` is its first bit, which NRV2D and NRV2E keep in the distance. */
static size_t take_length(nrv_reader *r, unsigned method, uint32_t first)
{
    if (method == UPX_NRV2E) {
        if (first)
            return 2 + take_bit(r);
        return take_bit(r) ? 4 + take_bit(r) : 4 + take_gamma(r, false);
    }
    uint32_t length = 2 * first + take_bit(r);
    return length ? 1 + length : 3 + take_gamma(r, false);
}

static bool decode_nrv(nrv_reader *r, unsigned method, size_t most, buffer *out)
{
    for (size_t distance = 1; !r->in.has_failed;) {
        while (take_bit(r) && out->count < most)
            out->items[out->count++] = take_byte(&r->in);
        uint32_t high = take_gamma(r, method != UPX_NRV2B);
        uint32_t stated = high == REPEATS_DISTANCE ? 0 : (high - 3) << 8 | take_byte(&r->in);
        if (high > HIGHEST_NUMBER || stated == UINT32_MAX)
            return high == HIGHEST_NUMBER && !r->in.has_failed;
        bool has_length_bit = high != REPEATS_DISTANCE && method != UPX_NRV2B;
        if (high != REPEATS_DISTANCE)
            distance = (stated >> has_length_bit) + 1;
        size_t length = take_length(r, method, has_length_bit ? ~stated & 1 : take_bit(r));
        length += distance > (method == UPX_NRV2B ? 0xD00 : 0x500);
        if (distance > out->count || length > most - out->count)
            return false;
        for (; length; length--, out->count++)
            out->items[out->count] = out->items[out->count - distance];
    }
    return false;
}

/* Two bytes of parameters, and then the raw data. */
static bool decode_lzma(unpacker *u, cursor in, size_t most, buffer *out)
{
    unsigned position_bits = take_byte(&in) & 7;
    unsigned literal_bits = take_byte(&in);
    uint8_t properties[LZMA_PROPERTIES_SIZE] = {
        (uint8_t)((position_bits * 5 + (literal_bits >> 4)) * 9 + (literal_bits & 0xF)), 0xFF, 0xFF,
        0xFF, 0xFF};
    uint64_t start = in.at;
    member draft;
    draft_open(u, &draft);
    bool is_whole = member_decode_lzma(&draft, &in, properties, most) == DECODED;
    for (cursor made = member_read(&draft); cursor_left(&made) && !made.has_failed;) {
        size_t step = MIN(cursor_left(&made), BLOB_CHUNK);
        out->count += take_copy(&made, out->items + out->count, step) ? step : 0;
    }
    member_drop(&draft);
    return is_whole || (out->count > in.at - start && in.at - start > 256);
}

bool upx_decompress(unpacker *u, cursor in, unsigned method, size_t most, buffer *out)
{
    out->count = 0;
    if (most > UPX_LARGEST) {
        findings_miss(u->report, SIGSIFT_CAUSE_SIZE_LIMIT,
                      "limit of %zu bytes for a program packed by UPX reached", UPX_LARGEST);
        return false;
    }
    if (!findings_check_memory(u->report, VECTOR_RESERVE(out, most + 1)))
        return false;
    if (method == UPX_LZMA)
        return decode_lzma(u, in, most, out);
    bool is_sound = is_upx_method(method) && decode_nrv(&(nrv_reader){in}, method, most, out);
    return findings_go_on(u->report, out->count) && is_sound;
}

/* A call has its target, counted in words, in the low 24 bits. */
static void undo_arm_filter(uint8_t *code, size_t size, bool is_big_endian, uint32_t address)
{
    enum { BRANCH_AND_LINK = 0xB, TARGET = 0xFFFFFF };
    for (size_t at = 0; at + sizeof(uint32_t) < size; at += sizeof(uint32_t)) {
        uint32_t word = is_big_endian ? __builtin_bswap32(load32(code + at)) : load32(code + at);
        if ((word >> 24 & 0xF) != BRANCH_AND_LINK)
            continue;
        word = (word & ~(uint32_t)TARGET) | ((word - (uint32_t)at / 4 - address) & TARGET);
        word = is_big_endian ? __builtin_bswap32(word) : word;
        memcpy(code + at, &word, sizeof word);
    }
}

void upx_undo_filter(uint8_t *code, size_t size, unsigned kind, uint8_t mark, uint32_t address)
{
    enum { CALL = 0xE8, JUMP = 0xE9, CONDITIONAL_JUMP = 0x80, OPERAND_SIZE = 4 };
    if (kind == 0x50 || kind == 0x51)
        undo_arm_filter(code, size, kind == 0x51, address);
    bool is_marked = (kind >= 0x24 && kind <= 0x26) || kind == 0x46 || kind == 0x49;
    if (!is_marked && (kind < 0x11 || kind > 0x16))
        return;
    unsigned which = kind == 0x49 ? 2 : ((kind & 0xF) - 1) % 3; /* Calls, jumps, or both. */
    size_t after_last = 0;
    for (size_t at = 0; at + 1 + OPERAND_SIZE < size; at++) {
        bool is_conditional = kind == 0x49 && at != after_last && code[at - 1] == 0x0F &&
                              (code[at] & 0xF0) == CONDITIONAL_JUMP;
        bool was_changed =
            (code[at] == CALL && which != 1) || (code[at] == JUMP && which != 0) || is_conditional;
        if (!was_changed || (is_marked && code[at + 1] != mark))
            continue;
        uint32_t target =
            kind < 0x14 ? load32(code + at + 1) : __builtin_bswap32(load32(code + at + 1));
        target -= (is_marked ? (uint32_t)mark << 24 : 0) + (uint32_t)at + 1 + address;
        memcpy(code + at + 1, &target, OPERAND_SIZE);
        at += OPERAND_SIZE;
        after_last = at + 1;
    }
}
