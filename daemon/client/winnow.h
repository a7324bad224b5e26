/*
 * Picks k-grams that stand for a sample. Of every few consecutive grams, the one with the smallest
 * rolling hash is taken. The choice depends only on the bytes nearby, so an edit elsewhere in the
 * file changes few of them.
 */
#pragma once

#include "base/text.h"
#include "daemon/common/must.h"

typedef VECTOR(slice) gram_list;

/* Distinct grams that do not overlap and are not dull, in order of position. */
gram_list winnow(slice sample, size_t gram_size, bool within_lines);

/* Keeps at most `most`, evenly spread. */
void thin_out(gram_list *grams, size_t most);
