#include "engine/search/yara/operators.h"

#include <errno.h>
#include <float.h>
#include <math.h>
#include <stdio.h>

static yara_value relate(expression_kind kind, int order)
{
    switch (kind) {
    case Y_EQUAL:
        return number_value(order == 0);
    case Y_NOT_EQUAL:
        return number_value(order != 0);
    case Y_LESS:
        return number_value(order < 0);
    case Y_AT_MOST:
        return number_value(order <= 0);
    case Y_GREATER:
        return number_value(order > 0);
    default:
        return number_value(order >= 0);
    }
}

static yara_value wrapped(uint64_t bits)
{
    return number_value((int64_t)bits);
}

static yara_value shift(expression_kind kind, int64_t number, int64_t bits)
{
    if (bits < 0)
        return UNDEFINED;
    if (bits >= 64)
        return number_value(0);
    return kind == Y_SHIFT_LEFT ? wrapped((uint64_t)number << bits) : number_value(number >> bits);
}

static yara_value apply_to_integers(expression_kind kind, int64_t a, int64_t b)
{
    switch (kind) {
    case Y_NEGATE:
        return wrapped(-(uint64_t)a);
    case Y_INVERT:
        return number_value(~a);
    case Y_TO_REAL:
        return real_value((double)a);
    case Y_ADD:
        return wrapped((uint64_t)a + (uint64_t)b);
    case Y_SUBTRACT:
        return wrapped((uint64_t)a - (uint64_t)b);
    case Y_MULTIPLY:
        return wrapped((uint64_t)a * (uint64_t)b);
    case Y_DIVIDE:
    case Y_REMAINDER:
        if (b == 0 || (a == INT64_MIN && b == -1))
            return UNDEFINED;
        return number_value(kind == Y_DIVIDE ? a / b : a % b);
    case Y_BIT_AND:
        return number_value(a & b);
    case Y_BIT_OR:
        return number_value(a | b);
    case Y_BIT_XOR:
        return number_value(a ^ b);
    case Y_SHIFT_LEFT:
    case Y_SHIFT_RIGHT:
        return shift(kind, a, b);
    default:
        return relate(kind, COMPARE(a, b));
    }
}

static yara_value apply_to_reals(expression_kind kind, double a, double b)
{
    switch (kind) {
    case Y_NEGATE:
        return real_value(-a);
    case Y_ADD:
        return real_value(a + b);
    case Y_SUBTRACT:
        return real_value(a - b);
    case Y_MULTIPLY:
        return real_value(a * b);
    case Y_DIVIDE:
        return real_value(a / b);
    case Y_EQUAL:
        return number_value(fabs(a - b) < DBL_EPSILON);
    case Y_NOT_EQUAL:
        return number_value(fabs(a - b) >= DBL_EPSILON);
    default:
        return isunordered(a, b) ? number_value(0) : relate(kind, COMPARE(a, b));
    }
}

static bool holds_at(slice text, size_t at, slice wanted, bool nocase)
{
    if (wanted.length > text.length || at > text.length - wanted.length)
        return false;
    for (size_t i = 0; i < wanted.length; i++) {
        uint8_t a = (uint8_t)text.text[at + i];
        uint8_t b = (uint8_t)wanted.text[i];
        if (nocase ? ascii_lower(a) != ascii_lower(b) : a != b)
            return false;
    }
    return true;
}

static bool contains(slice text, slice wanted, bool nocase)
{
    if (!nocase)
        return memmem(text.text, text.length, wanted.text, wanted.length) != NULL;
    for (size_t at = 0; at + wanted.length <= text.length; at++) {
        if (holds_at(text, at, wanted, true))
            return true;
    }
    return false;
}

/* libyara compares bytes as signed. */
static int order_of_texts(slice a, slice b)
{
    for (size_t i = 0; i < MIN(a.length, b.length); i++) {
        if (a.text[i] != b.text[i])
            return COMPARE((int8_t)a.text[i], (int8_t)b.text[i]);
    }
    return COMPARE(a.length, b.length);
}

static yara_value to_integer(slice text, int64_t base)
{
    char digits[256];
    if (text.length >= sizeof digits || base < 0 || base == 1 || base > 36)
        return UNDEFINED;
    snprintf(digits, sizeof digits, "%.*s", (int)text.length, text.text);
    char *end;
    errno = 0;
    int64_t number = strtoll(digits, &end, (int)base);
    return errno || end == digits || *end ? UNDEFINED : number_value(number);
}

static yara_value apply_to_texts(expression_kind kind, slice a, yara_value other)
{
    slice b = text_of(other);
    bool nocase = kind >= Y_CONTAINS_NOCASE;
    switch (kind) {
    case Y_TEXT_LENGTH:
        return number_value((int64_t)a.length);
    case Y_TO_INTEGER:
        return to_integer(a, other.number);
    case Y_CONTAINS:
    case Y_CONTAINS_NOCASE:
        return number_value(contains(a, b, nocase));
    case Y_STARTS_WITH:
    case Y_STARTS_WITH_NOCASE:
        return number_value(holds_at(a, 0, b, nocase));
    case Y_ENDS_WITH:
    case Y_ENDS_WITH_NOCASE:
        return number_value(holds_at(a, a.length - b.length, b, nocase));
    case Y_EQUAL_NOCASE:
        return number_value(a.length == b.length && holds_at(a, 0, b, true));
    default:
        return relate(kind, order_of_texts(a, b));
    }
}

yara_value apply_operator(expression_kind kind, value_type type, const yara_value *operands)
{
    yara_value other = operands[kind >= Y_TO_INTEGER];
    if (type == TYPE_TEXT)
        return apply_to_texts(kind, text_of(operands[0]), other);
    if (type == TYPE_REAL)
        return apply_to_reals(kind, operands[0].real, other.real);
    return apply_to_integers(kind, operands[0].number, other.number);
}
