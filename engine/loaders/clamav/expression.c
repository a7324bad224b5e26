#include "engine/loaders/clamav/expression.h"

#include "engine/compile/conditions.h"

enum { LONGEST_EXPRESSION = 16384, DEEPEST_RECURSION = 1000 };

typedef struct {
    clamav_line *line;
    const subsignature *subs;
    size_t count;
} expression_parser;

/* The index of the first or last of `symbols` outside parentheses, or the text's length. */
static size_t find_outside(slice text, const char *symbols, bool last)
{
    size_t found = text.length;
    int depth = 0;
    for (size_t i = 0; i < text.length; i++) {
        char c = text.text[i];
        depth += (c == '(') - (c == ')');
        if (depth != 0 || !memchr(symbols, c, strlen(symbols)))
            continue;
        found = i;
        if (!last)
            break;
    }
    return found;
}

static bool fail_on(const expression_parser *p, slice text)
{
    return FAIL(&p->line->why, "bad logical expression at \"%.*s\"", SLICE_ARGS(text));
}

static bool parse(const expression_parser *p, slice text, unsigned depth, uint32_t *root);

/* Adds one side of an operator, flattening further uses of the same one. */
static bool add_operands(const expression_parser *p, slice text, char joiner, unsigned depth,
                         node_list *operands)
{
    for (;;) {
        size_t at = find_outside(text, "&|", false);
        bool more = at < text.length && text.text[at] == joiner;
        uint32_t operand = 0;
        if (!parse(p, (slice){text.text, more ? at : text.length}, depth + 1, &operand))
            return false;
        condition_list_add(p->line->b, operands, operand);
        if (!more)
            return true;
        text = slice_from(text, at + 1);
    }
}

static bool split_at(const expression_parser *p, slice text, size_t at, unsigned depth,
                     uint32_t *root)
{
    char joiner = text.text[at];
    node_list operands = {0};
    if (!add_operands(p, (slice){text.text, at}, joiner, depth, &operands))
        return false;
    if (!add_operands(p, slice_from(text, at + 1), joiner, depth, &operands))
        return false;
    *root = condition_group(p->line->b, joiner == '&' ? NODE_AND : NODE_OR, 0, &operands);
    return true;
}

static node_kind comparison_of(char symbol)
{
    switch (symbol) {
    case '=':
        return NODE_EQUAL;
    case '>':
        return NODE_MORE;
    default:
        return NODE_FEWER;
    }
}

/* Parses a comparison such as (0|1)>3,2, whose symbol is at `at`. */
static bool parse_count(const expression_parser *p, slice text, size_t at, unsigned depth,
                        uint32_t *root)
{
    builder *b = p->line->b;
    slice number;
    slice distinct_text;
    uint64_t count;
    uint64_t distinct = 0;
    /* An official line has 8==9. ClamAV uses only the last symbol, so 8>=9 means 8=9 too. */
    size_t last_symbol = at;
    while (last_symbol + 1 < text.length && memchr("=<>", text.text[last_symbol + 1], 3))
        last_symbol++;
    slice_cut(slice_from(text, last_symbol + 1), ',', &number, &distinct_text);
    if (!slice_to_number(slice_trim(number), &count) || count > INT32_MAX)
        return fail_on(p, text);
    if (distinct_text.length && !slice_to_number(slice_trim(distinct_text), &distinct))
        return fail_on(p, text);
    if (!parse(p, (slice){text.text, at}, depth + 1, root))
        return false;
    bool is_group = b->nodes.items[*root].kind != NODE_TERM;
    *root = condition_wrap(b, comparison_of(text.text[last_symbol]), (uint32_t)count, *root);
    b->nodes.items[*root].distinct = is_group ? (uint8_t)MIN(distinct, UINT8_MAX) : 0;
    return true;
}

static bool parse(const expression_parser *p, slice text, unsigned depth, uint32_t *root)
{
    text = slice_trim(text);
    if (text.length == 0 || depth > DEEPEST_RECURSION)
        return fail_on(p, text);
    size_t at = find_outside(text, "&|", false);
    if (at < text.length)
        return split_at(p, text, at, depth, root);
    at = find_outside(text, "=<>", false);
    if (at < text.length)
        return parse_count(p, text, at, depth, root);
    if (text.length > 2 && text.text[0] == '(' && text.text[text.length - 1] == ')') {
        slice inner = {text.text + 1, text.length - 2};
        at = find_outside(inner, "&|", true);
        if (at < inner.length)
            return split_at(p, inner, at, depth, root);
        return parse(p, inner, depth + 1, root);
    }
    uint64_t index;
    if (!slice_to_number(text, &index))
        return fail_on(p, text);
    if (index >= p->count)
        return FAIL(&p->line->why, "the expression refers to subsignature %lu, which is missing",
                    index);
    *root = condition_term(p->line->b, p->subs[index].first_pattern, p->subs[index].span,
                           (unsigned)index);
    return true;
}

bool parse_clamav_expression(clamav_line *line, slice text, const subsignature *subs, size_t count,
                             uint32_t *root)
{
    if (text.length > LONGEST_EXPRESSION)
        return FAIL(&line->why, "the expression is longer than %d bytes", LONGEST_EXPRESSION);
    return parse(&(expression_parser){line, subs, count}, text, 0, root);
}
