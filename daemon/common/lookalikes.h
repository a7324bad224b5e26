/* Finds characters that only look right, as pasted from a web page or a word processor. */
#pragma once

#include "base/text.h"
#include "daemon/common/must.h"

/* Adds "path:line:column: ..." for the first one on each line of UTF-8 text, outside comments. */
void find_lookalikes(const char *path, slice text, text_list *found);
