/*
 * The condition of a YAML signature:
 *
 *     any    = all { "or" all }
 *     all    = single { "and" single }
 *     single = "not" single | "(" any ")" | name | "count(" name ")" comparison number
 *            | (number | "all" | "any") "of" ("them" | "(" name["*"] { "," name["*"] } ")")
 */
#pragma once

#include "engine/loaders/yaml/pattern.h"

/* Sets is_used on each pattern that the condition refers to. */
bool parse_yaml_condition(builder *b, slice text, named_pattern *patterns, size_t count,
                          uint32_t *root, problem *why);

/* Whether a condition could refer to a pattern of this name. */
bool is_pattern_name(slice name);
