#include "engine/loaders/clamav/number_test.h"

#include <errno.h>
#include <stdio.h>

#include "engine/compile/conditions.h"
#include "engine/search/number_test.h"

/* In decimal or with 0x, perhaps negative. */
static bool parse_integer(slice text, int64_t *value)
{
    char copy[32];
    char *end;
    snprintf(copy, sizeof copy, "%.*s", SLICE_ARGS(text));
    errno = 0;
    *value = strtoll(copy, &end, 0);
    return text.length && end == copy + text.length && errno == 0;
}

static bool parse_distance(slice text, number_test *test)
{
    bool is_backwards = slice_take(&text, "<<");
    if ((!is_backwards && !slice_take(&text, ">>")) || !parse_integer(text, &test->distance) ||
        test->distance < 0)
        return false;
    test->distance = is_backwards ? -test->distance : test->distance;
    return true;
}

static bool parse_options(slice text, number_test *test)
{
    static const char forms[] = {[NUMBER_IN_BINARY] = 'i',
                                 [NUMBER_IN_DECIMAL] = 'd',
                                 [NUMBER_IN_HEX] = 'h',
                                 [NUMBER_IN_EITHER] = 'a'};
    const char *form = NULL;
    for (; text.length && ascii_is_letter(*text.text); text = slice_from(text, 1)) {
        const char *named = memchr(forms, *text.text, sizeof forms);
        if (named ? form != NULL : !strchr("lbe", *text.text))
            return false;
        form = named ? named : form;
        test->is_little_endian |= *text.text == 'l';
        test->is_exact |= *text.text == 'e';
    }
    int64_t length;
    if (!form || !parse_integer(text, &length) || length < 1 || length > LONGEST_TESTED_NUMBER)
        return false;
    test->form = (uint8_t)(form - forms);
    test->length = (uint32_t)length;
    return test->form != NUMBER_IN_BINARY || (length <= 8 && (length & (length - 1)) == 0);
}

static bool narrow_bounds(slice text, number_test *test)
{
    int64_t value;
    int relation = text.length ? (uint8_t)*text.text : 0;
    if (!relation || !strchr("<>=", relation) || !parse_integer(slice_from(text, 1), &value) ||
        value == (relation == '<' ? INT64_MIN : INT64_MAX))
        return false;
    if (relation != '<')
        test->least = MAX(test->least, value + (relation == '>'));
    if (relation != '>')
        test->most = MIN(test->most, value - (relation == '<'));
    return true;
}

static bool parse_test(slice text, uint64_t *after, number_test *test)
{
    slice fields[3];
    slice second;
    *test = (number_test){.least = INT64_MIN, .most = INT64_MAX};
    if (!slice_take_number(&text, after) || !slice_take(&text, "(") || !text.length ||
        text.text[--text.length] != ')' ||
        slice_split(text, '#', fields, COUNT_OF(fields)) != COUNT_OF(fields))
        return false;
    bool has_second = slice_cut(fields[2], ',', &fields[2], &second);
    return parse_distance(fields[0], test) && parse_options(fields[1], test) &&
           narrow_bounds(fields[2], test) && (!has_second || narrow_bounds(second, test));
}

bool add_number_test(clamav_line *line, slice name, slice text, const subsignature *earlier,
                     size_t count)
{
    builder *b = line->b;
    uint64_t after;
    number_test test;
    if (!parse_test(text, &after, &test))
        return FAIL(&line->why, "bad byte comparison \"%.*s\"", SLICE_ARGS(text));
    if (after >= count)
        return FAIL(&line->why, "a byte comparison must refer to an earlier subsignature");
    pattern added = {.first_part = (uint32_t)b->parts.count, .is_number_test = true};
    added.guard = condition_term(b, earlier[after].first_pattern, earlier[after].span, 0);
    added.name = builder_add_string(b, name);
    added.regex = builder_add_bytes(b, &test, sizeof test);
    (void)BUILDER_ADD(b, patterns, added);
    return true;
}
