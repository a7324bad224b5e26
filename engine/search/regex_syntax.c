#include "engine/search/regex_syntax.h"

static bool is_one_of(char c, const char *choices)
{
    return c && strchr(choices, c);
}

bool starts_with_one_of(slice text, const char *choices)
{
    return text.length && is_one_of(*text.text, choices);
}

static char take_char(slice *rest)
{
    if (rest->length == 0)
        return '\0';
    *rest = slice_from(*rest, 1);
    return rest->text[-1];
}

static void skip_any_of(slice *rest, const char *choices)
{
    while (starts_with_one_of(*rest, choices))
        take_char(rest);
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
    if (c == 'n')
        return '\n';
    if (c == 'r')
        return '\r';
    if (c == 't')
        return '\t';
    if (ascii_is_digit(c)) { /* A backreference, or a byte in octal. */
        skip_any_of(rest, "0123456789");
        return NOT_LITERAL;
    }
    if (is_one_of(c, "sSdDwWbBhHvVRAzZ"))
        return NOT_LITERAL;
    if (c == '\0' || ascii_is_alnum(c))
        return NOT_UNDERSTOOD;
    return (uint8_t)c;
}

/* After the opening bracket. */
static int skip_class(slice *rest)
{
    slice_take(rest, "^");
    slice_take(rest, "]");
    for (char c; (c = take_char(rest)) != ']';) {
        bool is_named_class = c == '[' && starts_with_one_of(*rest, ":.=");
        if (!c || is_named_class)
            return NOT_UNDERSTOOD;
        if (c == '\\' && take_escape(rest) == NOT_UNDERSTOOD)
            return NOT_UNDERSTOOD;
    }
    return NOT_LITERAL;
}

/* After the opening parenthesis. Verbs, comments and (?x) change how the rest reads. */
static bool is_ordinary_group(slice rest)
{
    if (!slice_take(&rest, "?"))
        return !slice_take(&rest, "*");
    if (starts_with_one_of(rest, "=!<>")) /* A lookaround, or a named or atomic group. */
        return true;
    if (slice_take(&rest, "P"))
        return starts_with_one_of(rest, "<=");
    skip_any_of(&rest, "ism-");
    return is_one_of(take_char(&rest), ":)");
}

int take_regex_item(slice *rest, int *depth)
{
    char c = take_char(rest);
    *depth += (c == '(') - (c == ')');
    if (c == '\\')
        return take_escape(rest);
    if (c == '[')
        return skip_class(rest);
    if (c == '(')
        return is_ordinary_group(*rest) ? NOT_LITERAL : NOT_UNDERSTOOD;
    if (c == '|' && *depth == 0)
        return NOT_UNDERSTOOD;
    if (c == '{')
        skip_any_of(rest, "0123456789, ");
    return is_one_of(c, "()|.^$*+?{}") ? NOT_LITERAL : (uint8_t)c;
}

static bool is_one_understood_branch(slice rest)
{
    for (int depth = 0; rest.length;) {
        if (take_regex_item(&rest, &depth) == NOT_UNDERSTOOD)
            return false;
    }
    return true;
}

/* Takes a leading group such as (?si). Returns whether it lets a dot match every byte. */
static bool take_options(slice *text)
{
    slice rest = *text;
    bool dot_all = false;
    if (!slice_take(&rest, "(?"))
        return false;
    while (starts_with_one_of(rest, "ism"))
        dot_all |= take_char(&rest) == 's';
    if (!slice_take(&rest, ")"))
        return false;
    *text = rest;
    return dot_all;
}

static bool take_plain_text(slice *text)
{
    size_t length = text->length;
    for (slice rest = *text; rest.length && take_regex_item(&rest, &(int){0}) >= 0;)
        *text = rest;
    return text->length < length;
}

bool append_with_commits(buffer *to, slice expression, bool dot_all)
{
    slice rest = expression;
    dot_all |= take_options(&rest);
    bool goes_on = dot_all && is_one_understood_branch(expression);
    while (goes_on && take_plain_text(&rest)) {
        slice gap = rest;
        if (!slice_take(&rest, ".*"))
            break;
        if (!buffer_append(to, expression.text, expression.length - gap.length))
            return false;
        if (!buffer_printf(to, "(*COMMIT)"))
            return false;
        expression = gap;
        goes_on = slice_take(&rest, "?"); /* A greedy gap tries the last place first. */
    }
    return buffer_append(to, expression.text, expression.length);
}
