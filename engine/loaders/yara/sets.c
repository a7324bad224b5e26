/* Strings and sets of them or of rules, and the two things that go over sets: `of` and `for`. */
#include "engine/loaders/yara/parser.h"

/* `length` is free in a number, and says which declaration it was. */
static yara_expression refer_to_string(const yara_parser *p, size_t declared)
{
    yara_expression made = make_number(TYPE_STRING, p->strings.items[declared].use.string);
    made.length = (uint32_t)declared;
    return made;
}

static const loop_variable *string_of_loop(const yara_parser *p)
{
    for (size_t i = 0; i < p->loops; i++) {
        if (p->variables[2 * i].type == TYPE_STRING)
            return &p->variables[2 * i];
    }
    return NULL;
}

yara_expression string_of_token(yara_parser *p, slice token)
{
    const loop_variable *current = string_of_loop(p);
    if (token.length == 1 && current)
        return (yara_expression){Y_VARIABLE, TYPE_STRING, .value = current - p->variables};
    const uint64_t *declared =
        map_find(&p->strings_by_name, hash_bytes(token.text + 1, token.length - 1, 0));
    if (token.length > 1 && declared)
        return refer_to_string(p, *declared);
    if (token.length == 1)
        fail_at(p, token.text, "%c without a name goes only within for ... of", token.text[0]);
    else
        fail_at(p, token.text, "there is no string $%.*s", SLICE_ARGS(slice_from(token, 1)));
    return make_number(TYPE_INTEGER, 0);
}

void note_question(yara_parser *p, yara_expression string, string_question asked)
{
    if (p->failed_at)
        return;
    if (string.kind == Y_VARIABLE)
        string = p->variables[string.value].over_strings;
    for (uint32_t i = 0; i < string.count; i++)
        note_question(p, p->b->expressions.items[string.first + i], asked);
    if (string.type != TYPE_STRING)
        return;

    declared_string *d = &p->strings.items[string.length];
    bool is_fixed = asked.offset_count == 1 && asked.offsets->kind == Y_NUMBER;
    int64_t offset = is_fixed ? asked.offsets->value : -1;
    d->use.offset = !d->is_asked_about || d->use.offset == offset ? offset : -1;
    d->use.is_placed &= asked.offset_count == 1;
    d->is_referred_to = d->is_asked_about = true;
    if (asked.counts || asked.offset_count == 2)
        p->b->yara_strings.items[d->use.string].flags |= STRING_COUNTED;
}

/* `wanted` is a name, or a prefix with a star. */
static void add_strings(yara_parser *p, const char *at, slice wanted)
{
    bool is_prefix = wanted.text[wanted.length - 1] == '*';
    if (!is_prefix && wanted.length > 1) {
        add_pending(p, string_of_token(p, wanted));
        return;
    }
    size_t before = p->pending.count;
    slice prefix = {wanted.text, wanted.length - is_prefix};
    for (size_t i = 0; i < p->strings.count; i++) {
        slice name = p->strings.items[i].name;
        name.length = is_prefix ? MIN(name.length, prefix.length) : name.length;
        if (slices_are_equal(name, prefix))
            add_pending(p, refer_to_string(p, i));
    }
    if (p->pending.count == before)
        fail_at(p, at, "no string of the rule goes by %.*s", SLICE_ARGS(wanted));
}

static void add_rules(yara_parser *p, slice prefix)
{
    size_t before = p->pending.count;
    for (uint32_t i = p->first_rule; i < p->b->yara_rules.count; i++) {
        const char *name = (const char *)p->b->strings.items + p->b->yara_rules.items[i].name;
        if (strncmp(name, prefix.text, prefix.length) == 0)
            add_pending(p, refer_to_rule(p, prefix.text, i));
    }
    /* libyara counts the open rule too, as false. */
    if (p->rule_name.length >= prefix.length &&
        memcmp(p->rule_name.text, prefix.text, prefix.length) == 0)
        add_pending(p, make_number(TYPE_BOOLEAN, false));
    if (p->pending.count == before)
        fail_at(p, prefix.text, "no rule before this one starts with %.*s", SLICE_ARGS(prefix));
    uint32_t stored = shared_text(p, prefix);
    check_memory(p, VECTOR_PUSH(&p->wildcards, stored));
}

static void parse_member(yara_parser *p, bool is_of_strings)
{
    slice word = p->token.text;
    if (is_of_strings && p->token.kind == YT_STRING && word.text[0] == '$') {
        add_strings(p, word.text, word);
        next_token(p);
    } else if (is_of_strings || p->token.kind != YT_WORD) {
        fail_expecting(p, is_of_strings ? "a string" : "a rule");
    } else if (slice_is(token_after(p, p->token).text, "*")) {
        add_rules(p, word);
        next_token(p);
        next_token(p);
    } else {
        yara_expression rule = parse_name(p, &(uint32_t){0});
        if (rule.type != TYPE_BOOLEAN)
            fail_at(p, word.text, "%.*s is not a rule", SLICE_ARGS(word));
        add_pending(p, rule);
    }
}

/* Sets `*is_of_strings`, unless it is set already. */
static yara_expression parse_set(yara_parser *p, bool *is_of_strings)
{
    size_t mark = p->pending.count;
    if (is_at(p, "them")) {
        add_strings(p, p->token.text.text, slice_of("$*"));
        next_token(p);
        *is_of_strings = true;
    } else {
        expect_token(p, "(");
        *is_of_strings |= p->token.kind == YT_STRING;
        do
            parse_member(p, *is_of_strings);
        while (take_token(p, ","));
        expect_token(p, ")");
    }
    for (size_t i = mark; *is_of_strings && !p->failed_at && i < p->pending.count; i++)
        p->strings.items[p->pending.items[i].length].is_referred_to = true;
    return make_from_pending(p, Y_LIST, TYPE_ARRAY, mark);
}

