/*
 * Costs are those of anchors.c, where 2^-12 is about that of three bytes of code or of a common
 * word in UTF-16. Any rule that wakes without its strings may need a second pass, so that is dear.
 */
#include "engine/compile/yara/waking.h"

#include <math.h>

#include "engine/search/yara/operators.h"

#define COST_OF_FIRST_BYTE 0x1p-12F
#define COST_OF_WAKING_ALWAYS 0x1p-4F
#define COST_OF_FREE_STRING 0x1p-12F

#define NO_STRING UINT32_MAX

enum { NARROWEST_FREE_ANCHOR = 6 };

typedef struct {
    uint32_t cause;
    uint32_t next;
} cause_link;

/* The causes of which one must occur for an expression to hold, as a list in `planner.links`. */
typedef struct {
    float cost; /* INFINITY if it may hold without any cause. */
    uint32_t count, first, last;
} plan;

typedef struct {
    float cost;
    VECTOR(uint32_t) causes;
} rule_plan;

typedef struct {
    builder *b;
    const float *part_costs;
    rule_plan *of_rules;
    uint32_t loop_string;     /* What `$` stands for. */
    VECTOR(cause_link) links; /* Of the rule that is being planned. */
} planner;

static const plan never = {0};
static const plan no_cause = {INFINITY};

static plan plan_truth(planner *p, const yara_expression *x);

static const yara_expression *operands_of(const planner *p, const yara_expression *x)
{
    return &p->b->expressions.items[x->first];
}

static plan single_cause(planner *p, uint32_t cause, float cost)
{
    uint32_t link = (uint32_t)p->links.count;
    if (!builder_check(p->b, VECTOR_PUSH(&p->links, ((cause_link){cause, 0}))))
        return no_cause;
    return (plan){cost, 1, link, link};
}

static plan cheaper(plan a, plan b)
{
    return b.cost < a.cost ? b : a;
}

/* Joins the two lists, so neither may be used again. */
static plan either(planner *p, plan a, plan b)
{
    if (a.count && b.count)
        p->links.items[a.last].next = b.first;
    return (plan){a.cost + b.cost, a.count + b.count, a.count ? a.first : b.first,
                  b.count ? b.last : a.last};
}

static plan plan_reference(planner *p, const rule_plan *rule)
{
    plan all = {rule->cost};
    for (size_t i = 0; i < rule->causes.count; i++)
        all = either(p, all, single_cause(p, rule->causes.items[i], 0));
    return all;
}

static float cost_of_string(const planner *p, const yara_string *s)
{
    float cost = s->part_count ? 0 : INFINITY;
    for (uint32_t i = 0; i < s->part_count; i++)
        cost += p->part_costs[s->first_part + i];
    return cost;
}

static plan plan_string(planner *p, uint32_t index)
{
    if (index == NO_STRING)
        return no_cause;
    const yara_string *s = &p->b->yara_strings.items[index];
    plan best = single_cause(p, WAKE_FIRST_STRING + index, cost_of_string(p, s));
    for (uint32_t i = index - s->piece_count; i < index; i++)
        best = cheaper(best, plan_string(p, i));
    return best;
}

static uint32_t string_of(const planner *p, const yara_expression *x)
{
    return x->kind == Y_NUMBER ? (uint32_t)x->value : p->loop_string;
}

static plan plan_first_bytes(planner *p, const yara_string *s)
{
    plan all = s->flags & STRING_EXACT ? never : no_cause;
    for (uint32_t i = 0; i < s->part_count && !isinf(all.cost); i++) {
        const op *first = &p->b->ops.items[p->b->parts.items[s->first_part + i].first_op];
        first += first->kind == OP_BEHIND;
        if (first->kind != OP_BYTES)
            all.cost = INFINITY;
        else
            all =
                either(p, all, single_cause(p, p->b->bytes.items[first->data], COST_OF_FIRST_BYTE));
    }
    return all;
}

/* `offsets` are the operands that say where. */
static plan plan_found(planner *p, uint32_t string, const yara_expression *offsets, size_t count)
{
    plan anywhere = plan_string(p, string);
    if (string == NO_STRING || count != 1 || offsets->kind != Y_NUMBER || offsets->value != 0)
        return anywhere;
    return cheaper(anywhere, plan_first_bytes(p, &p->b->yara_strings.items[string]));
}

