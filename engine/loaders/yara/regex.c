/* YARA's regular expressions: bytes, without captures, look-arounds or backreferences. */
#include "engine/compile/pattern_writer.h"
#include "engine/loaders/yara/parser.h"

enum { MOST_TURNS = 32767, LONGEST_SHORT_GAP = 200 };

typedef struct {
    yara_parser *p;
    regex_tree *tree;
    slice rest;
    bool nocase;
    bool dot_takes_all;
    unsigned depth;
    bool has_greedy;
    bool has_lazy;
} regex_reader;

static int byte_ahead(const regex_reader *r, size_t distance)
{
    return distance < r->rest.length && !r->p->failed_at ? (uint8_t)r->rest.text[distance] : -1;
}

static int take_next(regex_reader *r)
{
    int byte = byte_ahead(r, 0);
    r->rest = slice_from(r->rest, byte >= 0);
    return byte;
}

/* A byte, or an escape that stands for one. */
static uint8_t read_character(regex_reader *r)
{
    static const char letters[] = "ntrfa";
    static const char meanings[] = "\n\t\r\f\a";
    const char *start = r->rest.text;
    int byte = take_next(r);
    if (byte != '\\')
        return (uint8_t)byte;
    byte = take_next(r);
    if (byte != 'x') {
        const char *letter = byte > 0 ? strchr(letters, byte) : NULL;
        return (uint8_t)(letter ? meanings[letter - letters] : byte);
    }
    int high = hex_value(take_next(r));
    int low = hex_value(take_next(r));
    if (high < 0 || low < 0)
        fail_at(r->p, start, "\\x needs two hex digits");
    return (uint8_t)(16 * high + low);
}

/* Adds \w, \s, \d or their opposites, if one of those comes next. */
static bool take_shorthand(regex_reader *r, byte_set *into)
{
    int letter = byte_ahead(r, 0) == '\\' ? byte_ahead(r, 1) : 0;
    int lower = letter | 0x20;
    if (lower != 'w' && lower != 's' && lower != 'd')
        return false;
    for (int byte = 0; byte < 256; byte++) {
        bool is_in = lower == 'w'   ? ascii_is_alnum(byte) || byte == '_'
                     : lower == 's' ? ascii_is_space(byte)
                                    : ascii_is_digit(byte);
        if (is_in == (letter == lower))
            set_add(into, (uint8_t)byte);
    }
    r->rest = slice_from(r->rest, 2);
    return true;
}

static void read_class_member(regex_reader *r, byte_set *into)
{
    const char *start = r->rest.text;
    size_t length = byte_ahead(r, 0) != '\\' ? 1 : byte_ahead(r, 1) == 'x' ? 4 : 2;
    /* As in libyara, this comes first, so [\d-z] is from d to z. */
    bool is_range = byte_ahead(r, length) == '-' && byte_ahead(r, length + 1) != ']';
    if (!is_range && take_shorthand(r, into))
        return;
    if (!is_range && (byte_ahead(r, 0) < ' ' || byte_ahead(r, 0) > '~'))
        fail_at(r->p, start, "within [ ], write a byte outside printable ASCII as \\xNN");
    unsigned first = read_character(r);
    unsigned last = is_range && take_next(r) ? read_character(r) : first;
    if (last < first)
        fail_at(r->p, start, "the range of characters goes backwards");
    for (unsigned byte = first; byte <= last; byte++)
        set_add(into, (uint8_t)byte);
}

static regex_node read_class(regex_reader *r)
{
    const char *start = r->rest.text - 1;
    byte_set set = {{0}};
    bool is_negated = slice_take(&r->rest, "^");
    if (slice_take(&r->rest, "]"))
        set_add(&set, ']');
    while (byte_ahead(r, 0) >= 0 && byte_ahead(r, 0) != ']')
        read_class_member(r, &set);
    if (take_next(r) < 0)
        fail_at(r->p, start, "this [ is never closed");
    for (int letter = 'a'; r->nocase && letter <= 'z'; letter++) {
        if (set_holds(set.bits, (uint8_t)letter) || set_holds(set.bits, (uint8_t)(letter ^ 0x20))) {
            set_add(&set, (uint8_t)letter);
            set_add(&set, (uint8_t)(letter ^ 0x20));
        }
    }
    set = is_negated ? set_inverted(set) : set;
    return tree_set(r->tree, &set);
}

static void take_spaces(slice *text)
{
    while (slice_take(text, " "))
        continue;
}

