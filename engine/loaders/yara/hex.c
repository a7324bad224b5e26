/* Hex strings, such as { 4D 5A ?? ~00 [2-4] ( 01 | 02 03 ) }. */
#include "engine/loaders/yara/parser.h"

enum { LONGEST_SHORT_JUMP = 200 }; /* libyara cuts a string at a longer one. */

typedef struct {
    yara_parser *p;
    regex_tree *tree;
    slice rest;
    unsigned depth;
} hex_reader;

static int next_sign(hex_reader *r)
{
    r->rest = skip_blanks(r->rest);
    return r->rest.length && !r->p->failed_at ? (uint8_t)*r->rest.text : -1;
}

static bool take_sign(hex_reader *r, int sign)
{
    if (next_sign(r) != sign)
        return false;
    r->rest = slice_from(r->rest, 1);
    return true;
}

static regex_node masked_byte(regex_tree *tree, unsigned value, unsigned mask, bool is_negated)
{
    if (mask == 0xFF && !is_negated)
        return tree_byte(tree, (uint8_t)value, false);
    byte_set set = {{0}};
    for (unsigned high = 0; high < 16; high++) {
        unsigned lows = mask & 0x0F ? 1U << (value & 0x0F) : 0xFFFF;
        if ((mask & 0xF0) && high != value >> 4)
            lows = 0;
        lows = is_negated ? ~lows : lows;
        set.bits[2 * (size_t)high] = (uint8_t)lows;
        set.bits[2 * (size_t)high + 1] = (uint8_t)(lows >> 8);
    }
    return tree_set(tree, &set);
}

static regex_node read_byte(hex_reader *r)
{
    const char *start = r->rest.text;
    bool is_negated = slice_take(&r->rest, "~");
    unsigned value = 0;
    unsigned mask = 0;
    for (int i = 0; i < 2; i++) {
        int digit = r->rest.length ? hex_value(*r->rest.text) : -1;
        if (digit < 0 && !slice_starts_with(r->rest, "?")) {
            fail_at(r->p, start,
                    i || is_negated ? "a byte needs two hex digits or question marks"
                                    : "expected a hex byte, a jump or an alternative");
            break;
        }
        r->rest = slice_from(r->rest, 1);
        value = value << 4 | (digit < 0 ? 0 : (unsigned)digit);
        mask = mask << 4 | (digit < 0 ? 0 : 0x0F);
    }
    if (is_negated && mask == 0)
        fail_at(r->p, start, "~?? would match no byte");
    return masked_byte(r->tree, value, mask, is_negated);
}

static bool take_length(hex_reader *r, uint64_t *length)
{
    return ascii_is_digit(next_sign(r)) && slice_take_number(&r->rest, length);
}

/* After the bracket. */
static range read_jump(hex_reader *r)
{
    const char *start = r->rest.text - 1;
    range jump = {0, UNBOUNDED};
    bool has_least = take_length(r, &jump.least);
    bool is_range = take_sign(r, '-');
    bool has_most = is_range && take_length(r, &jump.most);
    if (!is_range)
        jump.most = jump.least;
    if (!take_sign(r, ']') || (!has_least && (has_most || !is_range)))
        fail_at(r->p, start, "a jump is [4], [2-8], [2-] or [-]");
    else if (jump.least > jump.most || (!is_range && jump.least == 0) || jump.least > INT32_MAX)
        fail_at(r->p, start, "the jump has no possible length");
    else if (r->depth && jump.most > LONGEST_SHORT_JUMP)
        fail_at(r->p, start, "within alternatives, a jump may have at most %d bytes",
                LONGEST_SHORT_JUMP);
    return jump;
}

/* Jumps that follow each other are one. */
static regex_node read_jumps(hex_reader *r)
{
    range all = {0, 0};
    bool is_long = false;
    while (take_sign(r, '[')) {
        range one = read_jump(r);
        all = (range){saturating_add(all.least, one.least), saturating_add(all.most, one.most)};
        is_long |= one.most > LONGEST_SHORT_JUMP;
    }
    regex_node gap =
        tree_repeat(r->tree, masked_byte(r->tree, 0, 0, false), (uint32_t)MIN(all.least, NO_MOST),
                    (uint32_t)MIN(all.most, NO_MOST));
    gap.is_lazy = true;
    gap.is_long_gap = is_long;
    return gap;
}

static regex_node read_sequence(hex_reader *r);

static regex_node read_alternatives(hex_reader *r)
{
    size_t mark = r->tree->pending.count;
    r->depth++;
    if (enter_nesting(r->p, r->rest.text)) {
        do
            tree_add_alternative(r->tree, read_sequence(r));
        while (take_sign(r, '|'));
    }
    leave_nesting(r->p);
    r->depth--;
    if (!take_sign(r, ')'))
        fail_at(r->p, r->rest.text, "expected | or )");
    return tree_group(r->tree, RE_CHOICE, mark);
}

static bool ends_sequence(int sign)
{
    return sign < 0 || sign == '}' || sign == '|' || sign == ')';
}

static regex_node read_sequence(hex_reader *r)
{
    size_t mark = r->tree->pending.count;
    next_sign(r);
    for (bool needs_more = true; needs_more || !ends_sequence(next_sign(r));) {
        bool is_jump = next_sign(r) == '[';
        if (needs_more && (is_jump || ends_sequence(next_sign(r)))) {
            fail_at(r->p, r->rest.text, "expected a byte: a jump may be neither first nor last");
            break;
        }
        tree_add_in_sequence(r->tree, mark,
                             is_jump             ? read_jumps(r)
                             : take_sign(r, '(') ? read_alternatives(r)
                                                 : read_byte(r));
        needs_more = is_jump;
    }
    return tree_group(r->tree, RE_SEQUENCE, mark);
}

regex_node parse_hex(yara_parser *p)
{
    hex_reader r = {p, &p->shared->tree, text_from(p, p->token.text.text + 1)};
    tree_clear(r.tree);
    regex_node root = read_sequence(&r);
    if (!take_sign(&r, '}'))
        fail_at(p, r.rest.text, "expected } at the end of the hex string");
    go_to(p, r.rest.text);
    return root;
}
