/* The gate for 64-bit ARM. There is no gather, so only the hashing of grams is done in vectors. */
#include <arm_neon.h>

#include "engine/match/gate.h"

/* The four words that start `stride` bytes apart, folded. */
static uint32x4_t strided_words(const uint8_t *bytes, uint8x16_t positions)
{
    uint8x16x2_t loaded = {{vld1q_u8(bytes), vld1q_u8(bytes + 16)}};
    return vorrq_u32(vreinterpretq_u32_u8(vqtbl2q_u8(loaded, positions)), vdupq_n_u32(FOLD_32));
}

static size_t pass_grams(const gate *g, const uint8_t *data, size_t count, uint16_t *firsts)
{
    uint8_t order[16];
    for (unsigned i = 0; i < sizeof order; i++)
        order[i] = (uint8_t)(i / 4 * g->stride + i % 4);
    uint8x16_t positions = vld1q_u8(order);
    size_t found = 0;
    for (size_t at = 0; at < count; at += (size_t)4 * g->stride) {
        const uint8_t *grams = data + at + g->stride - 1;
        uint32x4_t first = vandq_u32(strided_words(grams, positions), vdupq_n_u32(g->gram_mask));
        if (g->stride == GATE_MAX_STRIDE)
            first = veorq_u32(first, vshrq_n_u32(first, GRAM_SPREAD));
        uint32x4_t second = strided_words(grams + g->gram_second_word, positions);
        uint32_t hashes[4];
        vst1q_u32(hashes,
                  vmlaq_n_u32(vmulq_n_u32(first, g->gram_keys[0]), second, g->gram_keys[1]));
        for (size_t i = 0; i < 4; i++) {
            firsts[found] = (uint16_t)(at + i * g->stride);
            found += bloom_holds(&g->grams, hashes[i]);
        }
    }
    return found;
}

static size_t pass_nibbles(const gate *g, const uint8_t *data, size_t count, uint16_t *starts)
{
    size_t found = 0;
    for (size_t at = 0; at < count; at += 16) {
        uint8x16_t lanes = vdupq_n_u8(0xFF);
        for (size_t i = 0; i < NIBBLE_PLACES; i++) {
            uint8x16_t bytes = vld1q_u8(data + at + g->nibble_offsets[i]);
            lanes = vandq_u8(
                lanes, vqtbl1q_u8(vld1q_u8(g->low_lanes[i]), vandq_u8(bytes, vdupq_n_u8(15))));
            lanes = vandq_u8(lanes, vqtbl1q_u8(vld1q_u8(g->high_lanes[i]), vshrq_n_u8(bytes, 4)));
        }
        /* Narrowing leaves four bits for each window, in one 64-bit word. */
        uint8x8_t narrowed = vshrn_n_u16(vreinterpretq_u16_u8(vtstq_u8(lanes, lanes)), 4);
        uint64_t bits = vget_lane_u64(vreinterpret_u64_u8(narrowed), 0) & 0x1111111111111111U;
        for (; bits; bits &= bits - 1)
            starts[found++] = (uint16_t)(at + (size_t)__builtin_ctzll(bits) / 4);
    }
    return found;
}

size_t gate_neon(const gate *g, const uint8_t *data, size_t count, muted_blanks muted,
                 uint16_t *starts)
{
    (void)muted;
    if (g->stride == 0)
        return pass_nibbles(g, data, count, starts);
    if (g->stride == 1)
        return pass_grams(g, data, count, starts);
    uint16_t firsts[GATE_BLOCK / 2 + 1];
    return gate_pass_windows(g, data, firsts, pass_grams(g, data, count, firsts), starts);
}
