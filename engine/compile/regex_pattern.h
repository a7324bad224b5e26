/* Adds a regular expression to a signature. */
#pragma once

#include "engine/compile/builder.h"

/* Checks an expression and adds it to the builder's open signature. `guard` may be 0. */
bool regex_add(builder *b, slice name, slice expression, uint32_t flags, const place *at,
               uint32_t guard, problem *why);

/* Adds a hidden pattern for text that every match must hold. Returns its condition, or else 0. */
uint32_t regex_add_guard(builder *b, slice expression);