/* A brace that does not start one of these is an ordinary character. */
static bool take_braces(regex_reader *r, range *turns)
{
    slice text = r->rest;
    if (!slice_take(&text, "{"))
        return false;
    *turns = (range){0, MOST_TURNS};
    bool has_least = slice_take_number(&text, &turns->least);
    if (has_least && slice_take(&text, "}")) {
        turns->most = turns->least;
    } else {
        take_spaces(&text);
        if (!slice_take(&text, ","))
            return false;
        take_spaces(&text);
        if (text.length && ascii_is_digit(*text.text) && !slice_take_number(&text, &turns->most))
            return false;
        if (!slice_take(&text, "}"))
            return false;
    }
    if (turns->most > MOST_TURNS || turns->least > turns->most)
        fail_at(r->p, r->rest.text, "a repeat needs rising numbers up to %d", MOST_TURNS);
    r->rest = text;
    return true;
}

static bool take_repeat(regex_reader *r, range *turns)
{
    int sign = byte_ahead(r, 0);
    if (sign != '*' && sign != '+' && sign != '?')
        return sign == '{' && take_braces(r, turns);
    *turns = (range){sign == '+', sign == '?' ? 1 : NO_MOST};
    return take_next(r);
}

static regex_node read_alternatives(regex_reader *r);

static regex_node read_atom(regex_reader *r)
{
    const char *start = r->rest.text;
    byte_set set = {{0}};
    if (take_repeat(r, &(range){0}))
        fail_at(r->p, start, "there is nothing here to repeat");
    if (byte_ahead(r, 0) == '\\' && ascii_is_digit(byte_ahead(r, 1)))
        fail_at(r->p, start, "YARA has no backreferences");
    if (slice_take(&r->rest, "["))
        return read_class(r);
    if (slice_take(&r->rest, ".")) {
        set = set_inverted(set_of(r->dot_takes_all ? "" : "\n"));
        return tree_set(r->tree, &set);
    }
    if (take_shorthand(r, &set))
        return tree_set(r->tree, &set);
    if (!slice_take(&r->rest, "("))
        return tree_byte(r->tree, read_character(r), r->nocase);
    r->depth++;
    regex_node group =
        enter_nesting(r->p, start) ? read_alternatives(r) : (regex_node){RE_SEQUENCE};
    leave_nesting(r->p);
    r->depth--;
    if (take_next(r) != ')')
        fail_at(r->p, start, "this ( is never closed");
    return group;
}

static regex_node read_item(regex_reader *r)
{
    static const char *const assertions[] = {"^", "$", "\\b", "\\B"};
    for (size_t i = 0; i < COUNT_OF(assertions); i++) {
        if (slice_take(&r->rest, assertions[i]))
            return (regex_node){(uint8_t)(RE_START + i)};
    }
    bool is_dot = byte_ahead(r, 0) == '.';
    regex_node atom = read_atom(r);
    range turns;
    if (!take_repeat(r, &turns))
        return atom;
    regex_node repeat = tree_repeat(r->tree, atom, (uint32_t)turns.least, (uint32_t)turns.most);
    repeat.is_lazy = slice_take(&r->rest, "?");
    *(repeat.is_lazy ? &r->has_lazy : &r->has_greedy) = true;
    /* libyara takes .{10,500}? for a jump of a hex string, which may hold any bytes. */
    repeat.is_long_gap = is_dot && repeat.is_lazy && r->depth == 0 &&
                         turns.most > LONGEST_SHORT_GAP && turns.most != NO_MOST;
    return repeat;
}

static regex_node read_alternatives(regex_reader *r)
{
    size_t alternatives = r->tree->pending.count;
    if (byte_ahead(r, 0) == '|' || byte_ahead(r, 0) == ')')
        fail_at(r->p, r->rest.text, "the first alternative may not be empty");
    do {
        size_t items = r->tree->pending.count;
        for (int next; (next = byte_ahead(r, 0)) >= 0 && next != '|' && next != ')';)
            tree_add_in_sequence(r->tree, items, read_item(r));
        tree_add_alternative(r->tree, tree_group(r->tree, RE_SEQUENCE, items));
    } while (byte_ahead(r, 0) == '|' && take_next(r));
    return tree_group(r->tree, RE_CHOICE, alternatives);
}

static slice flags_of(slice literal)
{
    const char *slash = memrchr(literal.text, '/', literal.length);
    return slice_from(literal, (size_t)(slash - literal.text) + 1);
}

bool regex_ignores_case(slice literal)
{
    return slice_starts_with(flags_of(literal), "i");
}

regex_node parse_regex(yara_parser *p, slice literal, bool nocase, bool is_string)
{
    slice flags = flags_of(literal);
    slice body = {literal.text + 1, literal.length - flags.length - 2};
    regex_reader r = {p, &p->shared->tree, body, nocase,
                      memchr(flags.text, 's', flags.length) != NULL};
    tree_clear(r.tree);
    regex_node root = read_alternatives(&r);
    if (r.rest.length)
        fail_at(p, r.rest.text, "this ) closes nothing");
    if (is_string && r.has_greedy && r.has_lazy)
        fail_at(p, literal.text, "a string may not mix greedy and lazy repeats");
    return root;
}
