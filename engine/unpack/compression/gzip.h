#pragma once

#include "engine/content/cursor.h"

/* False if it is none, or if the name and the comment in it are longer than `longest_texts`. */
bool skip_gzip_header(cursor *in, uint64_t longest_texts);
