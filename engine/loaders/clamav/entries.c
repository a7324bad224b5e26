#include "engine/loaders/clamav/entries.h"

#include "engine/compile/conditions.h"
#include "engine/compile/regex_pattern.h"

/* A star, a number, or two. As in ClamAV, a range that ends at 0 has no end. */
static bool parse_bounds(clamav_line *line, const char *what, slice text, range *into)
{
    slice least;
    slice most;
    if (slice_is(text, "*"))
        return true;
    if (!slice_cut(text, '-', &least, &most))
        most = least;
    if (!slice_to_number(least, &into->least) || !slice_to_number(most, &into->most))
        return FAIL(&line->why, "bad %s \"%.*s\"", what, SLICE_ARGS(text));
    into->most = into->most == 0 && into->least > 0 ? UNBOUNDED : into->most;
    return true;
}

static bool parse_checksum(clamav_line *line, slice text, range *into)
{
    uint64_t value = 0;
    for (size_t i = 0; i < text.length && !slice_is(text, "*"); i++) {
        if (i == 8 || hex_value(text.text[i]) < 0)
            return FAIL(&line->why, "bad CRC \"%.*s\"", SLICE_ARGS(text));
        value = value << 4 | (unsigned)hex_value(text.text[i]);
    }
    *into = value ? (range){value, value} : ANY_RANGE;
    return true;
}

/* In POSIX, a backslash is itself within brackets, and before a letter it means nothing. */
static bool translate_regex(slice posix, buffer *pcre)
{
    size_t brackets = SIZE_MAX; /* Where the contents of the open ones start. */
    bool has_memory = true;
    for (size_t at = 0; at < posix.length; at++) {
        slice rest = slice_from(posix, at);
        const uint8_t *class_end = slice_starts_with(rest, "[:")
                                       ? find_bytes((const uint8_t *)rest.text, rest.length, ":]")
                                       : NULL;
        bool is_escape = *rest.text == '\\' && rest.length > 1;
        slice copied = {rest.text, 1};
        if (brackets == SIZE_MAX && is_escape) {
            copied =
                ascii_is_alnum(rest.text[1]) ? (slice){rest.text + 1, 1} : (slice){rest.text, 2};
            at++;
        } else if (brackets == SIZE_MAX && *rest.text == '[') {
            brackets = at + 1 + slice_starts_with(rest, "[^");
        } else if (brackets != SIZE_MAX && class_end) {
            copied.length = (size_t)((const char *)class_end - rest.text) + 2;
            at += copied.length - 1;
        } else if (is_escape) {
            copied = BYTES("\\\\");
        } else if (*rest.text == ']' && at > brackets) {
            brackets = SIZE_MAX;
        }
        has_memory &= buffer_printf(pcre, "%.*s", (int)copied.length, copied.text);
    }
    return has_memory;
}

static bool add_name_regex(clamav_line *line, slice posix)
{
    builder *b = line->b;
    uint32_t flags =
        REGEX_DOT_ALL | REGEX_DOLLAR_AT_END | (slice_take(&posix, "(?i)") ? REGEX_NOCASE : 0);
    buffer pcre = {0};
    builder_check(b, translate_regex(slice_is(posix, "*") ? slice_of("^") : posix, &pcre));
    slice expression = slice_of(buffer_text(&pcre));
    uint32_t guard = regex_add_guard(b, expression);
    uint32_t index = builder_next_pattern(b);
    bool is_added = regex_add(b, slice_of(""), expression, flags, &(place){0}, guard, &line->why);
    VECTOR_FREE(&pcre);
    line->draft.kinds = KIND_BIT(KIND_NAME);
    line->draft.condition = condition_term(b, index, 1, 0);
    return is_added && builder_end_signature(b, &line->draft, &line->why);
}

enum {
    NAME,
    TYPE,
    CONTAINER_SIZE,
    REGEX,
    PACKED_SIZE,
    SIZE,
    ENCRYPTED,
    POSITION,
    CRC,
    UNUSED,
    LEAST_LEVEL,
    MOST_LEVEL,
    FIELDS
};

static bool add_entry_signature(clamav_line *line, const slice *field)
{
    filter *only = &line->draft.only;
    line->draft.name = field[NAME];
    return parse_levels(line, field[LEAST_LEVEL], field[MOST_LEVEL]) &&
           check_name(field[NAME], &line->why) &&
           (slice_is(field[TYPE], "*") || require_parent(line, 0, field[TYPE], PARENT_ANY)) &&
           parse_bounds(line, "container size", field[CONTAINER_SIZE], &only->container_size) &&
           parse_bounds(line, "packed size", field[PACKED_SIZE], &only->packed_size) &&
           parse_bounds(line, "size", field[SIZE], &only->size) &&
           parse_bounds(line, "encryption flag", field[ENCRYPTED], &only->encryption) &&
           parse_bounds(line, "position", field[POSITION], &only->position) &&
           parse_checksum(line, field[CRC], &only->crc) && add_name_regex(line, field[REGEX]);
}

bool load_entry_line(clamav_line *line, slice text)
{
    slice field[FIELDS];
    slice untrimmed[FIELDS];
    if (split_fields(text, field, FIELDS) <= UNUSED)
        return FAIL(
            &line->why,
            "expected Name:Container:ContainerSize:Regex:PackedSize:Size:Encrypted:Position:CRC:*");
    slice_split(text, ':', untrimmed, FIELDS);
    field[REGEX] = untrimmed[REGEX];
    return add_entry_signature(line, field);
}

static bool load_old_line(clamav_line *line, slice text, const char *type)
{
    slice old[9];
    if (split_fields(text, old, COUNT_OF(old)) < COUNT_OF(old))
        return FAIL(&line->why,
                    "expected Name:Encrypted:Regex:Size:PackedSize:CRC:Method:Position:Depth");
    slice none = slice_of("");
    slice field[FIELDS] = {old[0], slice_of(type), slice_of("*"), old[2], old[4], old[3],
                           old[1], old[7],         old[5],        none,   none,   none};
    return add_entry_signature(line, field);
}

bool load_zip_entry_line(clamav_line *line, slice text)
{
    return load_old_line(line, text, "ZIP");
}

bool load_rar_entry_line(clamav_line *line, slice text)
{
    return load_old_line(line, text, "RAR");
}
