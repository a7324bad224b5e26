#include "engine/compile/yara/string_writer.h"

#include "engine/compile/yara/factors.h"

static bool has_width(const string_modifiers *how, bool is_wide)
{
    return how->flags & (is_wide ? STRING_WIDE : STRING_NARROW);
}

/* Sets `into` to the text, with a zero after each byte if `is_wide`, and all masked with `key`. */
static bool spell(buffer *into, slice text, bool is_wide, uint8_t key)
{
    into->count = 0;
    for (size_t i = 0; i < text.length; i++) {
        uint8_t character[] = {(uint8_t)text.text[i] ^ key, key};
        if (!buffer_append(into, character, 1U + is_wide))
            return false;
    }
    return true;
}

static bool write_literal(builder *b, const buffer *bytes, pattern_modifiers modifiers,
                          problem *why)
{
    pattern_writer w;
    pattern_begin(&w, b, modifiers);
    if (modifiers.nocase)
        pattern_add_literal(&w, bytes->items, bytes->count);
    else
        pattern_add_exact(&w, bytes->items, bytes->count);
    return pattern_end(&w, slice_of(""), &(place){0}, why);
}

/* The digits that depend on the text alone, if `shift` other bytes of a group come before it. */
static bool encode_base64(buffer *digits, const buffer *text, size_t shift, const char *alphabet)
{
    digits->count = 0;
    for (size_t bit = round_up(8 * shift, 6) - 8 * shift; bit + 6 <= 8 * text->count; bit += 6) {
        unsigned next = bit / 8 + 1 < text->count ? text->items[bit / 8 + 1] : 0;
        unsigned pair = (unsigned)text->items[bit / 8] << 8 | next;
        if (!VECTOR_PUSH(digits, (uint8_t)alphabet[pair >> (10 - bit % 8) & 63]))
            return false;
    }
    return true;
}

static bool write_base64(builder *b, const buffer *text, const string_modifiers *how, problem *why)
{
    buffer digits = {0};
    bool is_written = true;
    for (size_t form = 0; is_written && form < 6; form++) {
        bool is_wide = form >= 3;
        is_written = builder_check(b, encode_base64(&digits, text, form % 3, how->alphabet));
        if (!is_written || digits.count == 0 || !(is_wide ? how->base64_wide : how->base64))
            continue;
        pattern_writer w;
        pattern_begin(&w, b, (pattern_modifiers){.wide = is_wide});
        pattern_add_literal(&w, digits.items, digits.count);
        is_written = pattern_end(&w, slice_of(""), &(place){0}, why);
    }
    VECTOR_FREE(&digits);
    return is_written;
}

static bool write_text_forms(builder *b, slice text, const string_modifiers *how, bool is_wide,
                             problem *why)
{
    pattern_modifiers modifiers = {how->nocase, is_wide, how->flags & STRING_FULLWORD};
    buffer bytes = {0};
    bool is_written = true;
    for (unsigned key = how->first_key; is_written && key <= how->last_key; key++) {
        /* The writer widens a text itself if it also folds its case. */
        if (!builder_check(b, spell(&bytes, text, is_wide && !how->nocase, (uint8_t)key)))
            is_written = false;
        else if (how->base64 || how->base64_wide)
            is_written = write_base64(b, &bytes, how, why);
        else
            is_written = write_literal(b, &bytes, modifiers, why);
    }
    VECTOR_FREE(&bytes);
    return is_written;
}

static bool abandon(builder *b)
{
    builder_abandon_signature(b);
    return false;
}

bool write_text_string(builder *b, slice text, const string_modifiers *how, uint32_t *string,
                       problem *why)
{
    builder_begin_signature(b);
    for (int is_wide = 0; is_wide <= 1; is_wide++) {
        if (has_width(how, is_wide) && !write_text_forms(b, text, how, is_wide, why))
            return abandon(b);
    }
    *string = builder_end_yara_string(b, (yara_string){how->flags | STRING_EXACT});
    return true;
}

/* The same count as nfa.c comes to, or a little more. */
static uint64_t states_of(const regex_tree *t, const regex_node *n)
{
    if (n->kind == RE_LITERAL)
        return n->count;
    uint64_t states = 1;
    for (uint32_t i = 0; n->kind != RE_SET && i < n->count; i++)
        states += states_of(t, &tree_children(t, n)[i]) + (n->kind == RE_CHOICE);
    if (n->kind == RE_REPEAT)
        states *= n->most >= YARA_REGEX_REACH ? n->least + 1 : n->most;
    return MIN(states, UINT32_MAX);
}

