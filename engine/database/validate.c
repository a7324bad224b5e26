#include "engine/database/validate.h"

#include "engine/database/ops.h"
#include "engine/match/fingerprint.h"

static bool op_is_valid(const rule_set *rules, const op *o)
{
    switch (o->kind) {
    case OP_BYTES:
    case OP_NOCASE:
        return o->length && fits(o->data, o->length, rules->bytes.count);
    case OP_MASKED:
        return fits(o->data, 2 * (uint64_t)o->length, rules->bytes.count);
    case OP_SET:
    case OP_BEHIND:
    case OP_AHEAD:
        return o->length == (o->kind == OP_SET) &&
               fits(o->data, sizeof(byte_set), rules->bytes.count);
    default:
        return o->kind <= OP_CLOSE;
    }
}

static bool anchors_are_valid(const rule_set *rules, const part *p)
{
    if (p->anchor_offset >= p->longest)
        return false;
    if (p->anchor_width == 0 || p->anchor_width > WINDOW_MAX_WIDTH)
        return false;
    return fits(p->anchors, (uint64_t)p->anchor_count * p->anchor_width, rules->bytes.count);
}

static bool part_is_valid(const rule_set *rules, const part *p)
{
    if (!fits(p->first_op, p->op_count, rules->ops.count) || p->pivot_op >= p->op_count)
        return false;
    const op *ops = &rules->ops.items[p->first_op];
    for (size_t i = 0; i < p->op_count; i++) {
        if (!op_is_valid(rules, &ops[i]))
            return false;
    }
    range length;
    if (!measure_ops(ops, p->pivot_op, &length)) /* The pivot must lie outside all choices. */
        return false;
    if (!measure_ops(ops, p->op_count, &length))
        return false;
    if (length.most != p->longest || p->longest > PART_MAX_SPAN)
        return false;
    if (length.most - length.least != p->slack || p->slack > PART_MAX_SLACK)
        return false;
    return anchors_are_valid(rules, p);
}

/* `patterns` is how many the condition may refer to. A guard sees only earlier ones. */
static bool condition_is_valid(const rule_set *rules, uint32_t index, uint32_t patterns,
                               size_t *visits_left)
{
    if (index == 0 || index >= rules->nodes.count)
        return false;
    /* A sound file needs one visit for each node, so this ends any cycle. */
    if (*visits_left == 0)
        return false;
    --*visits_left;
    const node *n = &rules->nodes.items[index];
    if (n->kind == NODE_TERM)
        return fits(n->value, n->span, patterns) && n->label < 64;
    for (uint32_t child = n->first_child; child; child = rules->nodes.items[child].next_sibling) {
        if (child >= index || rules->nodes.items[child].depth >= n->depth)
            return false;
        if (!condition_is_valid(rules, child, patterns, visits_left))
            return false;
    }
    return n->kind <= NODE_FEWER && n->first_child;
}

typedef struct {
    size_t next_part;
    size_t node_visits_left;
} progress;

static bool pattern_is_valid(const rule_set *rules, uint32_t owner, uint32_t index, progress *seen)
{
    const pattern *p = &rules->patterns.items[index];
    uint32_t earlier = index - rules->signatures.items[owner].first_pattern;
    if (!is_text(rules, p->name) || (!p->is_number_test && !is_text(rules, p->regex)))
        return false;
    if (p->place >= rules->places.count)
        return false;
    /* The patterns must use up the parts in order, so that every part is checked once. */
    if (p->first_part != seen->next_part || !fits(p->first_part, p->part_count, rules->parts.count))
        return false;
    if (p->guard && !condition_is_valid(rules, p->guard, earlier, &seen->node_visits_left))
        return false;
    if (p->is_number_test && (!p->guard || rules->nodes.items[p->guard].kind != NODE_TERM ||
                              !fits(p->regex, sizeof(number_test), rules->bytes.count)))
        return false;
    for (uint32_t i = 0; i < p->part_count; i++) {
        const part *piece = &rules->parts.items[seen->next_part++];
        if (piece->signature != owner || piece->pattern != index)
            return false;
        if (!part_is_valid(rules, piece))
            return false;
    }
    return true;
}

static bool patch_is_valid(const rule_set *rules, const signature *s)
{
    if (s->flags != SIGNATURE_PICTURE || s->pattern_count ||
        !fits(s->condition, PATCH_HEADER_SIZE, rules->bytes.count))
        return false;
    pixel_patch shape = patch_of(rules, s);
    if (MIN(shape.width, shape.height) == 0 || MAX(shape.width, shape.height) > PATCH_MAX_SIDE)
        return false;
    return fits(s->condition,
                PATCH_HEADER_SIZE + (uint64_t)PATCH_PIXEL_SIZE * shape.width * shape.height,
                rules->bytes.count);
}

