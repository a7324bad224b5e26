#include "engine/compile/regex_literal.h"

#include "engine/search/regex_syntax.h"

size_t shortest_literal(const regex_literals *literals)
{
    size_t shortest = REGEX_LITERAL_MAX;
    for (size_t i = 0; i < literals->count; i++)
        shortest = MIN(shortest, literals->items[i].length);
    return shortest;
}

/* What does not fit is dropped. That is safe, since a prefix of a required text is required too. */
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
        if (rest.length == 0)
            return false;
        int item = take_regex_item(&rest, &depth);
        if (item < 0)
            return false;
        lengthen(&choices->items[choices->count - 1], &(uint8_t){(uint8_t)item}, 1);
    }
    *text = rest;
    return true;
}

/* Joins each text of `run` to each of `choices`. If that gives too many, returns just `choices`. */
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
            item = take_regex_item(&expression, &depth);
            next = (regex_literals){{{{(uint8_t)item}, 1}}, 1};
        }
        if (item == NOT_UNDERSTOOD)
            return nothing;
        bool is_optional = starts_with_one_of(expression, "?*{");
        bool is_required = depth <= 0 && !is_optional;
        if (item != NOT_LITERAL && is_required)
            run = followed_by(&run, &next);
        else
            run = nothing;
        if (shortest_literal(&run) > shortest_literal(&best))
            best = run;
    }
    return best;
}
