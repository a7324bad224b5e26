/*
 * Finds literal texts such that every match of a regular expression contains at least one of them.
 * The matcher looks for those, and the expression runs only on files in which one was found.
 *
 * The expression is read from left to right. Plain characters and groups of plain alternatives
 * extend the current texts, and anything else starts them again. For `\d+ (?:cat|dog)s?`:
 *
 *     \d+            not literal                  none
 *     a space        literal                      " "
 *     (?:cat|dog)    plain alternatives           " cat", " dog"
 *     s?             optional                     none
 *
 * The result is the set whose shortest text is longest: here " cat" and " dog".
 */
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
 * When in doubt, this returns one empty text, which rules nothing out. The expression may ignore
 * case, so the texts must be searched for without regard to case.
 */
regex_literals required_literals(slice expression);

size_t shortest_literal(const regex_literals *literals);
