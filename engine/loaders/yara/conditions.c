/* The grammar of conditions, from the operands that bind tightest to `or`. */
#include "engine/loaders/yara/parser.h"

typedef struct {
    const char *sign;
    expression_kind kind;
    int strength;
} binary_operator;

enum { COMPARING = 0 }; /* The strength of the operators that have none below. */

static const binary_operator operators[] = {
    {"==", Y_EQUAL},
    {"<", Y_LESS},
    {">", Y_GREATER},
    {"<=", Y_AT_MOST},
    {">=", Y_AT_LEAST},
    {"!=", Y_NOT_EQUAL},
    {"contains", Y_CONTAINS},
    {"icontains", Y_CONTAINS_NOCASE},
    {"startswith", Y_STARTS_WITH},
    {"istartswith", Y_STARTS_WITH_NOCASE},
    {"endswith", Y_ENDS_WITH},
    {"iendswith", Y_ENDS_WITH_NOCASE},
    {"iequals", Y_EQUAL_NOCASE},
    {"|", Y_BIT_OR, 1},
    {"^", Y_BIT_XOR, 2},
    {"&", Y_BIT_AND, 3},
    {"<<", Y_SHIFT_LEFT, 4},
    {">>", Y_SHIFT_RIGHT, 4},
    {"+", Y_ADD, 5},
    {"-", Y_SUBTRACT, 5},
    {"*", Y_MULTIPLY, 6},
    {"\\", Y_DIVIDE, 6},
    {"%", Y_REMAINDER, 6},
};

static const binary_operator *next_operator(const yara_parser *p)
{
    if (p->token.text.length == 0)
        return NULL;
    for (const binary_operator *o = operators; o < operators + COUNT_OF(operators); o++) {
        if (o->sign[0] == p->token.text.text[0] && is_at(p, o->sign))
            return o->kind == Y_REMAINDER && slice_is(token_after(p, p->token).text, "of") ? NULL
                                                                                           : o;
    }
    return NULL;
}

yara_expression parse_integer(yara_parser *p, const char *what)
{
    const char *start = p->token.text.text;
    yara_expression x = parse_arithmetic(p);
    if (x.type != TYPE_INTEGER)
        fail_at(p, start, "%s must be an integer", what);
    return x;
}

void check_range(yara_parser *p, const char *at, const yara_expression ends[2])
{
    if (ends[0].type != TYPE_INTEGER || ends[1].type != TYPE_INTEGER)
        fail_at(p, at, "a range needs two integers");
    else if (ends[0].kind == Y_NUMBER && ends[1].kind == Y_NUMBER &&
             (ends[0].value < 0 || ends[0].value > ends[1].value))
        fail_at(p, at, "a range must go upwards, from 0 or more");
}

void parse_range(yara_parser *p, yara_expression ends[2])
{
    const char *start = p->token.text.text;
    expect_token(p, "(");
    ends[0] = parse_arithmetic(p);
    expect_token(p, "..");
    ends[1] = parse_arithmetic(p);
    check_range(p, start, ends);
    expect_token(p, ")");
}

size_t parse_offsets(yara_parser *p, yara_expression *operands, size_t first)
{
    if (take_token(p, "at")) {
        operands[first] = parse_integer(p, "an offset");
        return first + 1;
    }
    if (!take_token(p, "in"))
        return first;
    parse_range(p, operands + first);
    return first + 2;
}

/* $a, #a, @a or !a, with what follows it. */
static yara_expression parse_about_string(yara_parser *p)
{
    char sign = p->token.text.text[0];
    yara_expression operands[3] = {string_of_token(p, p->token.text), make_number(TYPE_INTEGER, 1)};
    next_token(p);
    if (sign == '$') {
        size_t count = parse_offsets(p, operands, 1);
        note_question(p, operands[0], (string_question){false, operands + 1, count - 1});
        return make_expression(p, Y_FOUND, TYPE_BOOLEAN, operands, count);
    }
    note_question(p, operands[0], (string_question){true});
    if (sign == '#')
        return make_expression(p, Y_COUNT, TYPE_INTEGER, operands,
                               is_at(p, "in") ? parse_offsets(p, operands, 1) : 1);
    if (take_token(p, "[")) {
        operands[1] = parse_integer(p, "the number of a match");
        expect_token(p, "]");
    }
    return make_expression(p, sign == '@' ? Y_OFFSET : Y_LENGTH, TYPE_INTEGER, operands, 2);
}

/* The value of a Y_READ for words such as uint16be, or else 0. */
static int64_t form_of_read(slice word)
{
    int64_t form = slice_take(&word, "u") ? 0 : READ_SIGNED;
    int64_t size = slice_take(&word, "int8")    ? 1
                   : slice_take(&word, "int16") ? 2
                   : slice_take(&word, "int32") ? 4
                                                : 0;
    if (slice_take(&word, "be"))
        form |= READ_BIG_ENDIAN;
    return size && word.length == 0 ? form | size : 0;
}