bool write_regex(const regex_tree *t, regex_node root, uint32_t *regex, problem *why)
{
    if (states_of(t, &root) >= YARA_MAX_REGEX_STATES)
        return FAIL(why, "the regular expression is too large with its repeats written out");
    *regex = tree_store(t, root);
    return true;
}

static uint32_t within_reach(uint64_t characters, bool is_wide)
{
    return (uint32_t)MIN(MIN(characters, YARA_REGEX_REACH) << is_wide, YARA_REGEX_REACH);
}

static bool write_factors(const regex_tree *t, const factor_choice *chosen,
                          const string_modifiers *how, bool is_wide, yara_string *s, problem *why)
{
    bool fullword = chosen->is_exact && (how->flags & STRING_FULLWORD);
    for (size_t i = 0; i < chosen->factors.count; i++) {
        const factor *one = &chosen->factors.items[i];
        uint32_t nearest = within_reach(one->before.least, is_wide);
        uint32_t furthest = within_reach(one->before.most, is_wide);
        place start = {chosen->is_exact ? FROM_ANYWHERE : BEFORE_PART, 0, nearest,
                       furthest - nearest};
        pattern_writer w;
        pattern_begin(&w, t->b,
                      (pattern_modifiers){how->nocase, is_wide, fullword, .never_cut = true});
        write_factor(&w, t, one);
        if (!pattern_end(&w, slice_of(""), &start, why))
            return false;
        uint32_t from_here = within_reach(one->from_here, is_wide);
        if (chosen->is_exact)
            from_here = MAX(from_here, VECTOR_LAST(&t->b->parts)->longest);
        s->reach[is_wide] = MAX(s->reach[is_wide], furthest + from_here);
    }
    return true;
}

/* `s` has the gap before it. */
static bool write_piece(const regex_tree *t, regex_node root, const string_modifiers *how,
                        yara_string s, uint32_t *string, problem *why)
{
    builder_begin_signature(t->b);
    factor_choice chosen = choose_factors(t, &root, how->flags);
    range length = tree_measure(t, &root);
    s.flags = how->flags | (chosen.is_exact ? STRING_EXACT : 0);
    bool is_written = true;
    for (int is_wide = 0; is_written && is_wide <= 1; is_wide++) {
        if (chosen.factors.count == 0)
            s.reach[is_wide] = within_reach(length.most, is_wide);
        else if (has_width(how, is_wide))
            is_written = write_factors(t, &chosen, how, is_wide, &s, why);
    }
    VECTOR_FREE(&chosen.factors);
    /* Of several possible ends, only the regex knows which YARA takes. */
    if (is_written && (!chosen.is_exact || length.least != length.most))
        is_written = write_regex(t, root, &s.regex, why);
    if (!is_written)
        return abandon(t->b);
    *string = builder_end_yara_string(t->b, s);
    return true;
}

static regex_node stretch_of(const regex_tree *t, regex_node sequence, uint32_t from, uint32_t to)
{
    if (to - from == 1)
        return tree_children(t, &sequence)[from];
    return (regex_node){RE_SEQUENCE, .first = sequence.first + from, to - from};
}

bool write_regex_string(regex_tree *t, regex_node root, const string_modifiers *how,
                        uint32_t *string, problem *why)
{
    yara_string next = {0};
    uint32_t pieces = 0;
    uint32_t from = 0;
    for (uint32_t i = 1; root.kind == RE_SEQUENCE && i + 1 < root.count; i++) {
        const regex_node *gap = &tree_children(t, &root)[i];
        if (!gap->is_long_gap || i == from)
            continue;
        if (!write_piece(t, stretch_of(t, root, from, i), how, next, string, why))
            return false;
        next = (yara_string){.gap_least = gap->least, .gap_most = gap->most};
        pieces++;
        from = i + 1;
    }
    if (pieces == 0)
        return write_piece(t, root, how, next, string, why);
    if (!write_piece(t, stretch_of(t, root, from, root.count), how, next, string, why))
        return false;
    *string = BUILDER_ADD(t->b, yara_strings, (yara_string){.piece_count = pieces + 1});
    return true;
}
