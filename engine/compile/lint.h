/* Warns of signatures that work, but will be slow or match too much. */
#pragma once

#include "engine/database/tables.h"
#include "engine/include/sigsift.h"

void lint_rules(const rule_set *rules, const sigsift_options *options);
