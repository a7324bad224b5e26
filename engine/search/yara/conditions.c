#include "engine/search/yara/conditions.h"

enum { WORK_FOR_A_STEP = 3, LONG_LOOP = 256 };

/* The evaluation of one rule. */
typedef struct {
    yara_evaluator *y;
    yara_value variables[2 * YARA_MAX_LOOPS];
} evaluation;

static yara_value evaluate(evaluation *e, const yara_expression *x);

static const yara_expression *operands_of(const evaluation *e, const yara_expression *x)
{
    return &e->y->rules->expressions.items[x->first];
}

/* Returns a number if all have values. One that is undefined outweighs one that is unknown. */
static yara_value evaluate_each(evaluation *e, const yara_expression *operands, size_t count,
                                yara_value *values)
{
    yara_value worst = number_value(0);
    for (size_t i = 0; i < count; i++) {
        values[i] = evaluate(e, &operands[i]);
        if (values[i].state == VALUE_UNDEFINED)
            return UNDEFINED;
        if (values[i].state == VALUE_UNKNOWN)
            worst = UNKNOWN;
    }
    return worst;
}

static size_t mark_texts(const yara_evaluator *y)
{
    return y->modules ? module_texts_mark(y->modules) : 0;
}

static void drop_texts(yara_evaluator *y, size_t mark)
{
    if (y->modules)
        module_drop_texts(y->modules, mark);
}

/*
 * A rule gets half of the work that is left, so that one that runs away costs the others little.
 * That is half of the file's, even if another rule asks for it, or a long chain would get none.
 */
static void try_rule(yara_evaluator *y, uint32_t rule)
{
    rule_state *state = &y->states[rule];
    size_t wants = y->strings.wants.count;
    size_t texts = mark_texts(y);
    int64_t spared_before = y->spared_work;
    int64_t left = MAX(y->report->work, 0) + spared_before;
    y->spared_work = left / 2;
    y->report->work = left - y->spared_work;
    const yara_expression *condition =
        &y->rules->expressions.items[y->rules->yara_rules.items[rule].condition];
    evaluation own;
    own.y = y;
    memset(own.variables, 0, sizeof own.variables);
    yara_value value = evaluate(&own, condition);
    if (value.state != VALUE_UNKNOWN)
        state->outcome = is_true(value) ? RULE_TRUE : RULE_FALSE;
    else if (y->report->work < 0)
        state->outcome = RULE_TOO_COSTLY;
    left = MAX(y->report->work, 0) + y->spared_work;
    y->spared_work = MIN(spared_before, left);
    y->report->work = left - y->spared_work;
    state->round = y->round;
    state->tried = (uint8_t)y->strings.allowed;
    drop_texts(y, texts);
    if (y->strings.wants.count > wants)
        finder_keep_wants(&y->strings, wants);
}

static yara_value value_of_rule(yara_evaluator *y, uint32_t rule)
{
    const rule_state *state = &y->states[rule];
    if (state->outcome == RULE_ASLEEP)
        return y->strings.had_first_pass ? number_value(false) : UNKNOWN;
    if (state->outcome == RULE_OPEN &&
        (state->round != y->round || state->tried < y->strings.allowed))
        try_rule(y, rule);
    bool is_decided = state->outcome == RULE_TRUE || state->outcome == RULE_FALSE;
    return is_decided ? number_value(state->outcome == RULE_TRUE) : UNKNOWN;
}

/* `decisive` is true for `or`. What follows an unknown operand may not be needed, so it gets less.
 */
static yara_value evaluate_junction(evaluation *e, const yara_expression *x, bool decisive)
{
    effort allowed = e->y->strings.allowed;
    yara_value outcome = number_value(!decisive);
    for (uint32_t i = 0; i < x->count; i++) {
        yara_value one = evaluate(e, &operands_of(e, x)[i]);
        if (one.state == VALUE_UNKNOWN) {
            outcome = UNKNOWN;
            if (allowed == EFFORT_FULL)
                e->y->strings.allowed = EFFORT_LOCAL;
        } else if (is_true(one) == decisive) {
            outcome = number_value(decisive);
            break;
        }
    }
    e->y->strings.allowed = allowed;
    return outcome;
}