/* For it to be defined at all. */
static plan plan_defined(planner *p, const yara_expression *x)
{
    if (x->kind == Y_OFFSET || x->kind == Y_LENGTH)
        return plan_string(p, string_of(p, operands_of(p, x)));
    plan best = no_cause;
    bool needs_operands = x->kind == Y_READ || x->kind == Y_NOT || x->kind >= Y_NEGATE;
    if (needs_operands && !is_defined_without_operands(x, operands_of(p, x))) {
        for (uint32_t i = 0; i < x->count; i++)
            best = cheaper(best, plan_defined(p, &operands_of(p, x)[i]));
    }
    return best;
}

/* For a number to be other than 0. */
static plan plan_not_zero(planner *p, const yara_expression *x)
{
    const yara_expression *operands = operands_of(p, x);
    if (x->kind == Y_COUNT)
        return plan_string(p, string_of(p, operands));
    if (x->kind == Y_ADD)
        return either(p, plan_not_zero(p, &operands[0]), plan_not_zero(p, &operands[1]));
    return no_cause;
}

static bool is_sum_of_counts(const planner *p, const yara_expression *x)
{
    const yara_expression *operands = operands_of(p, x);
    if (x->kind == Y_ADD)
        return is_sum_of_counts(p, &operands[0]) && is_sum_of_counts(p, &operands[1]);
    return x->kind == Y_COUNT;
}

static plan plan_comparison(planner *p, const yara_expression *x)
{
    const yara_expression *operands = operands_of(p, x);
    if ((x->kind == Y_GREATER || x->kind == Y_LESS) &&
        is_sum_of_counts(p, &operands[x->kind == Y_GREATER]))
        return plan_not_zero(p, &operands[x->kind == Y_LESS]);
    size_t fixed = operands[1].kind == Y_NUMBER;
    const yara_expression *other = &operands[!fixed];
    if (operands[fixed].kind != Y_NUMBER || other->type != TYPE_INTEGER)
        return no_cause;
    int64_t wanted = operands[fixed].value;
    const yara_expression *offset = operands_of(p, other);
    if (x->kind == Y_EQUAL && other->kind == Y_READ && offset->kind == Y_NUMBER && !offset->value) {
        int64_t later_bytes = other->value & READ_BIG_ENDIAN ? (other->value & READ_SIZE) - 1 : 0;
        return single_cause(p, (uint8_t)(wanted >> 8 * later_bytes), COST_OF_FIRST_BYTE);
    }
    yara_value values[2] = {number_value(0), number_value(0)};
    values[fixed] = number_value(wanted);
    bool holds_for_zero = apply_operator(x->kind, TYPE_INTEGER, values).number;
    return holds_for_zero ? no_cause : plan_not_zero(p, other);
}

static int by_cost(const void *a, const void *b)
{
    const plan *first = a;
    const plan *second = b;
    return COMPARE(first->cost, second->cost);
}

/* One member of the list in `of` or `for`. */
static plan plan_member(planner *p, const yara_expression *x, const yara_expression *member)
{
    const yara_expression *operands = operands_of(p, x);
    if (member->type != TYPE_STRING)
        return plan_truth(p, member);
    if (x->kind != Y_FOR)
        return plan_found(p, (uint32_t)member->value, operands + 2, x->count - 2);
    p->loop_string = (uint32_t)member->value;
    plan of_body = plan_truth(p, &operands[2]);
    p->loop_string = NO_STRING;
    return of_body;
}

/* If `needed` members must hold, any `count - needed + 1` of them include one. */
static plan plan_members(planner *p, const yara_expression *x, uint64_t needed)
{
    const yara_expression *list = &operands_of(p, x)[1];
    plan *members = calloc(list->count + 1, sizeof *members);
    if (!builder_check(p->b, members != NULL))
        return no_cause;
    for (uint32_t i = 0; i < list->count; i++)
        members[i] = plan_member(p, x, &operands_of(p, list)[i]);
    qsort(members, list->count, sizeof *members, by_cost);
    plan all = never;
    for (uint32_t i = 0; i < list->count && i + needed <= list->count; i++)
        all = either(p, all, members[i]);
    free(members);
    return all;
}