static bool signature_is_valid(const rule_set *rules, uint32_t index, progress *seen)
{
    const signature *s = &rules->signatures.items[index];
    if (!is_text(rules, s->name) || !is_text(rules, s->description))
        return false;
    if (s->source >= rules->sources.count || s->filter >= rules->filters.count)
        return false;
    if (s->flags & SIGNATURE_PICTURE)
        return patch_is_valid(rules, s);
    if (s->pattern_count == 0 || s->pattern_count > SIGNATURE_MAX_COMPILED_PATTERNS)
        return false;
    if (!fits(s->first_pattern, s->pattern_count, rules->patterns.count))
        return false;
    if (s->flags & SIGNATURE_YARA_STRING) {
        if (s->flags != SIGNATURE_YARA_STRING || (s->kinds & ~RAW_KINDS) ||
            s->condition >= rules->yara_strings.count)
            return false;
    } else if (!condition_is_valid(rules, s->condition, s->pattern_count,
                                   &seen->node_visits_left)) {
        return false;
    }
    for (uint32_t i = 0; i < s->pattern_count; i++) {
        if (!pattern_is_valid(rules, index, s->first_pattern + i, seen))
            return false;
    }
    return true;
}

static bool signatures_are_valid(const rule_set *rules)
{
    progress seen = {0, rules->nodes.count};
    for (uint32_t index = 0; index < rules->signatures.count; index++) {
        if (!signature_is_valid(rules, index, &seen))
            return false;
    }
    return seen.next_part == rules->parts.count;
}

static bool tallies_are_valid(const rule_set *rules, const tally *items, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (!is_text(rules, items[i].name))
            return false;
    }
    return true;
}

/* If the pool ends in a NUL, then every offset into it gives a terminated string. */
static bool strings_are_terminated(const rule_set *rules)
{
    return rules->strings.count > 0 && rules->strings.items[rules->strings.count - 1] == '\0';
}

static bool digest_tables_agree(const rule_set *rules)
{
    return rules->digest_firsts.count == rules->digest_keys.count + 1 &&
           rules->digest_records.count == rules->digest_prefixes.count;
}

static bool triggers_are_valid(const rule_set *rules)
{
    for (const trigger_anchor *t = rules->triggers.items;
         t < rules->triggers.items + rules->triggers.count; t++) {
        if (t->part >= rules->parts.count)
            return false;
        const part *p = &rules->parts.items[t->part];
        if (t->signature != p->signature || t->width != p->anchor_width || t->role != p->role)
            return false;
    }
    return true;
}

static bool shards_are_valid(const rule_set *rules)
{
    for (size_t i = 0; i < rules->shards.count; i++) {
        const shard_entry *listed = &rules->shards.items[i];
        if (!fits(listed->first_silenced, listed->silenced_count, rules->silenced.count))
            return false;
    }
    return rules->shard_stamps.count == rules->shards.count &&
           rules->line_keys.count == rules->signatures.count;
}

uint64_t longest_part_of(const rule_set *rules)
{
    uint32_t longest = 0;
    for (size_t i = 0; i < rules->parts.count; i++)
        longest = MAX(longest, rules->parts.items[i].longest);
    return longest;
}

bool rules_are_valid(const rule_set *rules)
{
    if (!strings_are_terminated(rules))
        return false;
    if (rules->sources.count == 0)
        return false;
    if (!digest_tables_agree(rules))
        return false;
    for (size_t i = 0; i < rules->allowed_names.count; i++) {
        if (!is_text(rules, rules->allowed_names.items[i]))
            return false;
    }
    for (size_t i = 0; i < rules->filters.count; i++) {
        if (!is_text(rules, rules->filters.items[i].parents))
            return false;
    }
    for (size_t i = 0; i < rules->files.count; i++) {
        const file_summary *file = &rules->files.items[i];
        if (!is_text(rules, file->path) || !is_text(rules, file->problem))
            return false;
    }
    for (size_t i = 0; i < rules->samples.count; i++) {
        const sample *s = &rules->samples.items[i];
        if (!is_text(rules, s->name) || s->source >= rules->sources.count ||
            !fits(s->data, s->size, rules->bytes.count))
            return false;
    }
    return tallies_are_valid(rules, rules->sources.items, rules->sources.count) &&
           tallies_are_valid(rules, rules->skip_reasons.items, rules->skip_reasons.count) &&
           signatures_are_valid(rules) && triggers_are_valid(rules) && shards_are_valid(rules) &&
           yara_tables_are_valid(rules);
}
