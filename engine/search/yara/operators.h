/* The values of YARA's conditions, and the operators that need nothing but their operands. */
#pragma once

#include "base/text.h"
#include "engine/database/yara_tables.h"

typedef enum {
    VALUE_UNKNOWN, /* It would take more effort to tell than has been allowed so far. */
    VALUE_UNDEFINED,
    VALUE_NUMBER,
    VALUE_TEXT,
    VALUE_OBJECT, /* Of a module. */
} value_state;

/* It is small enough to be passed in registers. */
typedef struct {
    value_state state;
    uint32_t length; /* Of a text. */
    union {
        int64_t number;
        double real;
        const char *text;
        void *object;
    };
} yara_value;

#define UNKNOWN ((yara_value){VALUE_UNKNOWN})
#define UNDEFINED ((yara_value){VALUE_UNDEFINED})

static inline yara_value number_value(int64_t number)
{
    return (yara_value){VALUE_NUMBER, .number = number};
}

static inline yara_value real_value(double real)
{
    return (yara_value){VALUE_NUMBER, .real = real};
}

static inline yara_value text_value(slice text)
{
    return (yara_value){VALUE_TEXT, (uint32_t)text.length, .text = text.text};
}

static inline slice text_of(yara_value value)
{
    return value.state == VALUE_TEXT ? (slice){value.text, value.length} : slice_of("");
}

static inline bool is_true(yara_value value)
{
    if (value.state == VALUE_TEXT)
        return value.length > 0;
    return value.state == VALUE_NUMBER && value.number != 0;
}

static inline bool is_relation(expression_kind kind)
{
    return kind >= Y_EQUAL && kind <= Y_AT_LEAST;
}

/* An undefined operand makes a result undefined, but libyara makes `<` on real numbers false. */
static inline bool is_defined_without_operands(const yara_expression *x,
                                               const yara_expression *operands)
{
    return x->kind == Y_LESS && operands->type == TYPE_REAL;
}

/* For the kinds from Y_NEGATE on. The operands are defined, and `type` is the first one's. */
yara_value apply_operator(expression_kind kind, value_type type, const yara_value *operands);
