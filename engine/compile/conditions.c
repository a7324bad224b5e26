#include "engine/compile/conditions.h"

#include <assert.h>

uint32_t condition_term(builder *b, uint32_t first_pattern, unsigned span, unsigned label)
{
    size_t index = b->signature_start.patterns + first_pattern;
    node term = {
        .kind = NODE_TERM,
        .runs_regex = index < b->patterns.count && b->patterns.items[index].part_count == 0,
        .span = (uint8_t)span,
        .label = (uint8_t)label,
        .value = first_pattern,
    };
    return BUILDER_ADD(b, nodes, term);
}

void condition_list_add(builder *b, node_list *siblings, uint32_t added)
{
    if (b->out_of_memory)
        return;
    if (siblings->count++)
        b->nodes.items[siblings->last].next_sibling = added;
    else
        siblings->first = added;
    siblings->last = added;
}

uint32_t condition_group(builder *b, node_kind kind, uint32_t value, const node_list *children)
{
    bool is_plain_group = kind == NODE_AND || kind == NODE_OR;
    if (b->out_of_memory)
        return children->first;
    if (is_plain_group && children->count == 1)
        return children->first;
    node group = {(uint8_t)kind, .value = value, .first_child = children->first};
    for (uint32_t i = children->first; i; i = b->nodes.items[i].next_sibling) {
        const node *child = &b->nodes.items[i];
        group.runs_regex |= child->runs_regex;
        group.depth = (uint8_t)MAX(group.depth, MIN(child->depth + 1, UINT8_MAX));
    }
    return BUILDER_ADD(b, nodes, group);
}

uint32_t condition_wrap(builder *b, node_kind kind, uint32_t value, uint32_t child)
{
    return condition_group(b, kind, value, &(node_list){child, child, 1});
}

/* Counts the patterns under a condition that is only terms and ORs, or returns -1. */
static int64_t patterns_that_suffice(const node *nodes, uint32_t index, bool *mentioned)
{
    const node *n = &nodes[index];
    if (n->kind == NODE_TERM) {
        bool again = mentioned[n->value];
        mentioned[n->value] = true;
        return again ? 0 : n->span;
    }
    bool one_child_suffices = n->kind == NODE_OR || (n->kind == NODE_AT_LEAST && n->value == 1);
    if (!one_child_suffices)
        return -1;
    int64_t total = 0;
    for (uint32_t child = n->first_child; child; child = nodes[child].next_sibling) {
        int64_t more = patterns_that_suffice(nodes, child, mentioned);
        if (more < 0)
            return -1;
        total += more;
    }
    return total;
}

void condition_summarise(const builder *b, signature *s)
{
    bool mentioned[SIGNATURE_MAX_COMPILED_PATTERNS];
    assert(s->pattern_count <= COUNT_OF(mentioned));
    int64_t shown = 0;
    for (uint32_t i = 0; i < s->pattern_count; i++) {
        mentioned[i] = false;
        shown += !b->patterns.items[s->first_pattern + i].is_helper;
    }
    if (patterns_that_suffice(b->nodes.items, s->condition, mentioned) == shown)
        s->flags |= SIGNATURE_SIMPLE;

    s->enough = 1;
    for (size_t i = b->signature_start.nodes; i < b->nodes.count; i++) {
        if (b->nodes.items[i].kind >= NODE_EQUAL)
            s->enough = MAX(s->enough, b->nodes.items[i].value + 1);
    }
    /* A number is read at the last match, so every match must be found. */
    for (uint32_t i = 0; i < s->pattern_count; i++) {
        if (b->patterns.items[s->first_pattern + i].is_number_test)
            s->enough = UINT32_MAX;
    }
}
