/* Widens an expression in PCRE2's syntax into an automaton, by Thompson's construction. */
#include "engine/search/regex_automaton.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include "engine/search/regex_syntax.h"

/* A longer repetition is widened to "at least this many". */
enum { MOST_COPIES = 48, MOST_GROUPS = 32, DEEPEST_NESTING = 64 };

/* Nodes with one way in and one way out. The exit is a free node that leads nowhere yet. */
typedef struct {
    uint16_t entry;
    uint16_t exit;
} fragment;

typedef struct {
    slice name;
    slice body; /* Without text until the group is closed. */
    uint32_t options;
} capture_group;

/* Copies of an item are made by going back to an earlier position and parsing it again. */
typedef struct {
    slice rest;
    uint32_t options; /* PCRE2's. */
    size_t groups_opened;
} position;

typedef struct {
    automaton *into;
    position at;
    capture_group groups[MOST_GROUPS];
    unsigned depth;
    bool has_turned_caseless_off;
    bool has_failed;
} parser;

static fragment give_up(parser *p)
{
    p->has_failed = true;
    return (fragment){NO_NODE, NO_NODE};
}

static uint16_t add_node(parser *p, automaton_node added)
{
    if (p->into->nodes.count == AUTOMATON_MAX_NODES)
        return give_up(p).entry;
    if (!VECTOR_PUSH(&p->into->nodes, added))
        return give_up(p).entry;
    return (uint16_t)(p->into->nodes.count - 1);
}

static fragment empty_fragment(parser *p)
{
    uint16_t only = add_node(p, (automaton_node){0});
    return (fragment){only, only};
}

static fragment in_sequence(parser *p, fragment first, fragment second)
{
    p->into->nodes.items[first.exit].next = second.entry;
    return (fragment){first.entry, second.exit};
}

static fragment either(parser *p, fragment one, fragment other)
{
    fragment exit = empty_fragment(p);
    in_sequence(p, one, exit);
    in_sequence(p, other, exit);
    uint16_t fork = add_node(p, (automaton_node){.next = one.entry, .other = other.entry});
    return (fragment){fork, exit.exit};
}

static fragment any_number_of(parser *p, fragment repeated)
{
    uint16_t loop = add_node(p, (automaton_node){.other = repeated.entry});
    return (fragment){loop, in_sequence(p, repeated, (fragment){loop, loop}).exit};
}

/* PCRE2 is asked about each byte, so that classes and escapes mean just what they do to it. */
static fragment one_byte_of(parser *p, slice item)
{
    int error;
    size_t error_offset;
    pcre2_code *code = pcre2_compile((PCRE2_SPTR)item.text, item.length, p->at.options, &error,
                                     &error_offset, NULL);
    pcre2_match_data *match = pcre2_match_data_create(1, NULL);
    automaton_node taker = {.takes_byte = true, .next = empty_fragment(p).entry};
    size_t members = 0;
    for (unsigned byte = 0; code && match && byte < 256; byte++) {
        int status = pcre2_match(code, &(uint8_t){(uint8_t)byte}, 1, 0, 0, match, NULL);
        p->has_failed |= status < PCRE2_ERROR_NOMATCH;
        taker.bytes.bits[byte / 8] |= (uint8_t)((status > 0) << byte % 8);
        members += status > 0;
    }
    pcre2_match_data_free(match);
    pcre2_code_free(code);
    if (members == 0)
        return give_up(p);
    return (fragment){add_node(p, taker), taker.next};
}

static fragment parse_alternatives(parser *p);

static fragment copy_of_group(parser *p, const capture_group *group)
{
    bool is_closed = group < p->groups + p->at.groups_opened && group->body.text;
    /* A caseless reference to ((?-i)a) matches "A", which a copy of the group would not. */
    bool may_differ_in_case = (p->at.options & PCRE2_CASELESS) && p->has_turned_caseless_off;
    if (!is_closed || group->options != p->at.options || may_differ_in_case)
        return give_up(p);
    position after = p->at;
    p->at = (position){group->body, group->options, (size_t)(group - p->groups) + 1};
    fragment copy = parse_alternatives(p);
    p->at = after;
    return copy;
}

static fragment parse_named_reference(parser *p)
{
    slice name;
    slice_cut(p->at.rest, ')', &name, &p->at.rest);
    for (const capture_group *group = p->groups; group < p->groups + p->at.groups_opened; group++) {
        if (group->name.length && slices_are_equal(group->name, name))
            return copy_of_group(p, group);
    }
    return give_up(p);
}

/* Takes letters such as "is-m". */
static void parse_options(parser *p)
{
    for (bool turns_on = true; starts_with_one_of(p->at.rest, "ism-");) {
        char letter = *p->at.rest.text;
        uint32_t option = 0;
        if (letter == 'i')
            option = PCRE2_CASELESS;
        else if (letter == 's')
            option = PCRE2_DOTALL;
        else if (letter == '-')
            turns_on = false;

        if (turns_on) {
            p->at.options |= option;
        } else {
            p->at.options &= ~option;
            p->has_turned_caseless_off |= letter == 'i';
        }
        p->at.rest = slice_from(p->at.rest, 1);
    }
}

static fragment parse_group_body(parser *p, uint32_t outer_options)
{
    fragment body = parse_alternatives(p);
    p->at.options = outer_options;
    if (!slice_take(&p->at.rest, ")"))
        return give_up(p);
    return body;
}

static fragment parse_capture_group(parser *p, slice name)
{
    if (p->at.groups_opened == MOST_GROUPS)
        return give_up(p);
    capture_group *group = &p->groups[p->at.groups_opened++];
    const char *start = p->at.rest.text;
    fragment body = parse_group_body(p, p->at.options);
    if (!p->has_failed)
        *group =
            (capture_group){name, {start, (size_t)(p->at.rest.text - 1 - start)}, p->at.options};
    return body;
}

