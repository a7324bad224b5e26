/* What a name in a condition stands for: a variable, a rule, or something in a module. */
#include "engine/loaders/yara/parser.h"

#define TEXT_MODULE "string" /* It is newer than some libyaras, and small, so it is built in. */

static const char *const external_names[YARA_EXTERNALS] = {"filename", "filepath", "extension",
                                                           "filetype", "owner"};

static const sigsift_variable *own_variable(const yara_parser *p, slice name)
{
    const sigsift_yara_options *options = &p->shared->options;
    for (size_t i = options->variable_count; i-- > 0;) {
        if (slice_is(name, options->variables[i].name))
            return &options->variables[i];
    }
    return NULL;
}

static yara_external external_of(slice name)
{
    yara_external which = 0;
    while (which < YARA_EXTERNALS && !slice_is(name, external_names[which]))
        which++;
    return which;
}

bool is_variable_name(const yara_parser *p, slice name)
{
    return own_variable(p, name) || external_of(name) < YARA_EXTERNALS;
}

/* Its type follows from how it is written. A truth value is an integer, as in libyara. */
static yara_expression value_of_variable(yara_parser *p, const sigsift_variable *variable)
{
    slice whole = slice_of(variable->value);
    slice digits = whole;
    bool is_negative = slice_take(&digits, "-");
    yara_token number = first_token(digits);
    if (variable->is_text)
        return make_text(p, whole);
    if (slice_is(whole, "true") || slice_is(whole, "false"))
        return make_number(TYPE_INTEGER, whole.text[0] == 't');
    if (number.text.length != digits.length ||
        (number.kind != YT_INTEGER && number.kind != YT_REAL))
        return make_text(p, whole);
    if (number.kind == YT_REAL)
        return make_number(TYPE_REAL, real_value(is_negative ? -number.real : number.real).number);
    return make_number(TYPE_INTEGER, is_negative ? -number.integer : number.integer);
}

yara_expression refer_to_rule(yara_parser *p, const char *at, uint32_t rule)
{
    const yara_rule *needed = &p->b->yara_rules.items[rule];
    if (needed->problem && !p->failed_at) {
        p->skip_reason = NEEDS_BROKEN_RULE;
        fail_at(p, at, "it needs the rule %s, which is skipped",
                (const char *)p->b->strings.items + needed->name);
    }
    p->rule.modules |= needed->modules;
    uint16_t depth = p->b->expressions.items[needed->condition].depth;
    if (depth >= YARA_MAX_DEPTH)
        fail_at(p, at, "the condition is more than %d deep, with the rules that it needs",
                YARA_MAX_DEPTH);
    return (yara_expression){Y_RULE, TYPE_BOOLEAN, (uint16_t)(depth + 1), .value = rule};
}

static const char *name_of(const yara_parser *p, const known_module *module)
{
    return (const char *)p->b->strings.items + module->name;
}

static known_module describe(yara_parser *p, slice name)
{
    known_module module = {shared_text(p, name), .number = NOT_IN_USE};
    problem why = {0};
    libyara_answer answer = LIBYARA_REFUSES;
    if (slice_is(name, TEXT_MODULE))
        answer = LIBYARA_ACCEPTS;
    else if (slice_is(name, "magic"))
        problem_describe(&why,
                         "it reads files of its own during a scan, which the sandbox forbids");
    else
        answer = describe_module(name_of(p, &module), &p->shared->schema, &module.root, &why);
    if (check_memory(p, answer != LIBYARA_OUT_OF_MEMORY) && answer == LIBYARA_REFUSES)
        module.problem = builder_add_string(p->b, slice_of(why.message));
    return module;
}

/* A module that is not there costs only the rules that use it. */
void parse_import(yara_parser *p)
{
    const char *start = p->token.text.text;
    slice name = expect_quoted(p, "a module's name in quotes");
    yara_token word = first_token(name);
    if (word.kind != YT_WORD || word.text.length != name.length)
        fail_at(p, start, "this is not the name of a module");
    if (p->failed_at)
        return;
    uint32_t index = 0;
    while (index < p->shared->modules.count &&
           !slice_is(name, name_of(p, &p->shared->modules.items[index])))
        index++;
    if (index == p->shared->modules.count) {
        known_module added = describe(p, name);
        check_memory(p, VECTOR_PUSH(&p->shared->modules, added));
    }
    for (size_t i = 0; i < p->imports.count; i++) {
        if (p->imports.items[i] == index)
            return;
    }
    check_memory(p, !p->failed_at && VECTOR_PUSH(&p->imports, index));
}