bool take_quantifier(yara_parser *p, yara_expression *how_many)
{
    *how_many = is_at(p, "all") ? (yara_expression){Y_UNDEFINED, TYPE_INTEGER}
                                : make_number(TYPE_INTEGER, is_at(p, "any"));
    return take_token(p, "all") || take_token(p, "any") || take_token(p, "none");
}

void check_quantity(yara_parser *p, const char *at, yara_expression how_many)
{
    if (how_many.type != TYPE_INTEGER || (how_many.kind == Y_NUMBER && how_many.value < 0))
        fail_at(p, at, "expected all, any, none or an integer of 0 or more");
}

yara_expression parse_of(yara_parser *p, yara_expression how_many, bool is_percent)
{
    expect_token(p, "of");
    bool is_of_strings = false;
    yara_expression operands[4] = {how_many, parse_set(p, &is_of_strings)};
    size_t count = is_of_strings && !is_percent ? parse_offsets(p, operands, 2) : 2;
    note_question(p, operands[1], (string_question){false, operands + 2, count - 2});
    return make_expression(p, is_percent ? Y_PERCENT_OF : Y_OF, TYPE_BOOLEAN, operands, count);
}

/* (1..10), (1, 2, 3) or ("a", "b"). */
static yara_expression parse_values(yara_parser *p, loop_variable *variable)
{
    const char *start = p->token.text.text;
    yara_expression ends[2] = {parse_arithmetic(p)};
    variable->type = ends[0].type;
    if (take_token(p, "..")) {
        ends[1] = parse_arithmetic(p);
        check_range(p, start, ends);
        return make_expression(p, Y_RANGE, TYPE_ARRAY, ends, 2);
    }
    size_t mark = p->pending.count;
    add_pending(p, ends[0]);
    bool are_alike = variable->type == TYPE_INTEGER || variable->type == TYPE_TEXT;
    while (take_token(p, ",")) {
        yara_expression value = parse_arithmetic(p);
        are_alike &= value.type == variable->type;
        add_pending(p, value);
    }
    if (!are_alike)
        fail_at(p, start, "a list needs either integers or texts");
    return make_from_pending(p, Y_LIST, TYPE_ARRAY, mark);
}

static slice parse_variable(yara_parser *p, slice sibling)
{
    slice name = expect_name(p, "the loop's variable, or \"of\"");
    bool is_taken = slices_are_equal(name, sibling) || is_keyword(name);
    for (size_t i = 0; i < 2 * (size_t)p->loops; i++)
        is_taken |= slices_are_equal(name, p->variables[i].name);
    if (is_taken)
        fail_at(p, name.text, "the name %.*s is taken", SLICE_ARGS(name));
    return name;
}

/* From the variables to what they go over. */
static yara_expression parse_source(yara_parser *p, loop_variable variables[2])
{
    variables[0].name = parse_variable(p, slice_of(""));
    bool has_two = take_token(p, ",");
    if (has_two)
        variables[1].name = parse_variable(p, variables[0].name);
    expect_token(p, "in");
    const char *start = p->token.text.text;
    yara_expression over;
    uint32_t member = 0;
    bool has_values = take_token(p, "(");
    if (has_values) {
        over = parse_values(p, variables);
        expect_token(p, ")");
    } else {
        over = parse_name(p, &member);
    }
    if (over.type != (has_two ? TYPE_DICTIONARY : TYPE_ARRAY))
        fail_at(p, start, "a loop needs one variable and a list, or two and a dictionary");
    if (!has_values && !p->failed_at) {
        const module_member *members = p->shared->schema.members.items;
        variables[0].type = TYPE_TEXT;
        variables[has_two].member = members[member].first;
        variables[has_two].type = members[members[member].first].type;
    }
    return over;
}

yara_expression parse_for(yara_parser *p)
{
    const char *start = p->token.text.text;
    yara_expression operands[3];
    if (!take_quantifier(p, &operands[0])) {
        operands[0] = parse_arithmetic(p);
        check_quantity(p, start, operands[0]);
    }
    loop_variable variables[2] = {{slice_of("")}, {slice_of("")}};
    if (take_token(p, "of")) {
        if (string_of_loop(p))
            fail_at(p, start, "one for ... of may not lie within another");
        operands[1] = variables[0].over_strings = parse_set(p, &(bool){true});
        variables[0].type = TYPE_STRING;
    } else {
        operands[1] = parse_source(p, variables);
    }
    expect_token(p, ":");
    expect_token(p, "(");
    if (p->loops == YARA_MAX_LOOPS)
        fail_at(p, start, "at most %d loops may lie within each other", YARA_MAX_LOOPS);
    if (p->failed_at)
        return make_number(TYPE_BOOLEAN, false);
    size_t slot = 2 * (size_t)p->loops++;
    memcpy(&p->variables[slot], variables, sizeof variables);
    operands[2] = parse_condition(p);
    p->loops--;
    expect_token(p, ")");
    yara_expression made = make_expression(p, Y_FOR, TYPE_BOOLEAN, operands, 3);
    made.value = (int64_t)slot;
    return made;
}
