/* HTML character references. `name` is what follows the "&". */
#pragma once

#include "base/text.h"

bool continues_html_entity(slice name, uint8_t byte);

/* Numbers always decode. Names need their semicolon, and decode in text but not in attributes. */
bool decode_html_entity(slice name, bool has_semicolon, bool in_text, uint32_t *code_point);
