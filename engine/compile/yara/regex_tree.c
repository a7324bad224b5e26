#include "engine/compile/yara/regex_tree.h"

void tree_clear(regex_tree *t)
{
    t->nodes.count = t->pending.count = t->bytes.count = 0;
}

void regex_tree_release(regex_tree *t)
{
    VECTOR_FREE(&t->nodes);
    VECTOR_FREE(&t->pending);
    VECTOR_FREE(&t->bytes);
}

/* What stands for a node that memory did not suffice for. */
static const regex_node nothing = {RE_SEQUENCE};

static regex_node leaf(regex_tree *t, regex_node made, const void *bytes, size_t size)
{
    made.first = (uint32_t)t->bytes.count;
    return builder_check(t->b, buffer_append(&t->bytes, bytes, size)) ? made : nothing;
}

regex_node tree_byte(regex_tree *t, uint8_t byte, bool nocase)
{
    return leaf(t, (regex_node){RE_LITERAL, nocase, .count = 1}, &byte, 1);
}

regex_node tree_set(regex_tree *t, const byte_set *set)
{
    return leaf(t, (regex_node){RE_SET}, set->bits, sizeof set->bits);
}

regex_node tree_repeat(regex_tree *t, regex_node repeated, uint32_t least, uint32_t most)
{
    regex_node made = {RE_REPEAT, .first = (uint32_t)t->nodes.count, .count = 1, least, most};
    return builder_check(t->b, VECTOR_PUSH(&t->nodes, repeated)) ? made : nothing;
}

void tree_add_alternative(regex_tree *t, regex_node added)
{
    builder_check(t->b, VECTOR_PUSH(&t->pending, added));
}

void tree_add_in_sequence(regex_tree *t, size_t mark, regex_node added)
{
    if (added.kind == RE_SEQUENCE) {
        for (uint32_t i = 0; i < added.count; i++)
            tree_add_in_sequence(t, mark, tree_children(t, &added)[i]);
        return;
    }
    if (t->pending.count > mark && added.kind == RE_LITERAL) {
        regex_node *last = VECTOR_LAST(&t->pending);
        if (last->kind == RE_LITERAL && last->first + last->count == added.first) {
            last->count += added.count;
            return;
        }
    }
    builder_check(t->b, VECTOR_PUSH(&t->pending, added));
}

regex_node tree_group(regex_tree *t, regex_kind kind, size_t mark)
{
    size_t count = t->pending.count - mark;
    t->pending.count = mark;
    if (count == 1)
        return t->pending.items[mark];
    if (count == 0 || !builder_check(t->b, VECTOR_RESERVE(&t->nodes, count)))
        return nothing;
    regex_node made = {(uint8_t)kind, .first = (uint32_t)t->nodes.count, (uint32_t)count};
    memcpy(t->nodes.items + made.first, t->pending.items + mark, count * sizeof made);
    t->nodes.count += count;
    return made;
}

bool tree_is_any_byte(const regex_tree *t, const regex_node *n)
{
    if (n->kind != RE_SET)
        return false;
    uint8_t common = 0xFF;
    for (size_t i = 0; i < sizeof(byte_set); i++)
        common &= t->bytes.items[n->first + i];
    return common == 0xFF;
}

static uint64_t times(uint64_t length, uint32_t count)
{
    if (length == 0 || count == 0)
        return 0;
    return count == NO_MOST || length > UINT32_MAX ? UNBOUNDED : length * count;
}

range tree_measure(const regex_tree *t, const regex_node *n)
{
    if (n->kind == RE_LITERAL)
        return (range){n->count, n->count};
    if (n->kind == RE_SET)
        return (range){1, 1};
    range all = {n->kind == RE_CHOICE ? UNBOUNDED : 0, 0};
    for (uint32_t i = 0; i < n->count; i++) {
        range one = tree_measure(t, &tree_children(t, n)[i]);
        if (n->kind == RE_CHOICE)
            all = (range){MIN(all.least, one.least), MAX(all.most, one.most)};
        else if (n->kind == RE_REPEAT)
            all = (range){times(one.least, n->least), times(one.most, n->most)};
        else
            all = (range){saturating_add(all.least, one.least), saturating_add(all.most, one.most)};
    }
    return all;
}

/* Stores what lies below a node, and returns the node as it refers to that. */
static regex_node store_below(const regex_tree *t, regex_node n)
{
    builder *b = t->b;
    if (n.kind <= RE_SET) {
        size_t size = n.kind == RE_SET ? sizeof(byte_set) : n.count;
        n.first = builder_add_bytes(b, t->bytes.items + n.first, size);
        return n;
    }
    regex_node *children = calloc(n.count + 1, sizeof *children);
    if (!builder_check(b, children != NULL))
        return nothing;
    for (uint32_t i = 0; i < n.count; i++)
        children[i] = store_below(t, tree_children(t, &n)[i]);
    n.first = (uint32_t)b->regex_nodes.count;
    for (uint32_t i = 0; i < n.count; i++)
        (void)BUILDER_ADD(b, regex_nodes, children[i]);
    free(children);
    return n;
}

uint32_t tree_store(const regex_tree *t, regex_node root)
{
    regex_node stored = store_below(t, root);
    return BUILDER_ADD(t->b, regex_nodes, stored);
}
