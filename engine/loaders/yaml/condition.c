#include "engine/loaders/yaml/condition.h"

#include "engine/compile/conditions.h"

enum { LARGEST_COUNT = 1000000000 };

typedef struct {
    builder *b;
    slice rest;
    named_pattern *patterns;
    size_t count;
    unsigned depth;
    problem *why;
} condition_parser;

static bool is_word_character(char c)
{
    return ascii_is_alnum(c) || c == '_' || c == '-';
}

static slice peek_word(slice text)
{
    size_t length = 0;
    while (length < text.length && is_word_character(text.text[length]))
        length++;
    return (slice){text.text, length};
}

static bool is_keyword(slice word, const char *keyword)
{
    return word.length == strlen(keyword) && strncasecmp(word.text, keyword, word.length) == 0;
}

bool is_pattern_name(slice name)
{
    static const char *const keywords[] = {"and", "or", "not", "of", "them", "all", "any"};
    for (size_t i = 0; i < COUNT_OF(keywords); i++) {
        if (is_keyword(name, keywords[i]))
            return false;
    }
    return name.length && !ascii_is_digit(*name.text) && peek_word(name).length == name.length;
}

static bool take_symbol(condition_parser *p, const char *symbol)
{
    bool taken = slice_take(&p->rest, symbol);
    p->rest = slice_trim(p->rest);
    return taken;
}

static bool take_keyword(condition_parser *p, const char *keyword)
{
    slice word = peek_word(p->rest);
    if (!is_keyword(word, keyword))
        return false;
    p->rest = slice_trim(slice_from(p->rest, word.length));
    return true;
}

static bool fail_expecting(const condition_parser *p, const char *expected)
{
    if (p->rest.length == 0)
        return FAIL(p->why,
                    "bad condition: expected %s, but it ends (an unquoted # starts a comment)",
                    expected);
    return FAIL(p->why, "bad condition: expected %s at \"%.*s\"", expected, SLICE_ARGS(p->rest));
}

static bool expect_symbol(condition_parser *p, const char *symbol)
{
    if (!take_symbol(p, symbol))
        return fail_expecting(p, symbol);
    return true;
}

static bool take_count(condition_parser *p, uint32_t *count)
{
    uint64_t number;
    if (!slice_take_number(&p->rest, &number) || number > LARGEST_COUNT)
        return fail_expecting(p, "a number of at most a billion");
    p->rest = slice_trim(p->rest);
    *count = (uint32_t)number;
    return true;
}

static uint32_t use_pattern(condition_parser *p, named_pattern *used)
{
    used->is_used = true;
    return condition_term(p->b, used->first_pattern, used->span, 0);
}

/* Takes a name and sets `chosen` for its pattern. With a *, it chooses all that start with it. */
static bool take_names(condition_parser *p, bool may_be_prefix, bool *chosen)
{
    take_symbol(p, "$");
    slice word = peek_word(p->rest);
    if (!is_pattern_name(word))
        return fail_expecting(p, "a pattern's name");
    p->rest = slice_trim(slice_from(p->rest, word.length));
    bool is_prefix = may_be_prefix && take_symbol(p, "*");
    bool found = false;
    for (size_t i = 0; i < p->count; i++) {
        slice name = p->patterns[i].name;
        if (is_prefix)
            name.length = MIN(name.length, word.length);
        if (slices_are_equal(name, word)) {
            chosen[i] = true;
            found = true;
        }
    }
    if (!found)
        return FAIL(p->why, "bad condition: there is no pattern \"%.*s\"", SLICE_ARGS(word));
    return true;
}

static node_list terms_of(condition_parser *p, const bool *chosen)
{
    node_list terms = {0};
    for (size_t i = 0; i < p->count; i++) {
        if (!chosen || chosen[i])
            condition_list_add(p->b, &terms, use_pattern(p, &p->patterns[i]));
    }
    return terms;
}

/* Takes a list such as (a, b*). */
static bool take_name_list(condition_parser *p, bool *chosen)
{
    if (!take_symbol(p, "("))
        return fail_expecting(p, "\"them\" or a list such as (a, b)");
    do {
        if (!take_names(p, true, chosen))
            return false;
    } while (take_symbol(p, ","));
    return expect_symbol(p, ")");
}

