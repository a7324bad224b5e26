#include "engine/compile/triggers.h"

#include <math.h>

#include "engine/compile/anchors.h"
#include "engine/search/evaluate.h"

enum { WORTH_PROBING_BELOW = 8 }; /* A wider anchor is free in the matcher. */

typedef struct {
    builder *b;
    const signature *signature;
    float *part_costs;
    float *node_costs; /* INFINITY if the node can hold without any part matching. */
} planner;

static const pattern *pattern_at(const planner *p, uint32_t index)
{
    return &p->b->patterns.items[p->signature->first_pattern + index];
}

static bool is_probed(const builder *b, const pattern *of, uint32_t index)
{
    return index == of->first_part && place_is_exact(&b->places.items[of->place]) &&
           b->parts.items[index].anchor_width < WORTH_PROBING_BELOW;
}

static float cost_of_part(const planner *p, const pattern *of, uint32_t index)
{
    /* Short bytes at a fixed offset are most often a file type's magic, and match all its files. */
    return is_probed(p->b, of, index) ? 0x1p-16F : p->part_costs[index];
}

static uint32_t cheapest_part(const planner *p, const pattern *of)
{
    uint32_t best = of->first_part;
    for (uint32_t i = best + 1; i < of->first_part + of->part_count; i++) {
        if (cost_of_part(p, of, i) < cost_of_part(p, of, best))
            best = i;
    }
    return best;
}

/* How many children of a group may be left without a trigger: all but one of those it needs. */
static uint32_t spare_children(const node *nodes, const node *group)
{
    uint32_t children = 0;
    for (uint32_t child = group->first_child; child; child = nodes[child].next_sibling)
        children++;
    return children_needed(group, children) - 1;
}

static bool needs_trigger(const planner *p, const node *group, uint32_t child, uint32_t spare)
{
    const node *nodes = p->b->nodes.items;
    uint32_t dearer = 0;
    for (uint32_t other = group->first_child; other && dearer < spare;
         other = nodes[other].next_sibling) {
        dearer += p->node_costs[other] > p->node_costs[child] ||
                  (p->node_costs[other] == p->node_costs[child] && other > child);
    }
    return dearer >= spare;
}

static float rate_node(planner *p, uint32_t index)
{
    const node *nodes = p->b->nodes.items;
    const node *n = &nodes[index];
    float cost = 0;
    for (uint32_t i = 0; n->kind == NODE_TERM && i < n->span; i++) {
        const pattern *of = pattern_at(p, n->value + i);
        if (of->part_count)
            cost += cost_of_part(p, of, cheapest_part(p, of));
        else
            cost += of->guard ? p->node_costs[of->guard] : INFINITY;
    }
    for (uint32_t child = n->first_child; child; child = nodes[child].next_sibling)
        rate_node(p, child);
    uint32_t spare = spare_children(nodes, n);
    for (uint32_t child = n->first_child; child; child = nodes[child].next_sibling) {
        if (needs_trigger(p, n, child, spare))
            cost += p->node_costs[child];
    }
    if (n->kind == NODE_NOT || (n->kind >= NODE_EQUAL && count_satisfies(n, 0)))
        cost = INFINITY;
    return p->node_costs[index] = cost;
}

static void mark_node(planner *p, uint32_t index)
{
    const node *nodes = p->b->nodes.items;
    const node *n = &nodes[index];
    if (p->node_costs[index] < 0)
        return; /* A guard that several terms lead to. */
    for (uint32_t i = 0; n->kind == NODE_TERM && i < n->span; i++) {
        const pattern *of = pattern_at(p, n->value + i);
        if (of->part_count) {
            uint32_t best = cheapest_part(p, of);
            p->b->parts.items[best].role = is_probed(p->b, of, best) ? ROLE_PROBE : ROLE_TRIGGER;
        } else {
            mark_node(p, of->guard);
            p->node_costs[of->guard] = -1;
        }
    }
    uint32_t spare = spare_children(nodes, n);
    for (uint32_t child = n->first_child; child; child = nodes[child].next_sibling) {
        if (needs_trigger(p, n, child, spare))
            mark_node(p, child);
    }
}

static void plan_signature(planner *p, signature *s)
{
    p->signature = s;
    for (uint32_t i = 0; i < s->pattern_count; i++) {
        if (pattern_at(p, i)->guard)
            rate_node(p, pattern_at(p, i)->guard);
    }
    if (isinf(rate_node(p, s->condition)))
        s->flags |= SIGNATURE_UNCONDITIONAL;
    else
        mark_node(p, s->condition);
}

bool choose_triggers(builder *b)
{
    float *costs = calloc(b->parts.count + b->nodes.count, sizeof *costs);
    bool done = costs && choose_anchors(b, costs);
    for (size_t i = 0; done && i < b->signatures.count; i++)
        plan_signature(&(planner){b, NULL, costs, costs + b->parts.count}, &b->signatures.items[i]);
    free(costs);
    return done;
}
