/* What the readers of compiled AutoIt share. */
#pragma once

#include "engine/unpack/decode.h"

/* autoit_script.c. Writes a script's tokens as ClamAV's signatures expect them. False if damaged.
 */
bool write_autoit_source(member *m, cursor tokens);

/* autoit_names.c. Compilers from 3.3.14 on write numbers for these. NULL if there is none. */
const char *autoit_keyword(uint32_t number);
const char *autoit_function(uint32_t number);
