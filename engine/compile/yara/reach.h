#pragma once

#include "engine/compile/yara/regex_tree.h"

/*
 * libyara follows a regex only so far to each side of the four bytes that it searches for. Between
 * two endless repeats, as in /one.*two.*three/, that allows a match twice as long as at either end.
 * To find the same long matches, we must search for bytes between the same repeats.
 *
 * Returns the items of the sequence that libyara takes its bytes from, if an endless repeat lies to
 * each side of them. If not, its count is 0.
 */
regex_node libyara_middle_of(const regex_tree *t, const regex_node *sequence);
