/* Checks every index and length in a mapped table file, so that the search can trust them. */
#pragma once

#include "engine/database/tables.h"

bool rules_are_valid(const rule_set *rules);
