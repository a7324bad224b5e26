/* Builds the condition over a signature's patterns. */
#pragma once

#include "engine/compile/builder.h"

typedef struct {
    uint32_t first;
    uint32_t last;
    uint32_t count;
} node_list;

/* A term for `span` patterns of the open signature, whose matches add up. */
uint32_t condition_term(builder *b, uint32_t first_pattern, unsigned span, unsigned label);

/* A node may be in one list only. */
void condition_list_add(builder *b, node_list *siblings, uint32_t added);

/* Returns the new node. An AND or an OR of a single child is just that child. */
uint32_t condition_group(builder *b, node_kind kind, uint32_t value, const node_list *children);
uint32_t condition_wrap(builder *b, node_kind kind, uint32_t value, uint32_t child);

/* Sets SIGNATURE_SIMPLE and `enough` for the open signature. */
void condition_summarise(const builder *b, signature *s);