static yara_expression parse_regex_argument(yara_parser *p)
{
    slice literal = p->token.text;
    uint32_t stored = shared_text(p, literal);
    uint32_t index = 0;
    while (index < p->b->module_regexes.count && p->b->module_regexes.items[index] != stored)
        index++;
    if (index == p->b->module_regexes.count && !p->failed_at) {
        problem why;
        libyara_answer answer =
            check_module_regex((const char *)p->b->strings.items + stored, &why);
        if (answer == LIBYARA_ACCEPTS)
            (void)BUILDER_ADD(p->b, module_regexes, stored);
        else if (check_memory(p, answer != LIBYARA_OUT_OF_MEMORY))
            fail_at(p, literal.text, "%s", why.message);
    }
    next_token(p);
    return (yara_expression){Y_MODULE_REGEX, TYPE_REGEX, .value = index};
}

/* Adds them as pending, and writes their types as libyara names them. */
static void parse_arguments(yara_parser *p, char types[YARA_MAX_ARGUMENTS + 1])
{
    size_t count = 0;
    expect_token(p, "(");
    while (!p->failed_at && (count ? take_token(p, ",") : !is_at(p, ")"))) {
        const char *start = p->token.text.text;
        yara_expression argument =
            p->token.kind == YT_REGEX ? parse_regex_argument(p) : parse_condition(p);
        if (count == YARA_MAX_ARGUMENTS ||
            (argument.type == TYPE_REGEX && argument.kind != Y_MODULE_REGEX))
            fail_at(p, start, "no function takes this argument");
        if (!p->failed_at)
            types[count++] = "bifsr"[argument.type];
        add_pending(p, argument);
    }
    types[count] = '\0';
    expect_token(p, ")");
}

static yara_expression parse_text_function(yara_parser *p)
{
    expect_token(p, ".");
    slice name = expect_name(p, "a function");
    size_t mark = p->pending.count;
    char types[YARA_MAX_ARGUMENTS + 1];
    parse_arguments(p, types);
    bool is_length = slice_is(name, "length");
    bool has_base = !is_length && strcmp(types, "si") == 0;
    if ((!is_length && !slice_is(name, "to_int")) || (!has_base && strcmp(types, "s") != 0))
        fail_at(p, name.text,
                "the module string has length(text), to_int(text) and to_int(text, base)");
    if (!is_length && !has_base)
        add_pending(p, make_number(TYPE_INTEGER, 0));
    return make_from_pending(p, is_length ? Y_TEXT_LENGTH : Y_TO_INTEGER, TYPE_INTEGER, mark);
}

static const module_member *member_at(const yara_parser *p, uint32_t index)
{
    return &p->shared->schema.members.items[index];
}

/* Returns 0, which is no one's child, if there is none. */
static uint32_t child_named(const yara_parser *p, uint32_t parent, uint32_t skipped, slice name)
{
    const module_member *m = member_at(p, parent);
    for (uint32_t i = m->first + skipped; i < m->first + m->count; i++) {
        if (slice_is(name, (const char *)p->shared->schema.names.items + member_at(p, i)->name))
            return i;
    }
    return 0;
}

