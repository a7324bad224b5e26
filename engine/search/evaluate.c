#include "engine/search/evaluate.h"

/* The value of a branch. A false one has no matches and no labels. */
typedef struct {
    bool holds;
    uint64_t matches;
    uint64_t labels; /* One bit for each distinct term that matched. */
} outcome;

static outcome evaluate(const evaluator *e, uint32_t index, bool counting);

static outcome evaluate_term(const evaluator *e, const node *term)
{
    uint64_t matches = 0;
    for (uint32_t i = 0; i < term->span; i++)
        matches += e->count_of(e->user, term->value + i);
    return (outcome){matches > 0, matches, (uint64_t)(matches > 0) << term->label};
}

/*
 * Children without a regex go first, since they are cheap and may decide the group. If `counting`,
 * a comparison above needs the total, so a group that is already true is still evaluated in full.
 */
static outcome evaluate_group(const evaluator *e, const node *group, bool counting)
{
    const node *nodes = e->rules->nodes.items;
    uint32_t undecided = 0;
    for (uint32_t child = group->first_child; child; child = nodes[child].next_sibling)
        undecided++;
    uint32_t needed = children_needed(group, undecided);

    outcome sum = {0};
    uint32_t held = 0;
    for (int with_regex = 0; with_regex <= group->runs_regex; with_regex++) {
        for (uint32_t child = group->first_child; child; child = nodes[child].next_sibling) {
            bool cannot_hold = held + undecided < needed;
            bool has_enough = held >= needed && !counting;
            if (cannot_hold || has_enough)
                break;
            if (nodes[child].runs_regex != with_regex)
                continue;
            outcome one = evaluate(e, child, counting);
            undecided--;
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
    if (!count_satisfies(comparison, under.matches))
        return (outcome){0};
    if (__builtin_popcountll(under.labels) < comparison->distinct)
        return (outcome){0};
    /* As in ClamAV, an outer comparison does not see the distinct terms of a counted group. */
    uint64_t labels = 0;
    if (child->kind == NODE_TERM)
        labels = (uint64_t)1 << child->label;
    return (outcome){true, under.matches, labels};
}

static outcome evaluate(const evaluator *e, uint32_t index, bool counting)
{
    const node *n = &e->rules->nodes.items[index];
    if (n->kind == NODE_TERM)
        return evaluate_term(e, n);
    if (n->kind == NODE_NOT)
        return (outcome){.holds = !evaluate(e, n->first_child, false).holds};
    if (is_comparison(n))
        return evaluate_comparison(e, n);
    return evaluate_group(e, n, counting);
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
    if (can_hold_without_matches(n))
        return true;
    uint32_t children = 0;
    uint32_t possible = 0;
    for (uint32_t child = n->first_child; child; child = nodes[child].next_sibling, children++)
        possible += condition_may_hold(e, child);
    return possible >= children_needed(n, children);
}
