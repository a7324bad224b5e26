/* Hex patterns, in sigsift's own spelling and in ClamAV's. */
#pragma once

#include "engine/compile/pattern_writer.h"

typedef enum { HEX_NATIVE, HEX_CLAMAV } hex_dialect;

/* Feeds the tokens of `text` to the writer. */
bool parse_hex_pattern(pattern_writer *w, slice text, hex_dialect dialect, problem *why);
