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

regex_literal required_literal(slice expression)
{
    regex_literal best = {0};
    regex_literal run = {0};
    for (int depth = 0; expression.length;) {
        int item = take_item(&expression, &depth);
        if (item == NOT_UNDERSTOOD)
            return (regex_literal){0};
        bool is_optional = expression.length && is_one_of(*expression.text, "?*{");
        if (item == NOT_LITERAL || depth > 0 || is_optional)
            run.length = 0;
        else if (run.length < REGEX_LITERAL_MAX)
            run.bytes[run.length++] = (uint8_t)item;
        if (run.length > best.length)
            best = run;
    }
    return best;
}
