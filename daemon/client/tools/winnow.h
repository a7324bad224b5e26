/*
 * Picks short pieces of a sample ("grams") that can stand for it in a signature.
 *
 * Every gram gets a rolling hash, and of each window of consecutive grams the one with the smallest
 * hash is picked. With a window of 4 (the real one is 16):
 *
 *     hashes    77 74 42 17 98 50 61 88 39 95
 *     picked             17    50       39
 *
 * The choice depends only on the bytes nearby, so an edit elsewhere in the file changes few of the
 * picks.
 */
#pragma once

#include "base/text.h"
#include "daemon/common/must.h"

typedef VECTOR(slice) gram_list;

/* Returns distinct grams that do not overlap, in order of position. Padding is left out. */
gram_list winnow(slice sample, size_t gram_size, bool within_lines);

/* Keeps at most `most`, evenly spread. */
void thin_out(gram_list *grams, size_t most);
