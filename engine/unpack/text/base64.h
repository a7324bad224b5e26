/* Decodes base64 that stands within other text, where its characters may be escaped. */
#pragma once

#include "engine/unpack/unpacker.h"

/* The base64 digits from `*at` on, which it moves past them. False at a limit. */
bool unpack_base64(unpacker *u, const blob *text, uint64_t *at, const char *name,
                   const ancestor *container);

static inline bool is_base64_digit(uint32_t c)
{
    return c < 0x80 && (ascii_is_alnum((int)c) || c == '+' || c == '/');
}
