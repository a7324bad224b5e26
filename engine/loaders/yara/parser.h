/*
 * What the parts of the YARA parser share.
 *
 * It descends recursively and keeps the first mistake. From then on every token is YT_END, so each
 * function runs to its end without checking, and what it returns is not used.
 */
#pragma once

#include "engine/compile/yara/string_writer.h"
#include "engine/loaders/yara/lexer.h"
#include "engine/loaders/yara/rules.h"

/* The reasons for which a rule is skipped. */
#define DOES_NOT_COMPILE "YARA rule that does not compile"
#define NEEDS_BROKEN_RULE "YARA rule that needs a broken rule"
#define NEEDS_MODULE "YARA rule that needs a module which is not there"

typedef struct {
    const char *path;
    uint32_t stored_path;
    slice whole;
    const char *counted_until; /* It lies on `line`. */
    unsigned line;
} source_text;

typedef struct {
    slice name;
    yara_use use;
    bool is_referred_to;
    bool is_asked_about; /* A loop may go over it without that. */
} declared_string;

typedef struct {
    slice name; /* Empty for the string of a `for ... of`. */
    value_type type;
    uint32_t member;              /* In the schema, if it is a module's. */
    yara_expression over_strings; /* The list of a `for ... of`. */
} loop_variable;

typedef struct {
    builder *b;
    yara_loader *shared;

    /* Of the namespace. */
    source_text *source;
    uint32_t first_rule;
    map rules_by_name;
    map files; /* Those that have been read, by device and inode. */
    unsigned include_depth;
    VECTOR(uint32_t) imports;   /* In `shared->modules`. */
    VECTOR(uint32_t) wildcards; /* The prefixes of sets of rules, in `strings`. */

    yara_token token;
    const char *failed_at; /* NULL while all is well. */
    const char *resume_at;
    const char *skip_reason;
    problem why;

    /* Of the open rule. */
    yara_rule rule;
    slice rule_name;
    VECTOR(declared_string) strings;
    map strings_by_name;
    loop_variable variables[2 * YARA_MAX_LOOPS];
    unsigned loops;
    unsigned nesting;
    VECTOR(yara_expression) pending; /* The operands of the lists that are still open. */
} yara_parser;

/* ---- parser.c ---- */

void go_to(yara_parser *p, const char *at);
void next_token(yara_parser *p);
yara_token token_after(const yara_parser *p, yara_token before);
slice text_from(const yara_parser *p, const char *at);

static inline bool is_at(const yara_parser *p, const char *word_or_sign)
{
    return slice_is(p->token.text, word_or_sign);
}

static inline bool take_token(yara_parser *p, const char *word_or_sign)
{
    if (!is_at(p, word_or_sign))
        return false;
    next_token(p);
    return true;
}

void expect_token(yara_parser *p, const char *word_or_sign);
slice expect_name(yara_parser *p, const char *what);
/* The bytes last until the next text is read. */
slice expect_quoted(yara_parser *p, const char *what);

void fail_at(yara_parser *p, const char *at, const char *format, ...) PRINTF_LIKE(3, 4);
void fail_expecting(yara_parser *p, const char *what);
bool check_memory(yara_parser *p, bool had_memory);

/* Call leave_nesting() whatever this says. */
bool enter_nesting(yara_parser *p, const char *at);
void leave_nesting(yara_parser *p);

/* Stores a text that is likely to come again, and returns its place in `strings`. */
uint32_t shared_text(yara_parser *p, slice text);

/* rule.c. Fills `rule` and `rule_name`, which start zeroed. */
void parse_rule(yara_parser *p);

/* ---- Strings ---- */

/* declarations.c. Reads what follows `strings:`. */
void parse_strings(yara_parser *p);

/* hex.c and regex.c, into `shared->tree`. The first starts at its brace, and moves past its end. */
regex_node parse_hex(yara_parser *p);
regex_node parse_regex(yara_parser *p, slice literal, bool nocase, bool is_string);
bool regex_ignores_case(slice literal);

/* ---- Conditions ---- */

/* expressions.c. An expression is passed by value, and is stored when its parent is made. */
yara_expression make_expression(yara_parser *p, expression_kind kind, value_type type,
                                const yara_expression *operands, size_t count);
/* Its operands are those that were added since `pending.count` was `mark`. */
yara_expression make_from_pending(yara_parser *p, expression_kind kind, value_type type,
                                  size_t mark);
void add_pending(yara_parser *p, yara_expression operand);
yara_expression make_number(value_type type, int64_t value);
yara_expression make_text(yara_parser *p, slice text);
/* Checks the types, and reckons with constants. `sign` is the operator as it is written. */
yara_expression make_unary(yara_parser *p, expression_kind kind, slice sign,
                           yara_expression operand);
yara_expression make_binary(yara_parser *p, expression_kind kind, slice sign, yara_expression left,
                            yara_expression right);

/* conditions.c */
yara_expression parse_condition(yara_parser *p);
yara_expression parse_arithmetic(yara_parser *p);
yara_expression parse_integer(yara_parser *p, const char *what);
void parse_range(yara_parser *p, yara_expression ends[2]);
void check_range(yara_parser *p, const char *at, const yara_expression ends[2]);
/* Reads any `at` or `in` into the operands after `first`, and returns how many there are in all. */
size_t parse_offsets(yara_parser *p, yara_expression *operands, size_t first);

/* sets.c. How a string is asked about: `offsets` are the operands of an `at` or an `in`. */
typedef struct {
    bool counts;
    const yara_expression *offsets;
    size_t offset_count;
} string_question;

/* The string of a token, which may be that of the loop. Call note_question() for it. */
yara_expression string_of_token(yara_parser *p, slice token);
void note_question(yara_parser *p, yara_expression string, string_question asked);
yara_expression parse_of(yara_parser *p, yara_expression how_many, bool is_percent);
yara_expression parse_for(yara_parser *p);
/* `all`, `any` or `none`, if that comes next. */
bool take_quantifier(yara_parser *p, yara_expression *how_many);
void check_quantity(yara_parser *p, const char *at, yara_expression how_many);

/* names.c. `*member` is set for a module's structure, array, dictionary or function. */
yara_expression parse_name(yara_parser *p, uint32_t *member);
yara_expression refer_to_rule(yara_parser *p, const char *at, uint32_t rule);
bool is_variable_name(const yara_parser *p, slice name);
void parse_import(yara_parser *p);
