#include "engine/search/evaluate.h"

/* What a branch adds to a comparison above it: nothing, unless it is true. */
typedef struct {
    bool holds;
    uint64_t matches;
    uint64_t labels;
} outcome;

static outcome evaluate(const evaluator *e, uint32_t index, bool counting);

static outcome evaluate_term(const evaluator *e, const node *term)
{
    uint64_t matches = 0;
    for (uint32_t i = 0; i < term->span; i++)
        matches += e->count_of(e->user, term->value + i);
    return (outcome){matches > 0, matches, (uint64_t)(matches > 0) << term->label};
}

static outcome evaluate_group(const evaluator *e, const node *group, bool counting)
{
    const node *nodes = e->rules->nodes.items;
    uint32_t open = 0;
    for (uint32_t child = group->first_child; child; child = nodes[child].next_sibling)
        open++;
    uint32_t needed = children_needed(group, open);

    outcome sum = {0};
    uint32_t held = 0;
    for (int with_regex = 0; with_regex <= group->runs_regex; with_regex++) {
        for (uint32_t child = group->first_child; child; child = nodes[child].next_sibling) {
            if (held + open < needed || (held >= needed && !counting))
                break;
            if (nodes[child].runs_regex != with_regex)
                continue;
            outcome one = evaluate(e, child, counting);
            open--;
            held += one.holds;
            sum = (outcome){true, sum.matches + one.matches, sum.labels | one.labels};
        }
    }
    sum.holds = true;
    return held >= needed ? sum : (outcome){0};
}

static outcome evaluate_comparison(const evaluator *e, const node *comparison)
{
    outcome under = evaluate(e, comparison->first_child, true);
    const node *child = &e->rules->nodes.items[comparison->first_child];
    if (!count_satisfies(comparison, under.matches) ||
        __builtin_popcountll(under.labels) < comparison->distinct)
        return (outcome){0};
    /* As in ClamAV, the terms of a counted group are not distinct ones for a count further out. */
    return (outcome){true, under.matches,
                     child->kind == NODE_TERM ? (uint64_t)1 << child->label : 0};
}

static outcome evaluate(const evaluator *e, uint32_t index, bool counting)
{
    const node *n = &e->rules->nodes.items[index];
    if (n->kind == NODE_TERM)
        return evaluate_term(e, n);
    if (n->kind == NODE_NOT)
        return (outcome){.holds = !evaluate(e, n->first_child, false).holds};
    return n->kind >= NODE_EQUAL ? evaluate_comparison(e, n) : evaluate_group(e, n, counting);
}

bool condition_holds(const evaluator *e, uint32_t root)
{
    return evaluate(e, root, false).holds;
}

bool condition_may_hold(const evaluator *e, uint32_t root)
{
    const node *nodes = e->rules->nodes.items;
    const node *n = &nodes[root];
    if (n->kind == NODE_TERM)
        return evaluate_term(e, n).holds;
    if (n->kind == NODE_NOT || (n->kind >= NODE_EQUAL && count_satisfies(n, 0)))
        return true;
    uint32_t children = 0;
    uint32_t possible = 0;
    for (uint32_t child = n->first_child; child; child = nodes[child].next_sibling, children++)
        possible += condition_may_hold(e, child);
    return possible >= children_needed(n, children);
}
