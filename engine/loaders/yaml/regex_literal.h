/* Finds plain texts of which every match of a regular expression must hold one, to gate it with. */
#pragma once

#include "base/text.h"

enum { REGEX_LITERAL_MAX = 32, REGEX_MAX_LITERALS = 16 };

typedef struct {
    uint8_t bytes[REGEX_LITERAL_MAX];
    size_t length;
} regex_literal;

typedef struct {
    regex_literal items[REGEX_MAX_LITERALS];
    size_t count;
} regex_literals;

/*
 * For `\d+ (?:cat|dog)s?` they are " cat" and " dog". It errs towards an empty one. They hold but
 * for case, which the expression may ignore.
 */
regex_literals required_literals(slice expression);

size_t shortest_literal(const regex_literals *literals);
