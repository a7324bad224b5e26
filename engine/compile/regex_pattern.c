#include "engine/compile/regex_pattern.h"

#include "engine/compile/conditions.h"
#include "engine/compile/pattern_writer.h"
#include "engine/compile/regex_literal.h"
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

uint32_t regex_add_guard(builder *b, slice expression)
{
    regex_literals literals = required_literals(expression);
    if (shortest_literal(&literals) < 2)
        return 0;
    uint32_t index = builder_next_pattern(b);
    pattern_writer w;
    pattern_begin(&w, b, (pattern_modifiers){.nocase = true});
    if (literals.count > 1)
        pattern_open_choice(&w, false);
    for (size_t i = 0; i < literals.count; i++) {
        if (i > 0)
            pattern_next_alternative(&w);
        pattern_add_literal(&w, literals.items[i].bytes, literals.items[i].length);
    }
    if (literals.count > 1)
        pattern_close_choice(&w);
    if (!pattern_end(&w, slice_of(""), &(place){0}, &(problem){0}))
        return 0;
    VECTOR_LAST(&b->patterns)->is_helper = true;
    return condition_term(b, index, 1, 0);
}
