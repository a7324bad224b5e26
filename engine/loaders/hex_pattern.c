#include "engine/loaders/hex_pattern.h"

typedef struct {
    pattern_writer *out;
    slice whole;
    slice rest;
    hex_dialect dialect;
    problem *why;
} hex_parser;

static bool fail_here(const hex_parser *p, const char *cause)
{
    return FAIL(p->why, "bad hex pattern, at character %zu: %s",
                p->whole.length - p->rest.length + 1, cause);
}

static void skip_spaces(hex_parser *p)
{
    while (p->rest.length && ascii_is_space(*p->rest.text))
        p->rest = slice_from(p->rest, 1);
}

static bool is_nibble(char digit)
{
    return digit == '?' || hex_value(digit) >= 0;
}

/* A letter after one hex digit is most likely a typing error; anything else ends the byte early. */
static bool fail_after_lone_digit(hex_parser *p)
{
    slice next = slice_from(p->rest, 1);
    if (next.length && (ascii_is_letter(*next.text) || (uint8_t)*next.text >= 0x80)) {
        p->rest = next;
        return fail_here(p, "not a hex digit");
    }
    return fail_here(p, "odd number of hex digits; each byte needs two");
}

static bool parse_bytes(hex_parser *p)
{
    uint8_t run[256];
    size_t count = 0;
    const char *digits = p->rest.text;
    for (; count < sizeof run && 2 * count + 1 < p->rest.length; count++) {
        if (!hex_decode((slice){digits + 2 * count, 2}, &run[count]))
            break;
    }
    if (count) {
        pattern_add_literal(p->out, run, count);
        p->rest = slice_from(p->rest, 2 * count);
        return true;
    }
    if (!is_nibble(digits[0]))
        return fail_here(p, "not a hex digit");
    if (p->rest.length < 2 || !is_nibble(digits[1]))
        return fail_after_lone_digit(p);
    int high = hex_value(digits[0]);
    int low = hex_value(digits[1]);
    pattern_add_byte(p->out, (uint8_t)(MAX(high, 0) << 4 | MAX(low, 0)),
                     (high < 0 ? 0 : 0xF0) | (low < 0 ? 0 : 0x0F));
    p->rest = slice_from(p->rest, 2);
    return true;
}

/* After the opening bracket: n, n-m, -m, n- or just -. */
static bool parse_gap(hex_parser *p, const char *closing)
{
    range gap = {0, UNBOUNDED};
    skip_spaces(p);
    bool has_least = slice_take_number(&p->rest, &gap.least);
    skip_spaces(p);
    bool has_dash = slice_take(&p->rest, "-");
    skip_spaces(p);
    if (has_dash)
        slice_take_number(&p->rest, &gap.most);
    else
        gap.most = gap.least;
    skip_spaces(p);
    bool is_empty = !has_least && !has_dash;
    if (is_empty || !slice_take(&p->rest, closing))
        return fail_here(p, "a gap must hold a length or a range, such as 4 or 2-8");
    if (gap.most == 0 && *closing == '}')
        gap.most = UNBOUNDED; /* To ClamAV, an upper bound of 0 means none. */
    if (gap.least > gap.most)
        return fail_here(p, "the gap's lower bound is above its upper bound");
    pattern_add_gap(p->out, gap);
    return true;
}

static void add_line_end(pattern_writer *w)
{
    byte_set line_feed = set_of("\n");
    pattern_open_choice(w, false);
    pattern_add_set(w, OP_AHEAD, &line_feed);
    pattern_next_alternative(w);
    pattern_add_literal(w, (const uint8_t *)"\r\n", 2);
    pattern_close_choice(w);
}

/* The bytes that ClamAV accepts for (W), a word boundary (B) or a line boundary (L). */
static byte_set boundary_bytes(char letter, op_kind kind)
{
    if (letter == 'W')
        return set_of_separators();
    if (letter == 'L')
        return set_of(kind == OP_AHEAD ? "\r\n" : "\n");
    if (kind == OP_BEHIND)
        return set_of(" -./<@_");
    if (kind == OP_AHEAD)
        return set_of(" \n\r\"'-/=>_");
    return set_of(" -./<@_\n\r\"'=>");
}

/* ClamAV's (B), (L) and (W) test a neighbour at the pattern's edge, and take a byte elsewhere. */
static void add_boundary(hex_parser *p, char letter, bool negated, bool is_first)
{
    op_kind kind = OP_SET;
    if (is_first)
        kind = OP_BEHIND;
    else if (p->rest.length == 0)
        kind = OP_AHEAD;
    if (letter == 'L' && kind == OP_AHEAD && !negated) {
        add_line_end(p->out);
        return;
    }
    byte_set set = boundary_bytes(letter, kind);
    if (negated)
        set = set_inverted(set);
    pattern_add_set(p->out, kind, &set);
}

/* After "(" or "!(", which opens either a boundary or alternatives. */
static void parse_opening(hex_parser *p, bool negated, bool is_first)
{
    static const char *const boundaries[] = {"B)", "L)", "W)"};
    for (size_t i = 0; p->dialect == HEX_CLAMAV && i < COUNT_OF(boundaries); i++) {
        if (slice_take(&p->rest, boundaries[i])) {
            add_boundary(p, boundaries[i][0], negated, is_first);
            return;
        }
    }
    pattern_open_choice(p->out, negated);
}

static bool parse_token(hex_parser *p)
{
    bool is_first = p->rest.length == p->whole.length;
    if (slice_take(&p->rest, "!(")) {
        parse_opening(p, true, is_first);
    } else if (slice_take(&p->rest, "(")) {
        parse_opening(p, false, is_first);
    } else if (slice_take(&p->rest, "|")) {
        pattern_next_alternative(p->out);
    } else if (slice_take(&p->rest, ")")) {
        pattern_close_choice(p->out);
    } else if (slice_take(&p->rest, "*")) {
        pattern_add_gap(p->out, ANY_RANGE);
    } else if (slice_take(&p->rest, "[")) {
        return parse_gap(p, "]");
    } else if (slice_take(&p->rest, "{")) {
        if (p->dialect != HEX_CLAMAV)
            return fail_here(p, "write a gap in square brackets: [2-8]");
        return parse_gap(p, "}");
    } else {
        return parse_bytes(p);
    }
    return true;
}

/* A pattern that was pasted from a YARA rule has braces around it. */
static slice without_braces(slice text)
{
    if (text.length >= 2 && text.text[0] == '{' && text.text[text.length - 1] == '}')
        return slice_trim((slice){text.text + 1, text.length - 2});
    return text;
}

bool parse_hex_pattern(pattern_writer *w, slice text, hex_dialect dialect, problem *why)
{
    text = slice_trim(text);
    bool is_native = dialect == HEX_NATIVE;
    if (is_native)
        text = without_braces(text);
    if (text.length == 0)
        return FAIL(why, "the pattern is empty");
    bool has_outer_gap = strchr("[*", text.text[0]) || strchr("]*", text.text[text.length - 1]);
    if (is_native && has_outer_gap)
        return FAIL(why, "a pattern may not begin or end with a gap");

    hex_parser p = {w, text, text, dialect, why};
    while (p.rest.length) {
        if (!parse_token(&p))
            return false;
        skip_spaces(&p);
    }
    return true;
}
