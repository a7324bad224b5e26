#include "engine/database/validate.h"

/* Sound tables need one visit for each node, so `visits_left` ends any cycle. */
static bool regex_is_valid(const rule_set *rules, uint64_t index, unsigned depth,
                           size_t *visits_left)
{
    if (index >= rules->regex_nodes.count || depth > 4 * YARA_MAX_NESTING || (*visits_left)-- == 0)
        return false;
    const regex_node *n = &rules->regex_nodes.items[index];
    if (n->kind <= RE_SET)
        return fits(n->first, n->kind == RE_SET ? sizeof(byte_set) : n->count, rules->bytes.count);
    if (n->kind == RE_REPEAT && (n->count != 1 || n->least > n->most))
        return false;
    for (uint32_t i = 0; i < n->count; i++) {
        if (!regex_is_valid(rules, (uint64_t)n->first + i, depth + 1, visits_left))
            return false;
    }
    return n->kind <= RE_NO_BOUNDARY;
}

static bool string_is_valid(const rule_set *rules, uint32_t index, size_t *visits_left)
{
    const yara_string *s = &rules->yara_strings.items[index];
    if (!fits(s->first_part, s->part_count, rules->parts.count) || s->piece_count > index)
        return false;
    for (uint32_t i = 0; i < s->part_count; i++) {
        const signature *holder =
            &rules->signatures.items[rules->parts.items[s->first_part + i].signature];
        if (holder->flags != SIGNATURE_YARA_STRING || holder->condition != index)
            return false;
    }
    for (uint32_t i = index - s->piece_count; i < index; i++) {
        if (rules->yara_strings.items[i].piece_count)
            return false;
    }
    if (MAX(s->reach[0], s->reach[1]) > PART_MAX_SPAN)
        return false;
    if (s->regex)
        return regex_is_valid(rules, s->regex, 0, visits_left);
    return s->piece_count || (s->flags & STRING_EXACT);
}

static bool has_right_operand_count(const yara_expression *x)
{
    switch (x->kind) {
    case Y_AND:
    case Y_OR:
    case Y_LIST:
        return x->count >= 1;
    case Y_FOUND:
    case Y_COUNT:
        return x->count >= 1 && x->count <= 3;
    case Y_OF:
        return x->count >= 2 && x->count <= 4;
    case Y_FOR:
        return x->count == 3;
    case Y_CALL:
        return x->count >= 1 && x->count <= 1 + YARA_MAX_ARGUMENTS;
    case Y_OFFSET:
    case Y_LENGTH:
    case Y_PERCENT_OF:
    case Y_RANGE:
    case Y_ITEM:
        return x->count == 2;
    case Y_MODULE:
    case Y_MODULE_REGEX:
        return x->count == 0;
    default:
        return x->count == (x->kind >= Y_TO_INTEGER ? 2 : x->kind >= Y_READ);
    }
}

static bool call_is_valid(const rule_set *rules, const yara_expression *x)
{
    const char *types =
        is_text(rules, (uint64_t)x->value) ? rule_text(rules, (uint32_t)x->value) : NULL;
    if (!types || strlen(types) != x->count - 1)
        return false;
    for (uint32_t i = 1; i < x->count; i++) {
        if (types[i - 1] == 'r' && rules->expressions.items[x->first + i].kind != Y_MODULE_REGEX)
            return false;
    }
    return true;
}

static bool value_is_valid(const rule_set *rules, const yara_expression *x, size_t *visits_left)
{
    uint64_t value = (uint64_t)x->value;
    switch (x->kind) {
    case Y_TEXT:
        return value <= UINT32_MAX && fits(value, x->length, rules->bytes.count);
    case Y_EXTERNAL:
        return value < YARA_EXTERNALS;
    case Y_VARIABLE:
        return value < 2 * (uint64_t)YARA_MAX_LOOPS;
    case Y_FOR:
        return value < 2 * (uint64_t)YARA_MAX_LOOPS - 1;
    case Y_READ:
        return (value & READ_SIZE) <= sizeof(uint32_t);
    case Y_RULE:
        return value < rules->yara_rules.count &&
               rules->expressions.items[rules->yara_rules.items[value].condition].depth < x->depth;
    case Y_MATCHES:
        return value && regex_is_valid(rules, value, 0, visits_left);
    case Y_MODULE:
        return value < rules->yara_modules.count;
    case Y_MODULE_REGEX:
        return value < rules->module_regexes.count && rules->yara_modules.count;
    case Y_FIELD:
        return is_text(rules, value);
    case Y_CALL:
        return call_is_valid(rules, x);
    default:
        return x->kind < Y_KINDS;
    }
}

