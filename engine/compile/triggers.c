#include "engine/compile/triggers.h"

#include <math.h>

#include "engine/compile/anchors.h"
#include "engine/compile/yara/waking.h"
#include "engine/search/evaluate.h"

enum { WORTH_PROBING_BELOW = 8 }; /* A wider anchor costs nothing extra in the matcher. */

#define ALREADY_ASSIGNED (-1.0F) /* Replaces the cost of a guard once it has its triggers. */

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

/* Whether the part is better tested at its fixed offset than put into the matcher. */
static bool is_probed(const builder *b, const pattern *of, uint32_t index)
{
    if (index != of->first_part)
        return false;
    if (!place_is_exact(&b->places.items[of->place]))
        return false;
    return b->parts.items[index].anchor_width < WORTH_PROBING_BELOW;
}

static float cost_of_part(const planner *p, const pattern *of, uint32_t index)
{
    /* Short bytes at a fixed offset are most often a file type's magic, and match all its files. */
    const float cost_of_probe = 0x1p-16F;
    return is_probed(p->b, of, index) ? cost_of_probe : p->part_costs[index];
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

/* Of two nodes with the same cost, the later one counts as costlier. */
static bool is_costlier(const planner *p, uint32_t one, uint32_t other)
{
    if (p->node_costs[one] == p->node_costs[other])
        return one > other;
    return p->node_costs[one] > p->node_costs[other];
}

/* The `spare` costliest children go without a trigger. */
static bool needs_trigger(const planner *p, const node *group, uint32_t child, uint32_t spare)
{
    const node *nodes = p->b->nodes.items;
    uint32_t costlier = 0;
    for (uint32_t other = group->first_child; other && costlier < spare;
         other = nodes[other].next_sibling) {
        costlier += is_costlier(p, other, child);
    }
    return costlier >= spare;
}

static float cost_of_term(const planner *p, const node *term)
{
    float cost = 0;
    for (uint32_t i = 0; i < term->span; i++) {
        const pattern *of = pattern_at(p, term->value + i);
        if (of->part_count)
            cost += cost_of_part(p, of, cheapest_part(p, of));
        else if (of->guard)
            cost += p->node_costs[of->guard];
        else
            cost = INFINITY;
    }
    return cost;
}

/* Stores and returns the cost of the triggers that a node would need. */
static float compute_cost(planner *p, uint32_t index)
{
    const node *nodes = p->b->nodes.items;
    const node *n = &nodes[index];
    float cost = n->kind == NODE_TERM ? cost_of_term(p, n) : 0;
    for (uint32_t child = n->first_child; child; child = nodes[child].next_sibling)
        compute_cost(p, child);
    uint32_t spare = spare_children(nodes, n);
    for (uint32_t child = n->first_child; child; child = nodes[child].next_sibling) {
        if (needs_trigger(p, n, child, spare))
            cost += p->node_costs[child];
    }
    if (can_hold_without_matches(n))
        cost = INFINITY;
    p->node_costs[index] = cost;
    return cost;
}

static void assign_triggers(planner *p, uint32_t index)
{
    const node *nodes = p->b->nodes.items;
    const node *n = &nodes[index];
    if (p->node_costs[index] < 0)
        return; /* ALREADY_ASSIGNED: several terms can lead to one guard. */
    uint32_t patterns = n->kind == NODE_TERM ? n->span : 0;
    for (uint32_t i = 0; i < patterns; i++) {
        const pattern *of = pattern_at(p, n->value + i);
        if (of->part_count) {
            uint32_t best = cheapest_part(p, of);
            p->b->parts.items[best].role = is_probed(p->b, of, best) ? ROLE_PROBE : ROLE_TRIGGER;
        } else {
            assign_triggers(p, of->guard);
            p->node_costs[of->guard] = ALREADY_ASSIGNED;
        }
    }
    uint32_t spare = spare_children(nodes, n);
    for (uint32_t child = n->first_child; child; child = nodes[child].next_sibling) {
        if (needs_trigger(p, n, child, spare))
            assign_triggers(p, child);
    }
}

static void plan_signature(planner *p, signature *s)
{
    p->signature = s;
    for (uint32_t i = 0; i < s->pattern_count; i++) {
        if (pattern_at(p, i)->guard)
            compute_cost(p, pattern_at(p, i)->guard);
    }
    if (isinf(compute_cost(p, s->condition)))
        s->flags |= SIGNATURE_UNCONDITIONAL;
    else
        assign_triggers(p, s->condition);
}

static bool list_triggers(builder *b)
{
    for (uint32_t i = 0; i < b->parts.count; i++) {
        const part *p = &b->parts.items[i];
        size_t count = p->role == ROLE_TRIGGER ? p->anchor_count : p->role == ROLE_PROBE;
        for (size_t k = 0; k < count; k++) {
            trigger_anchor added = {
                {0},    i, p->signature, b->signatures.items[p->signature].kinds, p->anchor_width,
                p->role};
            memcpy(added.anchor, b->bytes.items + p->anchors + k * p->anchor_width,
                   p->anchor_width);
            if (!VECTOR_PUSH(&b->triggers, added))
                return false;
        }
    }
    return true;
}

bool choose_triggers(builder *b)
{
    float *costs = calloc(b->parts.count + b->nodes.count, sizeof *costs);
    if (!costs)
        return false;
    bool done = choose_anchors(b, costs);
    for (size_t i = 0; done && i < b->signatures.count; i++) {
        signature *s = &b->signatures.items[i];
        if (!(s->flags & (SIGNATURE_YARA_STRING | SIGNATURE_PICTURE)))
            plan_signature(&(planner){b, NULL, costs, costs + b->parts.count}, s);
    }
    done = done && plan_yara_rules(b, costs) && list_triggers(b);
    free(costs);
    return done;
}
