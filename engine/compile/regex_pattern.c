#include "engine/compile/regex_pattern.h"

#include "engine/search/regex.h"

bool regex_add(builder *b, slice name, slice expression, uint32_t flags, const place *at,
               uint32_t guard, problem *why)
{
    if (expression.length == 0 || memchr(expression.text, 0, expression.length))
        return FAIL(why, "a regular expression may not be empty or hold a raw NUL; write \\x00");
    regex_check checked = regex_check_syntax(expression, flags, why);
    builder_check(b, checked != REGEX_OUT_OF_MEMORY);
    if (checked != REGEX_VALID)
        return false;
    pattern added = {
        .place = builder_add_place(b, at),
        .first_part = (uint32_t)b->parts.count,
        .regex_flags = flags,
        .guard = guard,
    };
    added.name = builder_add_string(b, name);
    added.regex = builder_add_string(b, expression);
    (void)BUILDER_ADD(b, patterns, added);
    return true;
}