static plan plan_quantified(planner *p, const yara_expression *x)
{
    const yara_expression *how_many = &operands_of(p, x)[0];
    const yara_expression *over = &operands_of(p, x)[1];
    bool is_all = how_many->kind == Y_UNDEFINED && x->kind != Y_PERCENT_OF;
    if (!is_all && (how_many->kind != Y_NUMBER || how_many->value <= 0))
        return no_cause;
    uint64_t needed = is_all ? over->count : (uint64_t)how_many->value;
    if (x->kind == Y_PERCENT_OF)
        needed = MAX(needed * over->count / 100, 1);
    if (x->kind != Y_FOR)
        return plan_members(p, x, needed);

    const yara_expression *body = &operands_of(p, x)[2];
    if (over->kind == Y_LIST && operands_of(p, over)->type == TYPE_STRING)
        return plan_members(p, x, body->type == TYPE_BOOLEAN ? needed : 1);
    plan of_body = plan_truth(p, body);
    const yara_expression *ends = operands_of(p, over);
    if (over->kind == Y_RANGE && ends[0].kind == Y_NUMBER && ends[0].value > 0)
        return cheaper(of_body, plan_not_zero(p, &ends[1]));
    return of_body;
}

static plan plan_truth(planner *p, const yara_expression *x)
{
    const yara_expression *operands = operands_of(p, x);
    plan made = x->kind == Y_AND ? no_cause : never;
    switch (x->kind) {
    case Y_NUMBER:
        return x->value ? no_cause : never;
    case Y_RULE:
        return plan_reference(p, &p->of_rules[x->value]);
    case Y_FOUND:
        return plan_found(p, string_of(p, operands), operands + 1, x->count - 1);
    case Y_COUNT:
        return plan_not_zero(p, x);
    case Y_OF:
    case Y_PERCENT_OF:
    case Y_FOR:
        return plan_quantified(p, x);
    case Y_AND:
    case Y_OR:
        for (uint32_t i = 0; i < x->count; i++) {
            plan one = plan_truth(p, &operands[i]);
            made = x->kind == Y_AND ? cheaper(made, one) : either(p, made, one);
        }
        return made;
    case Y_DEFINED:
        return plan_defined(p, operands);
    default:
        made = plan_defined(p, x);
        return is_relation(x->kind) ? cheaper(made, plan_comparison(p, x)) : made;
    }
}

static int by_number(const void *a, const void *b)
{
    return COMPARE(load32(a), load32(b));
}

static rule_plan plan_rule(planner *p, const yara_rule *r)
{
    p->links.count = 0;
    plan best = plan_truth(p, &p->b->expressions.items[r->condition]);
    best = cheaper(best, single_cause(p, WAKE_ALWAYS, COST_OF_WAKING_ALWAYS));
    rule_plan made = {best.cost};
    for (uint32_t i = 0, link = best.first; i < best.count; i++, link = p->links.items[link].next)
        builder_check(p->b, VECTOR_PUSH(&made.causes, p->links.items[link].cause));
    VECTOR_SORT(&made.causes, by_number);
    size_t kept = 0;
    for (size_t i = 0; i < made.causes.count; i++) {
        if (kept == 0 || made.causes.items[i] != made.causes.items[kept - 1])
            made.causes.items[kept++] = made.causes.items[i];
    }
    made.causes.count = kept;
    return made;
}

static void put_in_first_pass(builder *b, yara_string *s)
{
    s->flags |= STRING_IN_FIRST_PASS;
    for (uint32_t i = 0; i < s->part_count; i++)
        b->parts.items[s->first_part + i].role = ROLE_TRIGGER;
}

