/* A factor's score is a guess at how many bits of its best anchor are of use. 0 means none. */
#include "engine/compile/yara/factors.h"

#include "engine/compile/yara/reach.h"

enum {
    LONGEST_ANCHOR = 16,
    MOST_FACTORS = 1024,
    MOST_LEADERS = 64,      /* Alternatives whose first literals can serve as anchors together. */
    MOST_WRITTEN_OUT = 16,  /* Turns of a repeat. */
    MOST_SLACK = 700,       /* Well within what a part can hold. */
    SCORE_WORTH_SLACK = 16, /* Gaps are slow to verify, so they need an anchor that is rare. */
};

typedef struct {
    const regex_tree *tree;
    bool is_wide;
    uint64_t most_slack;
    factor_choice chosen;
} chooser;

static bool is_assertion(const regex_node *n)
{
    return n->kind >= RE_START;
}

static bool is_gap(const regex_tree *t, const regex_node *n)
{
    return n->kind == RE_REPEAT && tree_is_any_byte(t, tree_children(t, n));
}

/* Whether a part can hold it. `depth` counts the choices around it. */
static bool is_simple(const chooser *c, const regex_node *n, int depth)
{
    if (n->kind <= RE_SET)
        return true;
    if (is_gap(c->tree, n) && !c->is_wide)
        return n->most <= PART_MAX_GAP / MOST_WRITTEN_OUT;
    if (n->kind == RE_REPEAT) {
        bool is_few_times = n->least == n->most && n->most <= MOST_WRITTEN_OUT;
        return is_few_times && tree_children(c->tree, n)->kind <= RE_SET;
    }
    if (is_assertion(n) || depth == CHOICE_MAX_DEPTH)
        return false;
    for (uint32_t i = 0; i < n->count; i++) {
        if (!is_simple(c, &tree_children(c->tree, n)[i], depth + (n->kind == RE_CHOICE)))
            return false;
    }
    return tree_measure(c->tree, n).least > 0;
}

static int score_of_literal(const regex_tree *t, const regex_node *n)
{
    const uint8_t *bytes = t->bytes.items + n->first;
    int score = 0;
    for (uint32_t i = 0; i < n->count; i++) {
        bool is_filler = bytes[i] == 0 || bytes[i] == ' ' || bytes[i] == 0xFF;
        bool repeats = i > 0 && bytes[i] == bytes[i - 1];
        score += is_filler || repeats ? 1 : ascii_is_letter(bytes[i]) ? 4 : 5;
    }
    return MIN(score, 5 * LONGEST_ANCHOR);
}

static int score_of_item(const regex_tree *t, const regex_node *n)
{
    if (n->kind == RE_LITERAL)
        return score_of_literal(t, n);
    if (n->kind != RE_CHOICE || n->count > MOST_LEADERS)
        return 0;
    int worst = INT32_MAX;
    for (uint32_t i = 0; i < n->count; i++) {
        const regex_node *leader = &tree_children(t, n)[i];
        if (leader->kind == RE_SEQUENCE && leader->count)
            leader = tree_children(t, leader);
        worst = MIN(worst, leader->kind == RE_LITERAL ? score_of_literal(t, leader) : 0);
    }
    return worst;
}

static range add_lengths(range a, range b)
{
    return (range){saturating_add(a.least, b.least), saturating_add(a.most, b.most)};
}

/* The longest stretch from the first of these items on that a part can hold. */
static size_t simple_run(const chooser *c, const regex_node *items, size_t count)
{
    range length = {0, 0};
    size_t run = 0;
    uint64_t gap = 0;
    for (size_t i = 0; i < count && is_simple(c, &items[i], 0); i++) {
        range one = tree_measure(c->tree, &items[i]);
        length = add_lengths(length, one);
        bool is_any = is_gap(c->tree, &items[i]) || tree_is_any_byte(c->tree, &items[i]);
        gap = is_any || one.most == 0 ? gap + one.most : 0;
        if (gap > PART_MAX_GAP)
            break;
        if (length.most - length.least > c->most_slack || length.most > PART_MAX_SPAN / 2)
            break;
        /* A part neither begins nor ends with a gap of open length. */
        bool is_open_gap = items[i].kind == RE_REPEAT && one.least != one.most;
        if (is_open_gap && run == 0)
            break;
        run = is_open_gap ? run : i + 1;
    }
    return run;
}

/* The factors from `mark` on are the best so far, up to `rivals`. Keeps those or the rest. */
static int keep_better(chooser *c, size_t mark, size_t rivals, int best, int score)
{
    factor *items = c->chosen.factors.items;
    size_t count = c->chosen.factors.count - rivals;
    if (score <= best || count == 0 || count > MOST_FACTORS) {
        c->chosen.factors.count = rivals;
        return best;
    }
    memmove(items + mark, items + rivals, count * sizeof *items);
    c->chosen.factors.count = mark + count;
    return score;
}

static int choose_within(chooser *c, const regex_node *n, range before, uint64_t after);

static int choose_in_choice(chooser *c, const regex_node *n, range before, uint64_t after)
{
    int worst = INT32_MAX;
    for (uint32_t i = 0; i < n->count && worst; i++) {
        int score = choose_within(c, &tree_children(c->tree, n)[i], before, after);
        worst = MIN(worst, score);
    }
    return worst;
}

