/* A regular expression or hex string while it is parsed, before anything of it is stored. */
#pragma once

#include "engine/compile/builder.h"

/* Nodes are passed by value. One gets its place in `nodes` when its parent is made. */
typedef struct {
    builder *b; /* Only to tell it if memory runs out. */
    VECTOR(regex_node) nodes;
    VECTOR(regex_node) pending; /* The children of the groups that are still open. */
    buffer bytes;
} regex_tree;

void tree_clear(regex_tree *t);
void regex_tree_release(regex_tree *t);

regex_node tree_byte(regex_tree *t, uint8_t byte, bool nocase);
regex_node tree_set(regex_tree *t, const byte_set *set);
regex_node tree_repeat(regex_tree *t, regex_node repeated, uint32_t least, uint32_t most);

/* A group's children are those that were added since `pending.count` was `mark`. */
void tree_add_alternative(regex_tree *t, regex_node added);
void tree_add_in_sequence(regex_tree *t, size_t mark, regex_node added);
/* A group of one child is just that child. */
regex_node tree_group(regex_tree *t, regex_kind kind, size_t mark);

static inline const regex_node *tree_children(const regex_tree *t, const regex_node *n)
{
    return t->nodes.items + n->first;
}

bool tree_is_any_byte(const regex_tree *t, const regex_node *n);

/* How many characters a match may have. */
range tree_measure(const regex_tree *t, const regex_node *n);

/* Copies it into the builder's tables, and returns its root there. */
uint32_t tree_store(const regex_tree *t, regex_node root);