static yara_expression parse_word(yara_parser *p)
{
    slice word = p->token.text;
    int64_t form = form_of_read(word);
    if (form) {
        next_token(p);
        expect_token(p, "(");
        yara_expression offset = parse_integer(p, "an offset");
        expect_token(p, ")");
        yara_expression read = make_expression(p, Y_READ, TYPE_INTEGER, &offset, 1);
        read.value = form;
        return read;
    }
    if (take_token(p, "filesize"))
        return (yara_expression){Y_FILESIZE, TYPE_INTEGER};
    if (take_token(p, "entrypoint"))
        return (yara_expression){Y_ENTRYPOINT, TYPE_INTEGER};
    if (take_token(p, "true") || take_token(p, "false"))
        return make_number(TYPE_BOOLEAN, word.text[0] == 't');
    yara_expression named = parse_name(p, &(uint32_t){0});
    if (named.type >= TYPE_STRUCTURE)
        fail_at(p, word.text,
                "this is a structure, a list or a function, and has no value of its own");
    return named;
}

static yara_expression parse_literal(yara_parser *p)
{
    yara_token literal = p->token;
    if (literal.kind == YT_TEXT)
        return make_text(p, expect_quoted(p, ""));
    if (literal.kind == YT_REGEX)
        parse_regex(p, literal.text, false, false);
    else if (literal.kind != YT_INTEGER && literal.kind != YT_REAL)
        fail_expecting(p, "a value or a condition");
    next_token(p);
    if (literal.kind == YT_REAL)
        return make_number(TYPE_REAL, real_value(literal.real).number);
    return literal.kind == YT_REGEX ? make_number(TYPE_REGEX, 1)
                                    : make_number(TYPE_INTEGER, literal.integer);
}

static yara_expression parse_operand(yara_parser *p)
{
    slice sign = p->token.text;
    yara_expression x;
    if (!enter_nesting(p, sign.text)) {
        x = make_number(TYPE_INTEGER, 0);
    } else if (p->token.kind == YT_STRING) {
        x = parse_about_string(p);
    } else if (p->token.kind == YT_WORD) {
        x = parse_word(p);
    } else if (take_token(p, "(")) {
        x = parse_condition(p);
        expect_token(p, ")");
    } else if (take_token(p, "-") || take_token(p, "~")) {
        x = make_unary(p, sign.text[0] == '-' ? Y_NEGATE : Y_INVERT, sign, parse_operand(p));
    } else {
        x = parse_literal(p);
    }
    leave_nesting(p);
    return x;
}

static yara_expression parse_stronger_than(yara_parser *p, int strength)
{
    yara_expression left = parse_operand(p);
    for (const binary_operator *o; (o = next_operator(p)) && o->strength > strength;) {
        slice sign = p->token.text;
        next_token(p);
        left = make_binary(p, o->kind, sign, left, parse_stronger_than(p, o->strength));
    }
    return left;
}

yara_expression parse_arithmetic(yara_parser *p)
{
    return parse_stronger_than(p, COMPARING);
}

static yara_expression parse_matches(yara_parser *p, const char *start, yara_expression text)
{
    slice literal = p->token.text;
    if (text.type != TYPE_TEXT)
        fail_at(p, start, "matches needs a text");
    if (p->token.kind != YT_REGEX) {
        fail_expecting(p, "a regular expression");
        return text;
    }
    regex_node root = parse_regex(p, literal, regex_ignores_case(literal), false);
    uint32_t regex = 0;
    problem why;
    if (check_memory(p, true) && !p->failed_at &&
        !write_regex(&p->shared->tree, root, &regex, &why))
        fail_at(p, literal.text, "%s", why.message);
    next_token(p);
    yara_expression made = make_expression(p, Y_MATCHES, TYPE_BOOLEAN, &text, 1);
    made.value = regex;
    return made;
}

static yara_expression parse_comparison(yara_parser *p)
{
    const char *start = p->token.text.text;
    yara_expression left;
    if (take_quantifier(p, &left))
        return parse_of(p, left, false);
    left = parse_arithmetic(p);
    bool is_percent = take_token(p, "%");
    if (is_percent && left.kind == Y_NUMBER && (left.value < 1 || left.value > 100))
        fail_at(p, start, "a percentage must be from 1 to 100");
    if (is_percent || is_at(p, "of")) {
        check_quantity(p, start, left);
        return parse_of(p, left, is_percent);
    }
    if (take_token(p, "matches"))
        return parse_matches(p, start, left);
    const binary_operator *o = next_operator(p);
    if (!o)
        return left;
    slice sign = p->token.text;
    next_token(p);
    return make_binary(p, o->kind, sign, left, parse_arithmetic(p));
}

static yara_expression parse_negation(yara_parser *p)
{
    bool is_not = is_at(p, "not");
    if (!is_not && !is_at(p, "defined") && !is_at(p, "for"))
        return parse_comparison(p);
    enter_nesting(p, p->token.text.text);
    yara_expression made;
    if (take_token(p, "for")) {
        made = parse_for(p);
    } else {
        next_token(p);
        yara_expression operand = parse_negation(p);
        made = make_expression(p, is_not ? Y_NOT : Y_DEFINED, TYPE_BOOLEAN, &operand, 1);
    }
    leave_nesting(p);
    return made;
}

static yara_expression parse_junction(yara_parser *p, expression_kind kind)
{
    size_t mark = p->pending.count;
    for (;;) {
        yara_expression operand = kind == Y_OR ? parse_junction(p, Y_AND) : parse_negation(p);
        bool goes_on = take_token(p, kind == Y_OR ? "or" : "and");
        if (!goes_on && p->pending.count == mark)
            return operand;
        add_pending(p, operand);
        if (!goes_on)
            return make_from_pending(p, kind, TYPE_BOOLEAN, mark);
    }
}

yara_expression parse_condition(yara_parser *p)
{
    return parse_junction(p, Y_OR);
}