static void put_in_first_pass_if_free(planner *p, uint32_t index)
{
    yara_string *s = &p->b->yara_strings.items[index];
    for (uint32_t i = index - s->piece_count; i < index; i++)
        put_in_first_pass_if_free(p, i);
    for (uint32_t i = 0; i < s->part_count; i++) {
        if (p->b->parts.items[s->first_part + i].anchor_width < NARROWEST_FREE_ANCHOR)
            return;
    }
    if (cost_of_string(p, s) <= COST_OF_FREE_STRING)
        put_in_first_pass(p->b, s);
}

/* A counting sort of the rules by their causes. */
static bool list_woken_rules(planner *p)
{
    builder *b = p->b;
    size_t causes = WAKE_FIRST_STRING + b->yara_strings.count;
    if (!VECTOR_RESERVE(&b->wake_firsts, causes + 1))
        return false;
    b->wake_firsts.count = causes + 1;
    uint32_t *firsts = memset(b->wake_firsts.items, 0, (causes + 1) * sizeof *firsts);
    for (size_t rule = 0; rule < b->yara_rules.count; rule++) {
        for (size_t i = 0; i < p->of_rules[rule].causes.count; i++)
            firsts[p->of_rules[rule].causes.items[i]]++;
    }
    for (size_t cause = 1; cause <= causes; cause++)
        firsts[cause] += firsts[cause - 1];
    if (!VECTOR_RESERVE(&b->woken_rules, firsts[causes]))
        return false;
    b->woken_rules.count = firsts[causes];
    for (size_t rule = b->yara_rules.count; rule-- > 0;) {
        for (size_t i = 0; i < p->of_rules[rule].causes.count; i++)
            b->woken_rules.items[--firsts[p->of_rules[rule].causes.items[i]]] = (uint32_t)rule;
    }
    return true;
}

static void mark_needed(const planner *p, const yara_expression *x, bool *is_needed)
{
    if (x->kind == Y_RULE)
        is_needed[x->value] = true;
    for (uint32_t i = 0; i < x->count; i++)
        mark_needed(p, &operands_of(p, x)[i], is_needed);
}

/* A rule that no reported rule depends on is never woken, and its strings are never looked for. */
static void choose_first_pass(planner *p, bool *is_needed)
{
    builder *b = p->b;
    for (size_t i = 0, globals = 0; i < b->yara_rules.count; i++) {
        const yara_rule *r = &b->yara_rules.items[i];
        is_needed[i] |= r->flags & RULE_REPORTED;
        if ((r->flags & RULE_REPORTED) && r->globals != globals)
            mark_needed(p, &b->expressions.items[globals = r->globals], is_needed);
    }
    for (size_t i = b->yara_rules.count; i-- > 0;) {
        const yara_rule *r = &b->yara_rules.items[i];
        rule_plan *own = &p->of_rules[i];
        if (!is_needed[i]) {
            own->causes.count = 0;
            continue;
        }
        mark_needed(p, &b->expressions.items[r->condition], is_needed);
        for (size_t k = 0; k < own->causes.count; k++) {
            if (own->causes.items[k] >= WAKE_FIRST_STRING)
                put_in_first_pass(b,
                                  &b->yara_strings.items[own->causes.items[k] - WAKE_FIRST_STRING]);
        }
        for (uint32_t k = r->first_use; k < r->first_use + r->use_count; k++) {
            if (!b->yara_uses.items[k].is_placed)
                put_in_first_pass_if_free(p, b->yara_uses.items[k].string);
        }
    }
}

bool plan_yara_rules(builder *b, const float *part_costs)
{
    size_t count = b->yara_rules.count;
    if (count == 0)
        return true;
    rule_plan *of_rules = calloc(count, sizeof *of_rules);
    planner p = {b, part_costs, of_rules, NO_STRING};
    bool *is_needed = calloc(count, sizeof *is_needed);
    bool had_memory = of_rules && is_needed;
    if (had_memory) {
        for (size_t i = 0; i < count; i++)
            of_rules[i] = plan_rule(&p, &b->yara_rules.items[i]);
        choose_first_pass(&p, is_needed);
        had_memory = list_woken_rules(&p);
        for (size_t i = 0; i < count; i++)
            VECTOR_FREE(&of_rules[i].causes);
    }
    VECTOR_FREE(&p.links);
    free(of_rules);
    free(is_needed);
    return had_memory && !b->out_of_memory;
}