/* From no operand, from `at` or from `in`. Returns a number if they have values. */
static yara_value evaluate_starts(evaluation *e, const yara_expression *offsets, size_t count,
                                  range *starts)
{
    yara_value values[2];
    yara_value state = evaluate_each(e, offsets, count, values);
    *starts = ANY_RANGE;
    if (count && state.state == VALUE_NUMBER) {
        int64_t last = values[count - 1].number;
        *starts =
            last < 0 ? (range){1, 0} : (range){(uint64_t)MAX(values[0].number, 0), (uint64_t)last};
    }
    return state;
}

static yara_value ask_about_string(evaluation *e, const yara_expression *x)
{
    string_finder *strings = &e->y->strings;
    const yara_expression *operands = operands_of(e, x);
    uint64_t string = (uint64_t)evaluate(e, operands).number;
    if (string >= e->y->rules->yara_strings.count)
        return UNDEFINED;
    if (x->kind == Y_OFFSET || x->kind == Y_LENGTH) {
        yara_value number = evaluate(e, &operands[1]);
        if (number.state != VALUE_NUMBER)
            return number;
        return (x->kind == Y_OFFSET ? match_start : match_length)(strings, (uint32_t)string,
                                                                  number.number);
    }
    range starts;
    yara_value state = evaluate_starts(e, operands + 1, x->count - 1, &starts);
    if (state.state != VALUE_NUMBER)
        return state;
    uint64_t enough = x->kind == Y_FOUND ? 1 : x->value ? (uint64_t)x->value : UNBOUNDED;
    return count_matches(strings, (uint32_t)string, starts, enough);
}

/* libyara reckons with floating point here, and so is sometimes one off. */
static int64_t members_for_percent(int64_t percent, uint32_t count)
{
    int64_t needed = percent > 100 ? count + 1 : MAX(percent, 0) * count / 100;
    while (needed <= count && (double)needed / count * 100 < (double)percent)
        needed++;
    return needed;
}

static yara_value evaluate_of(evaluation *e, const yara_expression *x)
{
    const yara_expression *operands = operands_of(e, x);
    const yara_expression *list = &operands[1];
    range starts;
    yara_value state = evaluate_starts(e, operands + 2, x->count - 2, &starts);
    if (state.state != VALUE_NUMBER)
        return state;
    yara_value how_many = evaluate(e, operands);
    bool is_all = how_many.state == VALUE_UNDEFINED;
    if (how_many.state == VALUE_UNKNOWN || (is_all && x->kind == Y_PERCENT_OF))
        return how_many;
    bool is_none = !is_all && how_many.number == 0 && x->kind == Y_OF;
    int64_t needed = is_all ? list->count : is_none ? 1 : how_many.number;
    if (x->kind == Y_PERCENT_OF)
        needed = members_for_percent(how_many.number, list->count);

    int64_t held = 0;
    int64_t possible = list->count;
    const yara_expression *member = operands_of(e, list);
    for (uint32_t i = 0; i < list->count && held < needed && possible >= needed; i++, member++) {
        yara_value one = member->type == TYPE_STRING
                             ? count_matches(&e->y->strings, (uint32_t)member->value, starts, 1)
                             : evaluate(e, member);
        held += is_true(one);
        possible -= one.state != VALUE_UNKNOWN && !is_true(one);
    }
    e->y->report->work -= WORK_FOR_A_STEP * (int64_t)list->count;
    if (held < needed && possible >= needed)
        return UNKNOWN;
    return number_value((held >= needed) != is_none);
}

/* What a loop goes over. */
typedef struct {
    const yara_expression *over;
    yara_value first; /* Of a range; or else the array or dictionary. */
    uint64_t turns;
} loop_source;

