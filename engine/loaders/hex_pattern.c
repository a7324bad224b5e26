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
    if (p->rest.length < 2 || !is_nibble(digits[1])) {
        bool is_stray = p->rest.length >= 2 && (ascii_is_letter(digits[1]) || digits[1] < 0);
        p->rest = slice_from(p->rest, is_stray);
        return fail_here(p, is_stray ? "not a hex digit"
                                     : "odd number of hex digits; each byte needs two");
    }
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
    if (!(has_least || has_dash) || !slice_take(&p->rest, closing))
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

/* ClamAV's (B), (L) and (W) test a neighbour at the pattern's edge, and take a byte elsewhere. */
static void add_boundary(hex_parser *p, char letter, bool negated, bool is_first)
{
    op_kind kind = is_first ? OP_BEHIND : p->rest.length == 0 ? OP_AHEAD : OP_SET;
    if (letter == 'L' && kind == OP_AHEAD && !negated) {
        add_line_end(p->out);
        return;
    }
    const char *word_breaks = kind == OP_BEHIND  ? " -./<@_"
                              : kind == OP_AHEAD ? " \n\r\"'-/=>_"
                                                 : " -./<@_\n\r\"'=>";
    const char *line_breaks = kind == OP_AHEAD ? "\r\n" : "\n";
    byte_set set =
        letter == 'W' ? set_of_separators() : set_of(letter == 'B' ? word_breaks : line_breaks);
    if (negated)
        set = set_inverted(set);
    pattern_add_set(p->out, kind, &set);
}

static bool parse_token(hex_parser *p)
{
    bool is_first = p->rest.length == p->whole.length;
    bool is_clamav = p->dialect == HEX_CLAMAV;
    bool negated = slice_take(&p->rest, "!(");
    if (negated || slice_take(&p->rest, "(")) {
        const char *letter = p->rest.text;
        if (is_clamav && (slice_take(&p->rest, "B)") || slice_take(&p->rest, "L)") ||
                          slice_take(&p->rest, "W)")))
            add_boundary(p, *letter, negated, is_first);
        else
            pattern_open_choice(p->out, negated);
    } else if (slice_take(&p->rest, "|")) {
        pattern_next_alternative(p->out);
    } else if (slice_take(&p->rest, ")")) {
        pattern_close_choice(p->out);
    } else if (slice_take(&p->rest, "*")) {
        pattern_add_gap(p->out, ANY_RANGE);
    } else if (slice_take(&p->rest, "[")) {
        return parse_gap(p, "]");
    } else if (slice_take(&p->rest, "{")) {
        return is_clamav ? parse_gap(p, "}")
                         : fail_here(p, "write a gap in square brackets: [2-8]");
    } else {
        return parse_bytes(p);
    }
    return true;
}

bool parse_hex_pattern(pattern_writer *w, slice text, hex_dialect dialect, problem *why)
{
    text = slice_trim(text);
    bool is_native = dialect == HEX_NATIVE;
    if (is_native && text.length >= 2 && text.text[0] == '{' && text.text[text.length - 1] == '}')
        text =
            slice_trim((slice){text.text + 1, text.length - 2}); /* As pasted from a YARA rule. */
    if (text.length == 0)
        return FAIL(why, "the pattern is empty");
    if (is_native && (strchr("[*", text.text[0]) || strchr("]*", text.text[text.length - 1])))
        return FAIL(why, "a pattern may not begin or end with a gap");

    hex_parser p = {w, text, text, dialect, why};
    while (p.rest.length) {
        if (!parse_token(&p))
            return false;
        skip_spaces(&p);
    }
    return true;
}
