/* Reads just enough of PCRE2's syntax to make searches cheaper, and gives up on the rest. */
#pragma once

#include "base/text.h"

enum { NOT_LITERAL = -1, NOT_UNDERSTOOD = -2 };

/* Returns the byte that the next item stands for. A | outside all groups is not understood. */
int take_regex_item(slice *rest, int *depth);

bool starts_with_one_of(slice text, const char *choices);

/*
 * If `<script.*?evil` fails at the first "<script", it fails at every later one, yet PCRE2 would
 * read the rest of the file again for each. This appends an expression with the same matches that
 * says so: `<script(*COMMIT).*?evil`. False if out of memory.
 */
bool append_with_commits(buffer *to, slice expression, bool dot_all);