static bool open_source(evaluation *e, const yara_expression *over, loop_source *source)
{
    *source = (loop_source){over, UNDEFINED, over->count};
    if (over->kind == Y_RANGE) {
        yara_value ends[2];
        yara_value state = evaluate_each(e, operands_of(e, over), 2, ends);
        bool has_turns = state.state == VALUE_NUMBER && ends[0].number <= ends[1].number;
        source->first = ends[0];
        source->turns =
            has_turns ? saturating_add((uint64_t)ends[1].number - (uint64_t)ends[0].number, 1) : 0;
        return state.state != VALUE_UNKNOWN &&
               (source->turns <= LONG_LOOP || e->y->strings.allowed >= EFFORT_FULL);
    }
    if (over->kind != Y_LIST) {
        source->first = evaluate(e, over);
        source->turns = module_item_count(source->first);
    }
    return source->first.state != VALUE_UNKNOWN;
}

static void set_variables(evaluation *e, const loop_source *source, uint64_t turn, yara_value *into)
{
    if (source->over->kind == Y_RANGE)
        into[0] = number_value((int64_t)((uint64_t)source->first.number + turn));
    else if (source->over->kind == Y_LIST)
        into[0] = evaluate(e, &operands_of(e, source->over)[turn]);
    else
        into[source->over->type == TYPE_DICTIONARY] = module_entry(source->first, turn, &into[0]);
}

/* As in libyara, a body that is a number counts as that many, and a loop without turns is false. */
static yara_value evaluate_for(evaluation *e, const yara_expression *x)
{
    const yara_expression *operands = operands_of(e, x);
    yara_value how_many = evaluate(e, operands);
    loop_source source;
    if (how_many.state == VALUE_UNKNOWN || !open_source(e, &operands[1], &source))
        return UNKNOWN;
    bool is_all = how_many.state == VALUE_UNDEFINED;
    bool is_none = !is_all && how_many.number == 0;
    bool has_unknown = false;
    bool is_decided = false;
    uint64_t turns = 0;
    int64_t sum = 0;
    size_t texts = mark_texts(e->y);
    while (turns < source.turns && !is_decided) {
        if (e->y->report->work < 0 || !findings_go_on(e->y->report, 64))
            return UNKNOWN;
        set_variables(e, &source, turns++, &e->variables[x->value]);
        yara_value body = evaluate(e, &operands[2]);
        int64_t added = operands[2].type == TYPE_INTEGER ? body.number : is_true(body);
        drop_texts(e->y, texts);
        has_unknown |= body.state == VALUE_UNKNOWN;
        if (has_unknown && (source.over->kind != Y_LIST || operands[2].type == TYPE_INTEGER))
            return UNKNOWN;
        sum = (int64_t)((uint64_t)sum + (uint64_t)added);
        if (body.state > VALUE_UNDEFINED)
            is_decided = is_all ? added == 0 : is_none ? added == 1 : sum >= how_many.number;
    }
    if (has_unknown && !is_decided)
        return UNKNOWN;
    bool holds = is_all ? (uint64_t)sum == turns : is_none ? sum == 0 : sum >= how_many.number;
    return number_value(turns && holds);
}

static yara_value ask_module(evaluation *e, const yara_expression *x)
{
    module_runner *modules = e->y->modules;
    const yara_expression *operands = operands_of(e, x);
    yara_value object = evaluate(e, operands);
    if (object.state != VALUE_OBJECT)
        return object.state == VALUE_UNKNOWN ? UNKNOWN : UNDEFINED;
    yara_value arguments[YARA_MAX_ARGUMENTS];
    yara_value state = evaluate_each(e, operands + 1, x->count - 1, arguments);
    if (state.state != VALUE_NUMBER)
        return state;
    if (x->kind == Y_ITEM)
        return x->count == 2 ? module_item(object, arguments[0]) : UNDEFINED;
    const char *name = rule_text(e->y->rules, (uint32_t)x->value);
    if (x->kind == Y_FIELD)
        return module_field(modules, object, name);
    return module_call(modules, object, name, arguments, x->count - 1);
}