static bool take_lookaround_opening(slice *text)
{
    static const char *const openings[] = {"?=", "?!", "?<=", "?<!"};
    for (size_t i = 0; i < COUNT_OF(openings); i++) {
        if (slice_take(text, openings[i]))
            return true;
    }
    return false;
}

/* After the opening parenthesis. */
static fragment parse_group(parser *p)
{
    slice *rest = &p->at.rest;
    uint32_t outer_options = p->at.options;
    slice name = {0};
    if (take_lookaround_opening(rest)) {
        parse_group_body(p, outer_options);
        return empty_fragment(p);
    }
    if (slice_take(rest, "?P="))
        return parse_named_reference(p);
    if (slice_take(rest, "?P<") || slice_take(rest, "?<"))
        slice_cut(*rest, '>', &name, rest);
    if (name.length || !slice_take(rest, "?"))
        return parse_capture_group(p, name);
    parse_options(p);
    if (slice_take(rest, ")"))
        return empty_fragment(p);
    if (slice_take(rest, ":") || slice_take(rest, ">"))
        return parse_group_body(p, outer_options);
    return give_up(p);
}

static bool starts_with_quantifier(slice text)
{
    if (slice_take(&text, "{"))
        return starts_with_one_of(text, "0123456789, ");
    return starts_with_one_of(text, "*+?");
}

static fragment parse_item(parser *p)
{
    slice *rest = &p->at.rest;
    slice start = *rest;
    if (slice_take(rest, "("))
        return parse_group(p);
    if (slice_take(rest, "^") || slice_take(rest, "$"))
        return empty_fragment(p);
    /* A quantifier that take_quantifier() did not know, or a verb such as (*ACCEPT). */
    if (starts_with_quantifier(start))
        return give_up(p);
    if (take_regex_item(rest, &(int){1}) == NOT_UNDERSTOOD)
        return give_up(p);

    slice item = {start.text, start.length - rest->length};
    slice escaped = item;
    if (!slice_take(&escaped, "\\"))
        return one_byte_of(p, item);
    if (starts_with_one_of(escaped, "bBAzZ"))
        return empty_fragment(p);
    if (escaped.length == 1 && starts_with_one_of(escaped, "123456789"))
        return copy_of_group(p, &p->groups[*escaped.text - '1']);
    if (starts_with_one_of(escaped, "R123456789"))
        return give_up(p);
    return one_byte_of(p, item);
}

static bool take_counts(slice *text, range *counts)
{
    slice rest = *text;
    if (!slice_take(&rest, "{") || !slice_take_number(&rest, &counts->least))
        return false;
    counts->most = counts->least;
    if (slice_take(&rest, ",") && !slice_take_number(&rest, &counts->most))
        counts->most = UNBOUNDED;
    if (!slice_take(&rest, "}"))
        return false;
    *text = rest;
    return true;
}

static range take_quantifier(slice *text)
{
    range counts = {0, UNBOUNDED};
    if (slice_take(text, "+"))
        counts.least = 1;
    else if (slice_take(text, "?"))
        counts.most = 1;
    else if (!slice_take(text, "*") && !take_counts(text, &counts))
        return (range){1, 1};
    /* A lazy or possessive quantifier matches nothing that the plain one does not. */
    if (starts_with_one_of(*text, "?+"))
        *text = slice_from(*text, 1);
    return counts;
}

/* Expands a quantifier into copies: a{2,3} becomes aaa?, and a{2,} becomes aaa*. */
static fragment parse_repeated_item(parser *p)
{
    position before = p->at;
    fragment copy = parse_item(p);
    range counts = take_quantifier(&p->at.rest);
    position after = p->at;
    bool is_endless = counts.most > MOST_COPIES;
    uint64_t required = MIN(counts.least, MOST_COPIES);
    uint64_t copies = is_endless ? required + 1 : counts.most;

    fragment whole = empty_fragment(p);
    for (uint64_t made = 0; made < copies && !p->has_failed; made++) {
        p->at = before;
        if (made > 0)
            copy = parse_item(p);
        if (made >= required)
            copy = is_endless ? any_number_of(p, copy) : either(p, copy, empty_fragment(p));
        whole = in_sequence(p, whole, copy);
    }
    p->at = after;
    return whole;
}

static fragment parse_sequence(parser *p)
{
    fragment whole = empty_fragment(p);
    while (!p->has_failed && p->at.rest.length && !starts_with_one_of(p->at.rest, "|)"))
        whole = in_sequence(p, whole, parse_repeated_item(p));
    return whole;
}

static fragment parse_alternatives(parser *p)
{
    if (++p->depth > DEEPEST_NESTING)
        return give_up(p);
    fragment whole = parse_sequence(p);
    while (!p->has_failed && slice_take(&p->at.rest, "|"))
        whole = either(p, whole, parse_sequence(p));
    p->depth--;
    return whole;
}

bool automaton_build(automaton *a, slice expression, uint32_t regex_flags)
{
    parser p = {a, {expression}};
    if (regex_flags & REGEX_NOCASE)
        p.at.options |= PCRE2_CASELESS;
    if (regex_flags & REGEX_DOT_ALL)
        p.at.options |= PCRE2_DOTALL;
    add_node(&p, (automaton_node){0}); /* NO_NODE, to which a failed parse may write freely. */
    if (p.has_failed || (regex_flags & REGEX_EXTENDED))
        return false;
    fragment whole = parse_alternatives(&p);
    a->start = whole.entry;
    a->accept = whole.exit;
    return !p.has_failed && p.at.rest.length == 0;
}
