/* The gate in plain C: the fallback, and the definition that the vector kernels must agree with. */
#include "engine/match/gate.h"

static size_t pass_nibbles(const gate *g, const uint8_t *data, size_t count, uint16_t *starts)
{
    uint8_t lanes[NIBBLE_PLACES][256];
    for (size_t place = 0; place < NIBBLE_PLACES; place++) {
        for (size_t byte = 0; byte < 256; byte++)
            lanes[place][byte] = g->low_lanes[place][byte & 15] & g->high_lanes[place][byte >> 4];
    }
    const unsigned *offsets = g->nibble_offsets;
    size_t found = 0;
    for (size_t at = 0; at < count; at++) {
        starts[found] = (uint16_t)at;
        found += (lanes[0][data[at + offsets[0]]] & lanes[1][data[at + offsets[1]]] &
                  lanes[2][data[at + offsets[2]]] & lanes[3][data[at + offsets[3]]]) != 0;
    }
    return found;
}

static size_t pass_grams(const gate *g, const uint8_t *data, size_t count, uint16_t *firsts)
{
    size_t found = 0;
    for (size_t at = 0; at < count; at += g->stride) {
        firsts[found] = (uint16_t)at;
        found += bloom_holds(&g->grams, gram_hash(g, data + at + g->stride - 1));
    }
    return found;
}

size_t gate_pass_windows(const gate *g, const uint8_t *data, const uint16_t *firsts, size_t groups,
                         uint16_t *starts)
{
    size_t found = 0;
    for (size_t group = 0; group < groups; group++) {
        for (size_t at = firsts[group]; at < firsts[group] + g->stride; at++) {
            starts[found] = (uint16_t)at;
            found += bloom_holds(&g->windows, window_hash(g, data + at));
        }
    }
    return found;
}

size_t gate_portable(const gate *g, const uint8_t *data, size_t count, muted_blanks muted,
                     uint16_t *starts)
{
    (void)muted;
    if (g->stride == 0)
        return pass_nibbles(g, data, count, starts);
    if (g->stride == 1)
        return pass_grams(g, data, count, starts);
    uint16_t firsts[GATE_BLOCK / 2 + 1] = {0};
    return gate_pass_windows(g, data, firsts, pass_grams(g, data, count, firsts), starts);
}
