#include "engine/match/byte_gate.h"

#include <stdlib.h>

enum { TABLE_BITS = 8 * BYTE_TABLE_SIZE };

static unsigned offset_of_place(unsigned place, unsigned width)
{
    return (place * (width - 1) + 1) / (BYTE_PLACES - 1);
}

/* Enough to pass only about one other window in 500, or no more than share an anchor's whole hash.
 */
static unsigned levels_for(size_t count, unsigned tables_in_level)
{
    double bits = TABLE_BITS * tables_in_level;
    double wanted = MAX(1.0 / 500, (double)count / (bits * BYTE_TABLE_SIZE));
    double filled = 0;
    for (size_t i = 0; i < count; i++)
        filled += (1 - filled) / bits;
    unsigned levels = 1;
    for (double passed = filled; passed > wanted && levels < BYTE_LEVELS_MOST; levels++)
        passed *= filled;
    return levels;
}

byte_gate *byte_gate_new(unsigned width, size_t count, const hash_keys *keys)
{
    byte_gate *g = aligned_alloc(_Alignof(byte_gate), sizeof *g);
    if (!g)
        return NULL;
    *g = (byte_gate){.tables_in_level = 1, .width = width};
    /* A table tells most when about half of its bits are set. */
    while (count > g->tables_in_level * TABLE_BITS * 3 / 4 && g->tables_in_level < BYTE_TABLES_MOST)
        g->tables_in_level *= 2;
    g->level_count = levels_for(count, g->tables_in_level);
    for (unsigned i = 0; i < BYTE_PLACES; i++) {
        g->offsets[i] = offset_of_place(i, width);
        g->matrices[i] = keys->byte_keys[i] & ~FOLD_64;
    }
    return g;
}

/* What GFNI's affine instruction does: bit i is the parity of the byte under row 7 - i. */
static uint8_t times_matrix(uint8_t byte, uint64_t matrix)
{
    unsigned product = 0;
    for (unsigned row = 0; row < 8; row++)
        product = product << 1 | (unsigned)__builtin_parity(byte & (unsigned)(matrix >> 8 * row));
    return (uint8_t)product;
}

bool looks_blank_to_byte_gate(const uint8_t *anchor, unsigned width)
{
    unsigned any = FOLD_BYTE;
    for (unsigned i = 0; i < BYTE_PLACES; i++)
        any |= anchor[offset_of_place(i, width)];
    return any == FOLD_BYTE;
}

void byte_gate_add(byte_gate *g, const uint8_t *anchor)
{
    unsigned folded[BYTE_PLACES];
    unsigned mixed[BYTE_PLACES];
    for (size_t i = 0; i < BYTE_PLACES; i++) {
        folded[i] = anchor[g->offsets[i]] | FOLD_BYTE;
        mixed[i] = times_matrix(anchor[g->offsets[i]], g->matrices[i]);
    }
    unsigned index = folded[0] ^ mixed[1];
    unsigned step = folded[2] ^ mixed[3];
    unsigned choice = mixed[0] ^ mixed[2];
    size_t table = (choice >> 3) % g->tables_in_level;
    for (size_t level = 0; level < g->level_count; level++, index += step)
        g->tables[level * g->tables_in_level + table][index % BYTE_TABLE_SIZE] |=
            (uint8_t)(1U << choice % 8);
    g->passes_blanks |= looks_blank_to_byte_gate(anchor, g->width);
}
