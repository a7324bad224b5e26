#include "engine/loaders/yaml/pattern.h"

#include "engine/compile/conditions.h"
#include "engine/compile/regex_pattern.h"
#include "engine/loaders/hex_pattern.h"

/* 128, end-64, entry+4, section2+0 or last_section+0. A bare section means anywhere in it. */
static bool take_position(slice *text, place *at)
{
    uint64_t number = 0;
    *at = (place){.origin = FROM_START};
    if (slice_take(text, "end")) {
        at->origin = FROM_END;
    } else if (slice_take(text, "entry")) {
        at->origin = FROM_ENTRY;
    } else if (slice_take(text, "last_section")) {
        at->origin = FROM_LAST_SECTION;
    } else if (slice_take(text, "section")) {
        if (!slice_take_number(text, &number) || number > UINT16_MAX)
            return false;
        *at = (place){text->length ? FROM_SECTION : WITHIN_SECTION, .section = (uint32_t)number};
    }
    bool backwards = false;
    if (at->origin != FROM_START) {
        if (slice_take(text, "-"))
            backwards = true;
        else if (!slice_take(text, "+"))
            return true;
    }
    if (!take_size(text, &number) || number > INT64_MAX / 2)
        return false;
    at->delta = backwards ? -(int64_t)number : (int64_t)number;
    return true;
}

static bool parse_offset(slice text, place *at)
{
    if (!take_position(&text, at))
        return false;
    if (text.length == 0)
        return at->origin != FROM_END || at->delta < 0;
    place last;
    bool is_range = slice_take(&text, "..") || (at->origin == FROM_START && slice_take(&text, "-"));
    if (!is_range)
        return false;
    if (!take_position(&text, &last) || text.length)
        return false;
    bool has_same_origin = last.origin == at->origin && last.section == at->section;
    if (!has_same_origin || last.delta < at->delta)
        return false;
    at->range = (uint64_t)(last.delta - at->delta);
    return true;
}

static bool load_offset(const document_node *value, place *at, problem *why)
{
    *at = (place){.origin = FROM_ANYWHERE};
    if (!value)
        return true;
    char packed[100];
    size_t length = 0;
    for (size_t i = 0; i < value->value.length && length < sizeof packed; i++) {
        if (!ascii_is_space(value->value.text[i]))
            packed[length++] = (char)ascii_lower((uint8_t)value->value.text[i]);
    }
    if (length < sizeof packed && parse_offset((slice){packed, length}, at))
        return true;
    return FAIL_AT(value, why,
                   "bad offset \"%.*s\"; examples: 128, 0-1024, end-64, entry+0, "
                   "entry..entry+100, section1+16, section1, last_section+0",
                   SLICE_ARGS(value->value));
}

static bool load_flag(const document_node *mapping, const char *key, bool *flag, problem *why)
{
    const document_node *value = document_get(mapping, key);
    if (!value)
        return true;
    return expect_boolean(value, flag, why);
}

static void warn_of_surprises(builder *b, const document_node *value, bool is_regex)
{
    const char *warning = NULL;
    if (value->cut_by_comment)
        warning =
            "the unquoted pattern ends at the #, which starts a comment; put the pattern in quotes";
    else if (value->has_high_escape)
        warning = "in double quotes, \\x80 to \\xff are characters that take two bytes of UTF-8; "
                  "write raw bytes with hex";
    else if (is_regex && memchr(value->value.text, '\b', value->value.length))
        warning = "in double quotes, \\b is a backspace; put a regex in single quotes";
    else if (memmem(value->value.text, value->value.length, "\xC2\xA0", 2))
        warning = "the pattern holds a no-break space, which an ordinary space will not match";
    if (warning)
        builder_report(b, SIGSIFT_WARNING, value->line, value->column, "%s", warning);
}

static bool add_regex(builder *b, slice expression, pattern_modifiers modifiers, const place *at,
                      named_pattern *added, problem *why)
{
    if (modifiers.wide)
        return FAIL(why, "wide does not apply to a regex; write \\x00 after each character");
    uint32_t guard = regex_add_guard(b, expression);
    uint32_t flags = REGEX_COUNT_STARTS | (modifiers.nocase ? REGEX_NOCASE : 0);
    added->first_pattern = builder_next_pattern(b);
    added->span = 1;
    if (!modifiers.fullword || memchr(expression.text, 0, expression.length))
        return regex_add(b, added->name, expression, flags, at, guard, why);
    buffer word = {0};
    bool done = buffer_printf(&word, "(?<![0-9A-Za-z])(?:%s)(?![0-9A-Za-z])", expression.text);
    if (builder_check(b, done))
        done = regex_add(b, added->name, slice_of(buffer_text(&word)), flags, at, guard, why);
    VECTOR_FREE(&word);
    return done;
}

static bool add_bytes(builder *b, const document_node *value, pattern_modifiers modifiers,
                      const place *at, named_pattern *added, problem *why)
{
    pattern_writer w;
    pattern_begin(&w, b, modifiers);
    added->span++;
    if (slice_is(value->key->value, "text"))
        pattern_add_text(&w, value->value);
    else if (!parse_hex_pattern(&w, value->value, HEX_NATIVE, why))
        return false;
    return pattern_end(&w, added->name, at, why);
}

static bool find_body(const document_node *mapping, const document_node **body, problem *why)
{
    *body = NULL;
    EACH_CHILD (value, mapping) {
        slice key = value->key->value;
        if (!slice_is(key, "text") && !slice_is(key, "hex") && !slice_is(key, "regex"))
            continue;
        if (*body)
            return FAIL_AT(
                value->key, why,
                "a pattern has only one of text, hex and regex; list several under patterns");
        *body = value;
    }
    if (!*body)
        return FAIL_AT(mapping, why, "there is nothing to match; give text, hex or regex");
    return true;
}

static bool load_modifiers(const document_node *mapping, pattern_modifiers *modifiers, problem *why)
{
    return load_flag(mapping, "nocase", &modifiers->nocase, why) &&
           load_flag(mapping, "wide", &modifiers->wide, why) &&
           load_flag(mapping, "fullword", &modifiers->fullword, why);
}

bool load_yaml_pattern(builder *b, const document_node *mapping, named_pattern *added, problem *why)
{
    const document_node *body;
    pattern_modifiers modifiers = {0};
    slice text;
    place at;
    if (!find_body(mapping, &body, why))
        return false;
    if (!expect_bytes(body, &text, why))
        return false;
    if (!load_modifiers(mapping, &modifiers, why))
        return false;
    if (!load_offset(document_get(mapping, "offset"), &at, why))
        return false;
    bool narrow = !modifiers.wide;
    if (!load_flag(mapping, "ascii", &narrow, why))
        return false;
    if (!narrow && !modifiers.wide)
        return FAIL_AT(mapping, why, "with ascii: false, a pattern needs wide: true");

    bool is_regex = slice_is(body->key->value, "regex");
    if (!slice_is(body->key->value, "hex"))
        warn_of_surprises(b, body, is_regex);
    document_locate(body, why);
    if (is_regex)
        return add_regex(b, text, modifiers, &at, added, why);
    added->first_pattern = builder_next_pattern(b);
    if (modifiers.wide && !add_bytes(b, body, modifiers, &at, added, why))
        return false;
    if (!narrow)
        return true;
    modifiers.wide = false;
    return add_bytes(b, body, modifiers, &at, added, why);
}
