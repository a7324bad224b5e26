/*
 * Chooses what wakes each YARA rule: the cheapest causes of which one must occur for it to hold.
 *
 *     $a and $b                         the rarer of the two
 *     2 of ($a, $b, $c)                 the two rarest
 *     #a > 5 or @b < 100                $a and $b
 *     uint16(0) == 0x5A4D and not $a    a first byte of 4D
 *     filesize < 10                     every file
 *
 * Those strings are looked for in the first pass. So are all others that are long and rare, since
 * they cost nothing there, and a rule that wakes can then be decided without a second pass.
 */
#pragma once

#include "engine/compile/builder.h"

/* `part_costs` is from choose_anchors(). False if memory ran out. */
bool plan_yara_rules(builder *b, const float *part_costs);