static int choose_in_item(chooser *c, const regex_node *n, range before, uint64_t after)
{
    if (n->kind == RE_CHOICE)
        return choose_in_choice(c, n, before, after);
    if (n->kind != RE_REPEAT || n->least == 0)
        return 0;
    /* Only its first turn is looked for. */
    after = saturating_add(after, tree_measure(c->tree, n).most);
    return choose_within(c, tree_children(c->tree, n), before, after);
}

static int add_run(chooser *c, factor run)
{
    int score = 0;
    for (size_t i = 0; i < run.count; i++) {
        int own = score_of_item(c->tree, &run.items[i]);
        score = MAX(score, own);
    }
    builder_check(c->tree->b, VECTOR_PUSH(&c->chosen.factors, run));
    return score;
}

/* Adds the best factors of a node, and returns their score. `after` follows it, at most. */
static int choose_within(chooser *c, const regex_node *n, range before, uint64_t after)
{
    const regex_node *items = n->kind == RE_SEQUENCE ? tree_children(c->tree, n) : n;
    size_t count = n->kind == RE_SEQUENCE ? n->count : 1;
    uint64_t left = 0; /* Each item counts as no more than a regex can reach. */
    for (size_t i = 0; i < count; i++)
        left += MIN(tree_measure(c->tree, &items[i]).most, YARA_REGEX_REACH);

    size_t mark = c->chosen.factors.count;
    int best = 0;
    for (size_t i = 0, run_end = 0; i < count; i++) {
        size_t run = i < run_end ? 0 : simple_run(c, items + i, count - i);
        size_t rivals = c->chosen.factors.count;
        if (run) {
            run_end = i + run;
            int score = add_run(c, (factor){items + i, run, before, saturating_add(left, after)});
            best = keep_better(c, mark, rivals, best, score);
        }
        range length = tree_measure(c->tree, &items[i]);
        left -= MIN(length.most, YARA_REGEX_REACH);
        rivals = c->chosen.factors.count;
        int score = choose_in_item(c, &items[i], before, saturating_add(left, after));
        best = keep_better(c, mark, rivals, best, score);
        before = add_lengths(before, length);
    }
    return best;
}

static int choose_in_root(chooser *c, const regex_node *root)
{
    regex_node middle = libyara_middle_of(c->tree, root);
    if (middle.count == 0)
        return choose_within(c, root, (range){0, 0}, 0);
    regex_node head = {RE_SEQUENCE, .first = root->first, middle.first - root->first};
    int score = choose_within(c, &middle, tree_measure(c->tree, &head), UNBOUNDED);
    return score ? score : choose_within(c, root, (range){0, 0}, 0);
}

factor_choice choose_factors(const regex_tree *t, const regex_node *root, uint32_t flags)
{
    /* Whether a match is a whole word depends on which of several ends the regex prefers. */
    bool may_vary = !(flags & STRING_FULLWORD);
    chooser c = {t, flags & STRING_WIDE,
                 may_vary ? MOST_SLACK / (flags & STRING_WIDE ? 2U : 1U) : 0};
    if (choose_in_root(&c, root) < SCORE_WORTH_SLACK) {
        c.chosen.factors.count = c.most_slack = 0;
        choose_in_root(&c, root);
    }
    bool is_sequence = root->kind == RE_SEQUENCE;
    const factor *only = c.chosen.factors.count == 1 ? c.chosen.factors.items : NULL;
    c.chosen.is_exact = only && only->items == (is_sequence ? tree_children(t, root) : root) &&
                        only->count == (is_sequence ? root->count : 1);
    return c.chosen;
}

static void write_set(pattern_writer *w, const regex_tree *t, const regex_node *n)
{
    byte_set set;
    memcpy(set.bits, t->bytes.items + n->first, sizeof set.bits);
    if (tree_is_any_byte(t, n))
        pattern_add_gap(w, (range){1, 1});
    else
        pattern_add_set(w, OP_SET, &set);
    if (w->modifiers.wide)
        pattern_add_exact(w, &(uint8_t){0}, 1);
}

static void write_node(pattern_writer *w, const regex_tree *t, const regex_node *n)
{
    if (n->kind == RE_LITERAL) {
        pattern_add_literal(w, t->bytes.items + n->first, n->count);
    } else if (n->kind == RE_SET) {
        write_set(w, t, n);
    } else if (is_gap(t, n) && !w->modifiers.wide) {
        pattern_add_gap(w, (range){n->least, n->most});
    } else if (n->kind == RE_CHOICE) {
        pattern_open_choice(w, false);
        for (uint32_t i = 0; i < n->count; i++) {
            if (i > 0)
                pattern_next_alternative(w);
            write_node(w, t, &tree_children(t, n)[i]);
        }
        pattern_close_choice(w);
    } else {
        for (uint32_t i = 0; i < (n->kind == RE_REPEAT ? n->least : n->count); i++)
            write_node(w, t, &tree_children(t, n)[n->kind == RE_REPEAT ? 0 : i]);
    }
}

void write_factor(pattern_writer *w, const regex_tree *t, const factor *chosen)
{
    for (size_t i = 0; i < chosen->count; i++)
        write_node(w, t, &chosen->items[i]);
}
