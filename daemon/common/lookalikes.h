/* Finds characters that only look right, as pasted from a web page or a word processor. */
#pragma once

#include "base/text.h"
#include "daemon/common/must.h"

/*
 * Adds "path:line:column: ..." for the first one on each line of UTF-8 text, outside comments and
 * outside the `trusted` texts, which are known to be meant as they are.
 */
void find_lookalikes(const char *path, slice text, const text_list *trusted, text_list *found);
