/* Makes the nodes of a condition, and checks that their types go together. */
#include "engine/loaders/yara/parser.h"

yara_expression make_expression(yara_parser *p, expression_kind kind, value_type type,
                                const yara_expression *operands, size_t count)
{
    yara_expression made = {(uint8_t)kind, (uint8_t)type, 0, (uint32_t)p->b->expressions.count,
                            (uint32_t)count};
    for (size_t i = 0; i < count; i++)
        made.depth = (uint16_t)MAX(made.depth, operands[i].depth + 1);
    if (made.depth > YARA_MAX_DEPTH)
        fail_at(p, p->token.text.text,
                "the condition is more than %d deep, with the rules that it needs", YARA_MAX_DEPTH);
    if (p->failed_at || !check_memory(p, VECTOR_RESERVE(&p->b->expressions, count)))
        return (yara_expression){Y_UNDEFINED, (uint8_t)type};
    for (size_t i = 0; i < count; i++)
        p->b->expressions.items[p->b->expressions.count++] = operands[i];
    return made;
}

void add_pending(yara_parser *p, yara_expression operand)
{
    check_memory(p, VECTOR_PUSH(&p->pending, operand));
}

yara_expression make_from_pending(yara_parser *p, expression_kind kind, value_type type,
                                  size_t mark)
{
    size_t count = p->pending.count - mark;
    p->pending.count = mark;
    return make_expression(p, kind, type, count ? p->pending.items + mark : NULL, count);
}

yara_expression make_number(value_type type, int64_t value)
{
    return (yara_expression){Y_NUMBER, (uint8_t)type, .value = value};
}

yara_expression make_text(yara_parser *p, slice text)
{
    uint32_t stored = text.length ? builder_add_bytes(p->b, text.text, text.length) : 0;
    return (yara_expression){Y_TEXT, TYPE_TEXT, .length = (uint32_t)text.length, .value = stored};
}

static bool is_numeric(yara_expression x)
{
    return x.type == TYPE_INTEGER || x.type == TYPE_REAL;
}

static yara_expression make_operation(yara_parser *p, expression_kind kind, value_type type,
                                      const yara_expression *operands, size_t count)
{
    if (!p->failed_at && operands[0].kind == Y_NUMBER && operands[count - 1].kind == Y_NUMBER) {
        yara_value values[] = {number_value(operands[0].value),
                               number_value(operands[count - 1].value)};
        yara_value result = apply_operator(kind, operands[0].type, values);
        if (result.state == VALUE_NUMBER)
            return make_number(type, result.number);
    }
    return make_expression(p, kind, type, operands, count);
}

yara_expression make_unary(yara_parser *p, expression_kind kind, slice sign,
                           yara_expression operand)
{
    if (kind == Y_NEGATE ? !is_numeric(operand) : operand.type != TYPE_INTEGER)
        fail_at(p, sign.text, "%.*s needs %s", SLICE_ARGS(sign),
                kind == Y_NEGATE ? "a number" : "an integer");
    return make_operation(p, kind, kind == Y_TO_REAL ? TYPE_REAL : operand.type, &operand, 1);
}

static const char *types_needed(expression_kind kind, yara_expression left, yara_expression right)
{
    bool are_texts = left.type == TYPE_TEXT && right.type == TYPE_TEXT;
    bool are_numbers = is_numeric(left) && is_numeric(right);
    if (kind >= Y_CONTAINS)
        return are_texts ? NULL : "two texts";
    if (is_relation(kind))
        return are_texts || are_numbers ? NULL : "two numbers or two texts";
    if (kind <= Y_DIVIDE)
        return are_numbers ? NULL : "two numbers";
    return left.type == TYPE_INTEGER && right.type == TYPE_INTEGER ? NULL : "two integers";
}

static const char *fault_of_constants(expression_kind kind, yara_expression left,
                                      yara_expression right)
{
    if (right.kind != Y_NUMBER || right.type != TYPE_INTEGER)
        return NULL;
    if ((kind == Y_DIVIDE || kind == Y_REMAINDER) && right.value == 0)
        return "this divides by zero";
    if ((kind == Y_SHIFT_LEFT || kind == Y_SHIFT_RIGHT) && right.value < 0)
        return "this shifts by a negative number";
    int64_t result;
    bool overflows =
        (kind == Y_ADD && __builtin_add_overflow(left.value, right.value, &result)) ||
        (kind == Y_SUBTRACT && __builtin_sub_overflow(left.value, right.value, &result)) ||
        (kind == Y_MULTIPLY &&
         (__builtin_mul_overflow(left.value, right.value, &result) || result == INT64_MIN));
    return left.kind == Y_NUMBER && overflows ? "the result is too large for an integer" : NULL;
}

/* For `#a > 5`, six matches are as good as a million. */
static void limit_count(yara_expression *count, yara_expression other)
{
    if (count->kind == Y_COUNT && other.kind == Y_NUMBER && other.value < INT64_MAX)
        count->value = MAX(other.value, 0) + 1;
}

yara_expression make_binary(yara_parser *p, expression_kind kind, slice sign, yara_expression left,
                            yara_expression right)
{
    const char *needed = types_needed(kind, left, right);
    if (needed)
        fail_at(p, sign.text, "%.*s needs %s", SLICE_ARGS(sign), needed);
    if (left.type == TYPE_INTEGER && right.type == TYPE_REAL)
        left = make_unary(p, Y_TO_REAL, sign, left);
    if (right.type == TYPE_INTEGER && left.type == TYPE_REAL)
        right = make_unary(p, Y_TO_REAL, sign, right);
    const char *fault = fault_of_constants(kind, left, right);
    if (fault)
        fail_at(p, sign.text, "%s", fault);
    if (is_relation(kind)) {
        limit_count(&left, right);
        limit_count(&right, left);
    }
    return make_operation(p, kind, kind >= Y_EQUAL ? TYPE_BOOLEAN : left.type,
                          (yara_expression[]){left, right}, 2);
}
