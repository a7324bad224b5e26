/* Turns a YARA string into its forms (database/yara_tables.h). */
#pragma once

#include "engine/compile/yara/regex_tree.h"

typedef struct {
    uint32_t flags; /* STRING_NARROW, STRING_WIDE and STRING_FULLWORD. */
    bool nocase;
    uint8_t first_key; /* Of `xor`. Without it, both are 0. */
    uint8_t last_key;
    bool base64;
    bool base64_wide;
    char alphabet[64];
} string_modifiers;

/* These set `*string` to its number. */
bool write_text_string(builder *b, slice text, const string_modifiers *how, uint32_t *string,
                       problem *why);
bool write_regex_string(regex_tree *t, regex_node root, const string_modifiers *how,
                        uint32_t *string, problem *why);

/* Stores a regex that is to be run, unless it is too large. */
bool write_regex(const regex_tree *t, regex_node root, uint32_t *regex, problem *why);
