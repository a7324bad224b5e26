/* Evaluates the condition over a signature's patterns. */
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

/* Whether it could hold if every pattern for which count_of() is not 0 matched any number of times.
 */
bool condition_may_hold(const evaluator *e, uint32_t root);

static inline uint32_t children_needed(const node *group, uint32_t children)
{
    return group->kind == NODE_AND ? children : group->kind == NODE_AT_LEAST ? group->value : 1;
}

static inline bool count_satisfies(const node *comparison, uint64_t count)
{
    return comparison->kind == NODE_EQUAL  ? count == comparison->value
           : comparison->kind == NODE_MORE ? count > comparison->value
                                           : count < comparison->value;
}
