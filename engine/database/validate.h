/* Checks every index and length in a mapped table file, so that the search can trust them. */
#pragma once

#include "engine/database/tables.h"

bool rules_are_valid(const rule_set *rules);

uint64_t longest_part_of(const rule_set *rules);

/* validate_yara.c, once the signatures and their parts have been checked. */
bool yara_tables_are_valid(const rule_set *rules);

static inline bool fits(uint64_t first, uint64_t count, size_t table_count)
{
    return first + count <= table_count;
}

static inline bool is_text(const rule_set *rules, uint64_t offset)
{
    return offset < rules->strings.count;
}
