/* libmspack reads and writes through the functions that we give it, and ignores the file names. */
#pragma once

#include <mspack.h>

#include "engine/unpack/format.h"

/* It must not be moved once the library has it. */
typedef struct {
    struct mspack_system system;
    unpacker *into;
    cursor whole;
    member *output; /* Set it before each extraction. */
    uint64_t budget;
    void (*correct)(uint8_t *bytes, size_t size); /* If set, it may change what was just read. */
} mspack_source;

mspack_source mspack_source_of(const candidate *file);
