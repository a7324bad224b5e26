#include "engine/formats/regex_literal.h"

enum { NOT_LITERAL = -1, NOT_UNDERSTOOD = -2 };

static bool is_one_of(char c, const char *choices)
{
    return c && strchr(choices, c);
}

static char take_char(slice *rest)
{
    if (rest->length == 0)
        return '\0';
    *rest = slice_from(*rest, 1);
    return rest->text[-1];
}

/* After a backslash. */
static int take_escape(slice *rest)
{
    uint8_t byte;
    char c = take_char(rest);
    if (c == 'x' && rest->length >= 2 && hex_decode((slice){rest->text, 2}, &byte)) {
        *rest = slice_from(*rest, 2);
        return byte;
    }
    if (is_one_of(c, "nrt"))
        return c == 'n' ? '\n' : c == 'r' ? '\r' : '\t';
    if (is_one_of(c, "sSdDwWbBhHvVRAzZ"))
        return NOT_LITERAL;
    return c && !ascii_is_alnum(c) ? (uint8_t)c : NOT_UNDERSTOOD;
}

/* After the opening bracket. */
static int skip_class(slice *rest)
{
    slice_take(rest, "^");
    slice_take(rest, "]");
    for (char c; (c = take_char(rest)) != ']';) {
        bool is_named_class = c == '[' && rest->length && is_one_of(*rest->text, ":.=");
        if (!c || is_named_class || (c == '\\' && take_escape(rest) == NOT_UNDERSTOOD))
            return NOT_UNDERSTOOD;
    }
    return NOT_LITERAL;
}

/* After the opening parenthesis. Verbs, comments and (?x) change how the rest reads. */
static bool is_ordinary_group(slice rest)
{
    if (!slice_take(&rest, "?"))
        return !slice_take(&rest, "*");
    if (rest.length && is_one_of(*rest.text, "=!<>"))
        return true;
    while (rest.length && is_one_of(*rest.text, "ism-"))
        take_char(&rest);
    return is_one_of(take_char(&rest), ":)");
}

/* Returns the byte that the next item stands for. */
static int take_item(slice *rest, int *depth)
{
    char c = take_char(rest);
    *depth += (c == '(') - (c == ')');
    if (c == '\\')
        return take_escape(rest);
    if (c == '[')
        return skip_class(rest);
    if ((c == '(' && !is_ordinary_group(*rest)) || (c == '|' && *depth == 0))
        return NOT_UNDERSTOOD;
    while (c == '{' && rest->length && is_one_of(*rest->text, "0123456789, "))
        take_char(rest);
    return is_one_of(c, "()|.^$*+?{}") ? NOT_LITERAL : (uint8_t)c;
}

size_t shortest_literal(const regex_literals *literals)
{
    size_t shortest = REGEX_LITERAL_MAX;
    for (size_t i = 0; i < literals->count; i++)
        shortest = MIN(shortest, literals->items[i].length);
    return shortest;
}

/* A literal that is full stays as it is: the start of what must be there must be there too. */
static void lengthen(regex_literal *literal, const uint8_t *bytes, size_t size)
{
    size = MIN(size, REGEX_LITERAL_MAX - literal->length);
    memcpy(literal->bytes + literal->length, bytes, size);
    literal->length += size;
}

/* Takes a group such as (?:cat|dog), if that is what comes next. */
static bool take_plain_group(slice *text, regex_literals *choices)
{
    slice rest = *text;
    if (!slice_take(&rest, "(?:") && !slice_take(&rest, "("))
        return false;
    *choices = (regex_literals){.count = 1};
    for (int depth = 1; !slice_take(&rest, ")");) {
        if (choices->count < REGEX_MAX_LITERALS && slice_take(&rest, "|")) {
            choices->count++;
            continue;
        }
        int item = rest.length ? take_item(&rest, &depth) : NOT_UNDERSTOOD;
        if (item < 0)
            return false;
        lengthen(&choices->items[choices->count - 1], &(uint8_t){(uint8_t)item}, 1);
    }
    *text = rest;
    return true;
}

/* Every text of `run` followed by every one of `choices`; or, if those are too many, just the
 * latter. */
static regex_literals followed_by(const regex_literals *run, const regex_literals *choices)
{
    if (run->count * choices->count > REGEX_MAX_LITERALS)
        return *choices;
    regex_literals product = {.count = run->count * choices->count};
    for (size_t i = 0; i < product.count; i++) {
        const regex_literal *choice = &choices->items[i % choices->count];
        product.items[i] = run->items[i / choices->count];
        lengthen(&product.items[i], choice->bytes, choice->length);
    }
    return product;
}

regex_literals required_literals(slice expression)
{
    const regex_literals nothing = {.count = 1};
    regex_literals best = nothing;
    regex_literals run = nothing;
    for (int depth = 0; expression.length;) {
        regex_literals next;
        int item = 0;
        if (depth > 0 || !take_plain_group(&expression, &next)) {
            item = take_item(&expression, &depth);
            next = (regex_literals){{{{(uint8_t)item}, 1}}, 1};
        }
        if (item == NOT_UNDERSTOOD)
            return nothing;
        bool is_optional = expression.length && is_one_of(*expression.text, "?*{");
        run = item == NOT_LITERAL || depth > 0 || is_optional ? nothing : followed_by(&run, &next);
        if (shortest_literal(&run) > shortest_literal(&best))
            best = run;
    }
    return best;
}
