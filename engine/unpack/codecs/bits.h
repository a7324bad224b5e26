/* What the decompressors share: reading bits and prefix codes, and copying earlier output. */
#pragma once

#include "engine/unpack/codecs/codecs.h"

/* It takes a byte only when it needs one. Past the end, the cursor fails and the bits are zeros. */
typedef struct {
    cursor *in;
    bool is_high_bit_first;
    uint64_t held;
    unsigned count;
} bit_reader;

/* At most 32. */
static inline uint32_t take_bits(bit_reader *b, unsigned count)
{
    for (; b->count < count; b->count += 8) {
        uint64_t byte = take_byte(b->in);
        b->held = b->is_high_bit_first ? b->held << 8 | byte : b->held | byte << b->count;
    }
    b->count -= count;
    uint64_t bits = b->is_high_bit_first ? b->held >> b->count : b->held;
    b->held >>= b->is_high_bit_first ? 0 : count;
    return (uint32_t)(bits & (((uint64_t)1 << count) - 1));
}

enum { LONGEST_CODE = 20, MOST_SYMBOLS = 320, NO_SYMBOL = MOST_SYMBOLS };

/* A canonical Huffman code: shorter codes come first, and among equals the lower symbol. */
typedef struct {
    uint16_t count_of_length[LONGEST_CODE + 1];
    uint16_t symbols[MOST_SYMBOLS];
    bool has_inverted_bits;
} prefix_code;

/* A length of 0 leaves a symbol out. None may exceed LONGEST_CODE. */
void prefix_code_build(prefix_code *code, const uint8_t *lengths, size_t count);

/* NO_SYMBOL if the bits are no code. */
unsigned take_symbol(bit_reader *b, const prefix_code *code);

/* The last 64 KiB of a member. Before its start there are zeros. */
typedef struct {
    member *into;
    uint64_t size;
    uint8_t ring[UINT16_MAX + 1];
} history;

static inline void history_put(history *h, uint8_t byte)
{
    h->ring[(uint16_t)h->size++] = byte;
    member_put(h->into, byte);
}

static inline void history_repeat(history *h, size_t distance, uint64_t length)
{
    while (length--)
        history_put(h, h->ring[(uint16_t)(h->size - distance)]);
}

static inline bool may_decode_more(const member *m, const cursor *in)
{
    return !m->is_cut_short && !in->has_failed;
}

/* Of a decoder that has returned, and says whether all that it read made sense. */
decode_outcome outcome_of(const member *m, const cursor *in, bool was_sound);