static bool expression_is_valid(const rule_set *rules, const yara_expression *x,
                                size_t *visits_left)
{
    if (!fits(x->first, x->count, rules->expressions.count) || x->depth > YARA_MAX_DEPTH + 2)
        return false;
    for (uint32_t i = 0; i < x->count; i++) {
        if (rules->expressions.items[x->first + i].depth >= x->depth)
            return false;
    }
    bool is_constant_string = x->type == TYPE_STRING && x->kind != Y_VARIABLE;
    if (is_constant_string && (uint64_t)x->value >= rules->yara_strings.count)
        return false;
    return has_right_operand_count(x) && value_is_valid(rules, x, visits_left);
}

static bool rule_is_valid(const rule_set *rules, const yara_rule *r)
{
    return is_text(rules, r->name) && is_text(rules, r->description) && is_text(rules, r->path) &&
           is_text(rules, r->problem) && r->file < rules->files.count &&
           MAX(r->condition, r->globals) < rules->expressions.count &&
           (uint64_t)r->modules >> rules->yara_modules.count == 0 &&
           fits(r->first_use, r->use_count, rules->yara_uses.count) &&
           fits(r->first_label, r->label_count, rules->yara_labels.count);
}

static bool waking_is_valid(const rule_set *rules)
{
    if (rules->yara_rules.count == 0)
        return rules->yara_strings.count == 0;
    bool is_valid = rules->wake_firsts.count == WAKE_FIRST_STRING + rules->yara_strings.count + 1;
    for (size_t i = 0; i < rules->wake_firsts.count; i++)
        is_valid &= rules->wake_firsts.items[i] <= rules->woken_rules.count;
    for (size_t i = 0; i < rules->woken_rules.count; i++)
        is_valid &= rules->woken_rules.items[i] < rules->yara_rules.count;
    return is_valid;
}

static bool texts_are_valid(const rule_set *rules)
{
    bool is_valid = rules->yara_modules.count <= YARA_MAX_MODULES;
    for (size_t i = 0; i < rules->yara_modules.count; i++)
        is_valid &= is_text(rules, rules->yara_modules.items[i]);
    for (size_t i = 0; i < rules->module_regexes.count; i++)
        is_valid &= is_text(rules, rules->module_regexes.items[i]);
    for (size_t i = 0; i < rules->yara_includes.count; i++)
        is_valid &= is_text(rules, rules->yara_includes.items[i].path);
    for (size_t i = 0; i < rules->yara_uses.count; i++) {
        const yara_use *use = &rules->yara_uses.items[i];
        is_valid &= is_text(rules, use->name) && use->string < rules->yara_strings.count;
    }
    for (size_t i = 0; i < rules->yara_labels.count; i++) {
        const yara_label *label = &rules->yara_labels.items[i];
        is_valid &= is_text(rules, label->key) && label->kind <= LABEL_BOOLEAN;
        is_valid &= label->kind != LABEL_TEXT || is_text(rules, (uint64_t)label->value);
    }
    return is_valid;
}

bool yara_tables_are_valid(const rule_set *rules)
{
    size_t visits_left = rules->regex_nodes.count;
    bool is_valid = texts_are_valid(rules) && waking_is_valid(rules);
    for (size_t i = 0; is_valid && i < rules->yara_rules.count; i++)
        is_valid = rule_is_valid(rules, &rules->yara_rules.items[i]);
    for (uint32_t i = 0; is_valid && i < rules->yara_strings.count; i++)
        is_valid = string_is_valid(rules, i, &visits_left);
    for (size_t i = 0; is_valid && i < rules->expressions.count; i++)
        is_valid = expression_is_valid(rules, &rules->expressions.items[i], &visits_left);
    return is_valid;
}
