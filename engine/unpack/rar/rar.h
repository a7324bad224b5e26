/* The blocks of RAR 4 and RAR 5, in one form. */
#pragma once

#include "engine/unpack/embedded.h"

#define RAR4_MAGIC BYTES("Rar!\x1A\x07\0")
#define RAR5_MAGIC BYTES("Rar!\x1A\x07\x01\0")

typedef enum {
    RAR_MAIN,
    RAR_FILE,
    RAR_STREAM, /* Further data of a file, which Windows keeps beside it. */
    RAR_LOCK,   /* All that follows is encrypted. */
    RAR_END,
    RAR_OTHER,
} rar_block_kind;

typedef struct {
    rar_block_kind kind;
    uint64_t start;
    cursor data;
    cursor name;
    uint64_t size;
    uint64_t crc;
    bool has_right_checksum; /* Of its header. It is only worked out for the main one. */
    bool is_stored;
    bool is_solid; /* It goes on from the state in which the file before left the decoder. */
    bool is_encrypted;
    bool is_split; /* Over several volumes. */
} rar_block;

/* blocks.c. False if no header is there. If only the data is cut short, `in` has failed. */
bool take_rar4_block(cursor *in, rar_block *block);
bool take_rar5_block(cursor *in, rar_block *block);
