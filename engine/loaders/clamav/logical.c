#include "engine/loaders/clamav/logical.h"

#include <stdio.h>

#include "engine/compile/regex_pattern.h"
#include "engine/loaders/clamav/expression.h"
#include "engine/loaders/clamav/number_test.h"

static bool parse_intermediates(clamav_line *line, slice value)
{
    slice names[FILTER_MAX_PARENTS];
    size_t count = slice_split(value, '>', names, COUNT_OF(names));
    for (size_t i = 0; i < count; i++) {
        if (!require_parent(line, count - 1 - i, names[i], PARENT_SOME))
            return false;
    }
    return true;
}

static bool parse_range(clamav_line *line, slice value, range *into)
{
    slice least;
    slice most;
    slice_cut(value, '-', &least, &most);
    if (!slice_to_number(least, &into->least) || !slice_to_number(most, &into->most))
        return FAIL(&line->why, "bad range \"%.*s\"", SLICE_ARGS(value));
    return true;
}

static bool parse_engine(clamav_line *line, slice value)
{
    slice least;
    slice most;
    if (!slice_cut(value, '-', &least, &most))
        return FAIL(&line->why, "Engine needs a range");
    return parse_levels(line, least, most);
}

static bool parse_attribute(clamav_line *line, slice key, slice value)
{
    filter *only = &line->draft.only;

    if (slice_is(key, "Target"))
        return parse_target(line, value);
    if (slice_is(key, "Engine"))
        return parse_engine(line, value);
    if (slice_is(key, "FileSize"))
        return parse_range(line, value, &only->size);
    if (slice_is(key, "EntryPoint"))
        return parse_range(line, value, &only->entry_point);
    if (slice_is(key, "NumberOfSections"))
        return parse_range(line, value, &only->section_count);
    if (slice_is(key, "Container"))
        return require_parent(line, 0, value, PARENT_NONE);
    if (slice_is(key, "Intermediates"))
        return parse_intermediates(line, value);
    if (slice_take(&key, "IconGroup"))
        return lacks(line, "needs icon matching");
    if (!slice_is(key, "HandlerType"))
        return lacks(line, "unknown attribute");
    /* clamscan scans the file again as that type, where the line matches again and is a hit. */
    line->draft.further_kinds = kinds_of_clamav_type(value);
    return true;
}

static bool parse_attributes(clamav_line *line, slice text)
{
    while (text.length) {
        slice key;
        slice value;
        slice_cut(text, ',', &key, &text);
        if (!slice_cut(key, ':', &key, &value))
            return FAIL(&line->why, "bad attribute \"%.*s\"", SLICE_ARGS(key));
        if (!parse_attribute(line, slice_trim(key), slice_trim(value)))
            return false;
    }
    if (!line->draft.kinds)
        return FAIL(&line->why, "the Target attribute is missing");
    return true;
}

/* Splits off the next subsignature. A ; between two unescaped slashes is part of a regex. */
static slice take_subsignature(slice *rest)
{
    bool in_regex = false;
    size_t length = 0;
    for (char previous = '\0'; length < rest->length; length++) {
        char c = rest->text[length];
        if (c == ';' && !in_regex)
            break;
        if (c == '/' && previous != '\\')
            in_regex = !in_regex;
        previous = c;
    }
    slice taken = {rest->text, length};
    *rest = slice_from(*rest, MIN(length + 1, rest->length));
    return slice_trim(taken);
}

/* Splits off "Offset:", if it is there. */
static bool take_offset(clamav_line *line, slice *text, place *at)
{
    slice offset;
    slice rest;
    bool has_colon = slice_cut(*text, ':', &offset, &rest);
    if (!has_colon || slice_starts_with(rest, ":")) /* Two colons start the flags instead. */
        return parse_clamav_offset(line, slice_of("*"), at);
    *text = rest;
    return parse_clamav_offset(line, offset, at);
}

static bool parse_regex_flags(clamav_line *line, slice letters, uint32_t *flags)
{
    static const uint32_t by_letter[] = {
        ['i'] = REGEX_NOCASE,   ['s'] = REGEX_DOT_ALL,        ['m'] = REGEX_MULTILINE,
        ['x'] = REGEX_EXTENDED, ['A'] = REGEX_ANCHORED,       ['E'] = REGEX_DOLLAR_AT_END,
        ['U'] = REGEX_UNGREEDY, ['g'] = REGEX_COUNT_DISJOINT, ['r'] = REGEX_ROLLING,
        ['e'] = REGEX_ENCLOSED,
    };
    for (size_t i = 0; i < letters.length; i++) {
        uint8_t letter = (uint8_t)letters.text[i];
        if (letter == ':')
            continue;
        if (letter >= COUNT_OF(by_letter) || !by_letter[letter])
            return FAIL(&line->why, "unknown regex flags \"%.*s\"", SLICE_ARGS(letters));
        *flags |= by_letter[letter];
    }
    return true;
}

