/* Finds plain text that every match of a regular expression must hold, to gate it with. */
#pragma once

#include "base/text.h"

enum { REGEX_LITERAL_MAX = 64 };

typedef struct {
    uint8_t bytes[REGEX_LITERAL_MAX];
    size_t length; /* 0 if none was found. */
} regex_literal;

/* Errs towards finding nothing. The literal holds but for case, which the expression may ignore. */
regex_literal required_literal(slice expression);
