/*
 * The expression of a logical signature, such as 0&(1|2)>3,2.
 *
 * ClamAV gives & no precedence over |. Bare text splits at its first operator, and text in
 * parentheses at its last, so 0&1|2 is 0&(1|2), but (0&1|2) is (0&1)|2.
 */
#pragma once

#include "engine/loaders/clamav/syntax.h"

enum { CLAMAV_MAX_SUBSIGNATURES = 64 };

typedef struct {
    uint32_t first_pattern;
    unsigned span; /* 2 if it is both narrow and wide. */
} subsignature;

/* The expression may refer to the first `count` subsignatures. */
bool parse_clamav_expression(clamav_line *line, slice text, const subsignature *subs, size_t count,
                             uint32_t *root);
