/*
 * Chooses each signature's triggers: the cheapest set of parts of which at least one must match
 * for its condition to hold. Only the triggers are looked for in every file.
 *
 *     a and b             one trigger, from whichever of the two is rarer
 *     a or b              one from each
 *     2 of (a, b, c)      one from each of the two rarest, since any two include one of those
 *     a and not b         one from `a`, since an absence cannot be looked for
 *
 * A pattern's trigger is its rarest part, and a regex uses the triggers of its guard. A signature
 * that has no such set is evaluated for every file.
 */
#pragma once

#include "engine/compile/builder.h"

/* Chooses the anchors too. False if memory ran out. */
bool choose_triggers(builder *b);
