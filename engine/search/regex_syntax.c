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
    while (ascii_is_digit(c) && starts_with_one_of(*rest, "0123456789"))
        take_char(rest);
    if (ascii_is_digit(c) || is_one_of(c, "sSdDwWbBhHvVRAzZ"))
        return NOT_LITERAL;
    return c && !ascii_is_alnum(c) ? (uint8_t)c : NOT_UNDERSTOOD;
}

/* After the opening bracket. */
static int skip_class(slice *rest)
{
    slice_take(rest, "^");
    slice_take(rest, "]");
    for (char c; (c = take_char(rest)) != ']';) {
        bool is_named_class = c == '[' && starts_with_one_of(*rest, ":.=");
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
    if (starts_with_one_of(rest, "=!<>") || slice_take(&rest, "P<") || slice_take(&rest, "P="))
        return true;
    while (starts_with_one_of(rest, "ism-"))
        take_char(&rest);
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
    if ((c == '(' && !is_ordinary_group(*rest)) || (c == '|' && *depth == 0))
        return NOT_UNDERSTOOD;
    while (c == '{' && starts_with_one_of(*rest, "0123456789, "))
        take_char(rest);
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
        if (!buffer_append(to, expression.text, expression.length - gap.length) ||
            !buffer_printf(to, "(*COMMIT)"))
            return false;
        expression = gap;
        goes_on = slice_take(&rest, "?"); /* A greedy gap tries the last place first. */
    }
    return buffer_append(to, expression.text, expression.length);
}
