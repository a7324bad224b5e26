/* Base64, and decoding it where it stands within other text and its characters may be escaped. */
#pragma once

#include "engine/unpack/unpacker.h"

/* Appends what the digits at the front of `text` stand for, and moves past them. */
void member_decode_base64(member *m, cursor *text);

/* The same as a member of its own. False at a limit. */
bool unpack_base64(unpacker *u, cursor *text, const char *name, const ancestor *container);

/* Decodes groups of four digits, and stops at one that has anything else. Returns how many. */
size_t decode_base64_quartets(const uint8_t *digits, size_t most, uint8_t *out);

/* -1 unless it is a digit. */
int base64_value(uint32_t character);

static inline bool is_base64_digit(uint32_t character)
{
    return base64_value(character) >= 0;
}

/* Whether it has only digits and padding, and too many to be a word. */
bool is_base64_line(slice line);
bool has_base64_line(cursor text);
