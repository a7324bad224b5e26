/*
 * A gate for short anchors that needs no look-up in memory, on processors with byte permutes.
 *
 * It is a Bloom filter in levels. Four bytes of a window are hashed into an index, a step, a lane
 * (one bit of a byte) and a table. The window passes if its lane is set at `index` in the first
 * level, at `index + step` in the second, and so on. One permute looks up 64 windows in a table, so
 * the cost grows with the number of tables, and that with the number of anchors.
 *
 * Buckets may share one, since an anchor's first bytes are enough. Each confirms what passes with
 * its own filter of grams.
 */
#pragma once

#include "engine/match/gate.h"

enum {
    BYTE_TABLE_SIZE = 128,
    BYTE_TABLES_MOST = 4, /* In one level. */
    BYTE_LEVELS_MOST = 10,
    BYTE_GATE_MOST = 4096, /* Anchors. */
    BYTE_PLACES = 4,
};

typedef struct {
    /* A level's tables follow each other. */
    _Alignas(64) uint8_t tables[BYTE_LEVELS_MOST * BYTE_TABLES_MOST][BYTE_TABLE_SIZE];
    uint64_t matrices[BYTE_PLACES]; /* Each has 8 by 8 bits, and mixes the bits of one place. */
    unsigned level_count;
    unsigned tables_in_level;
    unsigned width;
    unsigned offsets[BYTE_PLACES];
    bool passes_blanks;
} byte_gate;

/* For `count` anchors of at least this width. Release it with free(). NULL if out of memory. */
byte_gate *byte_gate_new(unsigned width, size_t count, const hash_keys *keys);
void byte_gate_add(byte_gate *g, const uint8_t *anchor);

/* Whether a gate of this width could not tell the anchor from zeros and spaces. */
bool looks_blank_to_byte_gate(const uint8_t *anchor, unsigned width);

/* As gate_kernel. */
typedef size_t byte_gate_kernel(const byte_gate *g, const uint8_t *data, size_t count,
                                muted_blanks muted, uint16_t *starts);

byte_gate_kernel byte_gate_vbmi;