/* Parses a term such as "2 of them" or "any of (a, b)". */
static bool parse_quorum(condition_parser *p, uint32_t *root)
{
    uint32_t needed = 1;
    bool all = take_keyword(p, "all");
    if (!all && !take_keyword(p, "any") && !take_count(p, &needed))
        return false;
    if (!take_keyword(p, "of"))
        return fail_expecting(p, "\"of\"");
    bool chosen[SIGNATURE_MAX_PATTERNS] = {false};
    bool them = take_keyword(p, "them");
    if (!them && !take_name_list(p, chosen))
        return false;
    node_list terms = terms_of(p, them ? NULL : chosen);
    if (!all && (needed == 0 || needed > terms.count))
        return FAIL(p->why, "bad condition: it asks for %u of %u patterns", needed, terms.count);
    *root = condition_group(p->b, all ? NODE_AND : NODE_AT_LEAST, needed, &terms);
    return true;
}

static bool parse_comparison(condition_parser *p, bool is_required, uint32_t *root)
{
    static const struct {
        const char *symbol;
        node_kind kind;
        int adjustment;
        bool negated;
    } comparisons[] = {
        {">=", NODE_MORE, -1, false}, {"<=", NODE_FEWER, 1, false}, {"!=", NODE_EQUAL, 0, true},
        {"==", NODE_EQUAL, 0, false}, {"=", NODE_EQUAL, 0, false},  {">", NODE_MORE, 0, false},
        {"<", NODE_FEWER, 0, false},
    };
    for (size_t i = 0; i < COUNT_OF(comparisons); i++) {
        uint32_t count;
        if (!take_symbol(p, comparisons[i].symbol))
            continue;
        if (!take_count(p, &count))
            return false;
        if (count == 0 && comparisons[i].adjustment < 0)
            return FAIL(p->why, "bad condition: a count is always >= 0");
        *root = condition_wrap(p->b, comparisons[i].kind,
                               count + (uint32_t)comparisons[i].adjustment, *root);
        if (comparisons[i].negated)
            *root = condition_wrap(p->b, NODE_NOT, 0, *root);
        return true;
    }
    if (is_required)
        return fail_expecting(p, "a comparison such as >= 2");
    return true;
}

static bool parse_term(condition_parser *p, uint32_t *root)
{
    bool chosen[SIGNATURE_MAX_PATTERNS] = {false};
    slice start = p->rest;
    bool is_call = take_keyword(p, "count") && take_symbol(p, "(");
    if (!is_call)
        p->rest = start;
    bool is_count = is_call || take_symbol(p, "#");
    if (!take_names(p, false, chosen))
        return false;
    if (is_call && !expect_symbol(p, ")"))
        return false;
    *root = terms_of(p, chosen).first;
    return parse_comparison(p, is_count, root);
}

static bool parse_chain(condition_parser *p, node_kind kind, uint32_t *root);

static bool starts_quorum(slice word)
{
    if (word.length && ascii_is_digit(*word.text))
        return true;
    return is_keyword(word, "all") || is_keyword(word, "any");
}

static bool parse_single(condition_parser *p, uint32_t *root)
{
    if (++p->depth > CONDITION_MAX_DEPTH)
        return FAIL(p->why, "the condition is nested more than %d deep", CONDITION_MAX_DEPTH);
    slice word = peek_word(p->rest);
    bool parsed;
    if (take_keyword(p, "not")) {
        parsed = parse_single(p, root);
        if (parsed)
            *root = condition_wrap(p->b, NODE_NOT, 0, *root);
    } else if (take_symbol(p, "(")) {
        parsed = parse_chain(p, NODE_OR, root) && expect_symbol(p, ")");
    } else if (starts_quorum(word)) {
        parsed = parse_quorum(p, root);
    } else {
        parsed = parse_term(p, root);
    }
    p->depth--;
    return parsed;
}

static bool parse_chain(condition_parser *p, node_kind kind, uint32_t *root)
{
    node_list operands = {0};
    do {
        /* "and" binds more tightly, so each operand of "or" is a chain of "and". */
        bool parsed = kind == NODE_OR ? parse_chain(p, NODE_AND, root) : parse_single(p, root);
        if (!parsed)
            return false;
        condition_list_add(p->b, &operands, *root);
        if (operands.count > 4 * SIGNATURE_MAX_PATTERNS)
            return FAIL(p->why, "the condition joins more than %d terms",
                        4 * SIGNATURE_MAX_PATTERNS);
    } while (take_keyword(p, kind == NODE_OR ? "or" : "and"));
    *root = condition_group(p->b, kind, 0, &operands);
    return true;
}

bool parse_yaml_condition(builder *b, slice text, named_pattern *patterns, size_t count,
                          uint32_t *root, problem *why)
{
    condition_parser p = {b, slice_trim(text), patterns, count, 0, why};
    why->message[0] = '\0';
    if (!parse_chain(&p, NODE_OR, root))
        return false;
    if (p.rest.length)
        return fail_expecting(&p, "\"and\" or \"or\"");
    return true;
}
