/* One pattern of a YAML signature: its text, hex or regex, its modifiers and its offset. */
#pragma once

#include "base/document.h"
#include "engine/compile/builder.h"

#define PATTERN_KEYS "text", "hex", "regex", "nocase", "wide", "ascii", "fullword", "offset"

/* What a condition refers to. */
typedef struct {
    slice name;
    uint32_t first_pattern;
    unsigned span;
    bool is_used;
} named_pattern;

/* Adds the pattern that the PATTERN_KEYS of `mapping` describe. `added->name` must be set. */
bool load_yaml_pattern(builder *b, const document_node *mapping, named_pattern *added,
                       problem *why);
