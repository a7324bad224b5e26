/* Checks every index and length in a mapped image, so that the search can trust them. */
#pragma once

#include "engine/rules/rules.h"

bool rules_are_valid(const rule_set *rules);