/* Reads one `.field`, `[item]` or `(arguments)`, and moves `*member` on to what that gives. */
static yara_expression parse_step(yara_parser *p, yara_expression object, uint32_t *member)
{
    const char *start = p->token.text.text;
    size_t mark = p->pending.count;
    add_pending(p, object);
    expression_kind kind = Y_ITEM;
    uint32_t name = 0;
    uint32_t next = member_at(p, *member)->first;
    if (object.type == TYPE_STRUCTURE && take_token(p, ".")) {
        slice field = expect_name(p, "a field");
        kind = Y_FIELD;
        name = shared_text(p, field);
        next = child_named(p, *member, 0, field);
        if (!next)
            fail_at(p, field.text, "there is no field %.*s in libyara %s", SLICE_ARGS(field),
                    libyara_version());
    } else if (object.type == TYPE_FUNCTION && is_at(p, "(")) {
        char types[YARA_MAX_ARGUMENTS + 1];
        parse_arguments(p, types);
        kind = Y_CALL;
        name = shared_text(p, slice_of(types));
        if (!child_named(p, *member, 1, slice_of(types)))
            fail_at(p, start, "the function does not take these arguments in libyara %s",
                    libyara_version());
    } else if ((object.type == TYPE_ARRAY || object.type == TYPE_DICTIONARY) &&
               take_token(p, "[")) {
        yara_expression index = parse_arithmetic(p);
        if (index.type != (object.type == TYPE_ARRAY ? TYPE_INTEGER : TYPE_TEXT))
            fail_at(p, start, "a list needs an integer here, and a dictionary a text");
        add_pending(p, index);
        expect_token(p, "]");
    } else {
        fail_at(p, start, "%c does not go with what comes before it", *start);
    }
    *member = next;
    yara_expression made = make_from_pending(p, kind, member_at(p, next)->type, mark);
    made.value = name;
    return made;
}

static yara_expression refer_to_module(yara_parser *p, slice name, known_module *module,
                                       uint32_t *member)
{
    if (slice_is(name, TEXT_MODULE))
        return parse_text_function(p);
    if (module->problem && !p->failed_at) {
        p->skip_reason = NEEDS_MODULE;
        fail_at(p, name.text, "it needs the module %.*s: %s", SLICE_ARGS(name),
                (const char *)p->b->strings.items + module->problem);
    } else if (module->number == NOT_IN_USE && p->b->yara_modules.count == YARA_MAX_MODULES) {
        fail_at(p, name.text, "at most %d modules may be in use", YARA_MAX_MODULES);
    }
    if (p->failed_at)
        return make_number(TYPE_INTEGER, 0);
    if (module->number == NOT_IN_USE)
        module->number = BUILDER_ADD(p->b, yara_modules, module->name);
    p->rule.modules |= 1U << module->number;
    *member = module->root;
    return (yara_expression){Y_MODULE, TYPE_STRUCTURE, .value = module->number};
}

static yara_expression look_up(yara_parser *p, slice name, uint32_t *member)
{
    for (size_t i = 0; i < 2 * (size_t)p->loops; i++) {
        if (name.length && slices_are_equal(name, p->variables[i].name)) {
            *member = p->variables[i].member;
            return (yara_expression){Y_VARIABLE, (uint8_t)p->variables[i].type,
                                     .value = (int64_t)i};
        }
    }
    const sigsift_variable *own = own_variable(p, name);
    if (own)
        return value_of_variable(p, own);
    if (external_of(name) < YARA_EXTERNALS)
        return (yara_expression){Y_EXTERNAL, TYPE_TEXT, .value = external_of(name)};
    for (size_t i = 0; i < p->imports.count; i++) {
        known_module *module = &p->shared->modules.items[p->imports.items[i]];
        if (slice_is(name, name_of(p, module)))
            return refer_to_module(p, name, module, member);
    }
    const uint64_t *rule = map_find(&p->rules_by_name, hash_bytes(name.text, name.length, 0));
    if (rule)
        return refer_to_rule(p, name.text, (uint32_t)*rule);
    if (is_keyword(name))
        fail_at(p, name.text, "expected a value or a condition, not %.*s", SLICE_ARGS(name));
    else if (is_at(p, "."))
        fail_at(p, name.text, "the module %.*s is not imported", SLICE_ARGS(name));
    else if (!slices_are_equal(name, p->rule_name))
        fail_at(p, name.text, "%.*s is neither an earlier rule nor a variable", SLICE_ARGS(name));
    return make_number(TYPE_BOOLEAN, false); /* So is a rule within itself, to libyara. */
}

yara_expression parse_name(yara_parser *p, uint32_t *member)
{
    slice name = expect_name(p, "a name");
    yara_expression named = look_up(p, name, member);
    while (named.type >= TYPE_STRUCTURE && (is_at(p, ".") || is_at(p, "[") || is_at(p, "(")))
        named = parse_step(p, named, member);
    return named;
}
