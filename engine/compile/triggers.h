/*
 * Chooses each signature's triggers: the cheapest set of parts of which at least one must match
 * for its condition to hold. Only they are looked for in every file. For `a and (b or c)` that is
 * the rarest part of `a`, or else one of `b` and one of `c`.
 */
#pragma once

#include "engine/compile/builder.h"

/* Chooses the anchors too. False if memory ran out. */
bool choose_triggers(builder *b);
