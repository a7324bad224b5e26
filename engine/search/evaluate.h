/*
 * Evaluates the condition of a signature, given how often each of its patterns matched.
 *
 * A condition is a tree. Besides being true or false, each branch passes up how many matches lie
 * under it and which terms they came from, because a comparison may count a whole group. If `a`
 * matched three times and `b` never:
 *
 *     (a | b) > 2       is true: the group has three matches
 *     (a | b) > 2,2     is false: it also asks for two different terms
 *     (a & b) > 2       is false: a false branch passes up no matches
 */
#pragma once

#include "engine/database/tables.h"

typedef struct {
    const rule_set *rules;
    /* The matches of a pattern, by its number within the signature. May be slow for a regex. */
    uint64_t (*count_of)(void *user, uint32_t index);
    void *user;
} evaluator;

/* Asks about regular expressions only if the other patterns leave the outcome open. */
bool condition_holds(const evaluator *e, uint32_t root);

/* Whether it could hold, taking a count_of() other than 0 to mean "any number of matches". */
bool condition_may_hold(const evaluator *e, uint32_t root);

/* How many of its children must be true for a node to be true. */
static inline uint32_t children_needed(const node *group, uint32_t children)
{
    if (group->kind == NODE_AND)
        return children;
    return group->kind == NODE_AT_LEAST ? group->value : 1;
}

static inline bool is_comparison(const node *n)
{
    return n->kind >= NODE_EQUAL;
}

static inline bool count_satisfies(const node *comparison, uint64_t count)
{
    switch (comparison->kind) {
    case NODE_EQUAL:
        return count == comparison->value;
    case NODE_MORE:
        return count > comparison->value;
    default:
        return count < comparison->value;
    }
}

/* Whether a node can be true because something is absent, like `not a` or `count(a) < 2`. */
static inline bool can_hold_without_matches(const node *n)
{
    if (is_comparison(n))
        return count_satisfies(n, 0);
    return n->kind == NODE_NOT;
}