/* [Offset:]Trigger/Regex/[flags] */
static bool add_regex(clamav_line *line, slice name, slice text, const subsignature *earlier,
                      size_t count)
{
    slice trigger;
    slice rest;
    slice_cut(text, '/', &trigger, &rest);
    const char *closing = memrchr(rest.text, '/', rest.length);
    if (!closing)
        return FAIL(&line->why, "the regex has no closing /");
    slice expression = {rest.text, (size_t)(closing - rest.text)};
    place at;
    uint32_t flags = 0;
    uint32_t guard;
    if (!take_offset(line, &trigger, &at))
        return false;
    if (at.origin == AT_VERSION_KEY)
        return FAIL(&line->why, "a regex cannot have the offset VI");
    if (!parse_regex_flags(line, slice_from(rest, expression.length + 1), &flags))
        return false;
    if (!parse_clamav_expression(line, trigger, earlier, count, &guard))
        return false;
    return regex_add(line->b, name, expression, flags, &at, guard, &line->why);
}

/* [Offset:]Hex[::flags] */
static bool add_hex(clamav_line *line, slice name, slice text, bool is_counted)
{
    place at;
    slice flags;
    if (!take_offset(line, &text, &at))
        return false;
    slice_cut(text, ':', &text, &flags);
    /* An official line has AA::i*BB::i. Of that, ClamAV takes only AA, without any flags. */
    if (flags.length && memmem(flags.text + 1, flags.length - 1, "::", 2))
        flags.length = 0;
    pattern_modifiers modifiers = {.cut_at_every_gap = is_counted};
    bool narrow = false;
    for (size_t i = 0; i < flags.length; i++) {
        char letter = flags.text[i];
        if (!letter || !strchr(":iwaf", letter))
            return FAIL(&line->why, "unknown subsignature flags \"%.*s\"", SLICE_ARGS(flags));
        modifiers.nocase |= letter == 'i';
        modifiers.wide |= letter == 'w';
        modifiers.fullword |= letter == 'f';
        narrow |= letter == 'a';
    }
    if (!add_clamav_pattern(line, name, text, modifiers, &at))
        return false;
    bool both = narrow && modifiers.wide;
    if (!both)
        return true;
    modifiers.wide = false;
    return add_clamav_pattern(line, name, text, modifiers, &at);
}

static bool has_char(slice text, char wanted)
{
    return memchr(text.text, wanted, text.length) != NULL;
}

static bool add_hex_or_regex(clamav_line *line, slice name, slice text, const subsignature *earlier,
                             size_t count, bool is_counted)
{
    if (has_char(text, '/'))
        return add_regex(line, name, text, earlier, count);
    if (has_char(text, '#')) {
        if (slice_starts_with(text, "fuzzy_img"))
            return lacks(line, "needs image hashes");
        return add_number_test(line, name, text, earlier, count);
    }
    if (has_char(text, '$'))
        return lacks(line, "needs macro groups");
    return add_hex(line, name, text, is_counted);
}

static bool add_subsignature(clamav_line *line, slice text, subsignature *subs, size_t index,
                             bool is_counted)
{
    char name[8];
    snprintf(name, sizeof name, "%u", (uint8_t)index);
    uint32_t first = builder_next_pattern(line->b);
    if (!add_hex_or_regex(line, slice_of(name), text, subs, index, is_counted))
        return false;
    subs[index] = (subsignature){first, builder_next_pattern(line->b) - first};
    return true;
}

bool load_logical_line(clamav_line *line, slice text)
{
    slice fields[4];
    if (slice_split(text, ';', fields, 4) < 4)
        return FAIL(&line->why, "expected Name;Attributes;Expression;Subsignature");
    line->draft.name = slice_trim(fields[0]);
    if (!check_name(line->draft.name, &line->why))
        return false;
    if (!parse_attributes(line, fields[1]))
        return false;

    slice expression = fields[2];
    bool is_counted =
        has_char(expression, '>') || has_char(expression, '<') || has_char(expression, '=');
    subsignature subs[CLAMAV_MAX_SUBSIGNATURES];
    size_t count = 0;
    for (slice rest = fields[3]; rest.length; count++) {
        if (count == CLAMAV_MAX_SUBSIGNATURES)
            return FAIL(&line->why, "more than %d subsignatures", CLAMAV_MAX_SUBSIGNATURES);
        if (!add_subsignature(line, take_subsignature(&rest), subs, count, is_counted))
            return false;
    }
    if (!parse_clamav_expression(line, expression, subs, count, &line->draft.condition))
        return false;
    return builder_end_signature(line->b, &line->draft, &line->why);
}