static yara_value evaluate_operator(evaluation *e, const yara_expression *x)
{
    const yara_expression *operands = operands_of(e, x);
    yara_value values[2] = {UNDEFINED, UNDEFINED};
    yara_value state = evaluate_each(e, operands, x->count, values);
    if (state.state == VALUE_UNDEFINED && is_defined_without_operands(x, operands))
        return number_value(false);
    if (state.state != VALUE_NUMBER)
        return state;
    switch (x->kind) {
    case Y_NOT:
        return number_value(!is_true(values[0]));
    case Y_READ:
        return read_integer(&e->y->facts, (uint64_t)values[0].number, (unsigned)x->value);
    case Y_MATCHES:
        return text_matches(&e->y->strings, (uint32_t)x->value, text_of(values[0]));
    default:
        return apply_operator(x->kind, operands->type, values);
    }
}

static yara_value value_of(evaluation *e, const yara_expression *x)
{
    yara_evaluator *y = e->y;
    yara_value operand;
    switch (x->kind) {
    case Y_UNDEFINED:
    case Y_LIST:
    case Y_RANGE:
        return UNDEFINED;
    case Y_TEXT:
        return text_value(
            (slice){x->length ? (const char *)y->rules->bytes.items + x->value : "", x->length});
    case Y_FILESIZE:
        return number_value((int64_t)y->facts.in->bytes.size);
    case Y_ENTRYPOINT:
        return entry_point_of(&y->facts);
    case Y_EXTERNAL:
        return external_value(&y->facts, (yara_external)x->value);
    case Y_VARIABLE:
        return e->variables[x->value];
    case Y_RULE:
        return value_of_rule(y, (uint32_t)x->value);
    case Y_FOUND:
    case Y_COUNT:
    case Y_OFFSET:
    case Y_LENGTH:
        return ask_about_string(e, x);
    case Y_OF:
    case Y_PERCENT_OF:
        return evaluate_of(e, x);
    case Y_FOR:
        return evaluate_for(e, x);
    case Y_AND:
    case Y_OR:
        return evaluate_junction(e, x, x->kind == Y_OR);
    case Y_DEFINED:
        operand = evaluate(e, operands_of(e, x));
        return operand.state == VALUE_UNKNOWN ? UNKNOWN
                                              : number_value(operand.state != VALUE_UNDEFINED);
    case Y_MODULE:
        return module_root(y->modules, (uint32_t)x->value);
    case Y_MODULE_REGEX:
        return module_regex(y->modules, (uint32_t)x->value);
    case Y_FIELD:
    case Y_ITEM:
    case Y_CALL:
        return ask_module(e, x);
    default:
        return evaluate_operator(e, x);
    }
}

/* What has a value needs no strings, whatever was wanted on the way. */
static yara_value evaluate(evaluation *e, const yara_expression *x)
{
    if (x->kind == Y_NUMBER)
        return number_value(x->value);
    size_t wants = e->y->strings.wants.count;
    e->y->report->work -= WORK_FOR_A_STEP;
    yara_value value = value_of(e, x);
    if (value.state != VALUE_UNKNOWN)
        e->y->strings.wants.count = wants;
    return value;
}

yara_value evaluate_rule(yara_evaluator *y, uint32_t rule)
{
    uint32_t globals = y->rules->yara_rules.items[rule].globals;
    if (!globals)
        return value_of_rule(y, rule);
    yara_value of_globals = evaluate(&(evaluation){y}, &y->rules->expressions.items[globals]);
    if (of_globals.state != VALUE_UNKNOWN && !is_true(of_globals))
        return of_globals;
    yara_value own = value_of_rule(y, rule);
    return is_true(own) ? of_globals : own;
}
