#include "tests/unit/support/model.h"

#include <ctype.h>

static token *new_byte(model_pattern *p, random_source *r, uint8_t mask, token *next)
{
    token *t = &p->pool[p->used++];
    *t = (token){TOKEN_BYTE, random_letter(r, p->alphabet), mask, .next = next};
    return t;
}

static token *new_run(model_pattern *p, random_source *r, size_t length, token *next)
{
    while (length--)
        next = new_byte(p, r, 0xFF, next);
    return next;
}

static token *new_gap(model_pattern *p, random_source *r, bool may_be_long, token *next)
{
    token *t = &p->pool[p->used++];
    *t = (token){TOKEN_GAP, .least = random_below(r, 4), .next = next};
    t->most = t->least + random_between(r, t->least == 0, 6);
    if (may_be_long && one_in(r, 2)) {
        p->has_long_gap = true;
        t->least += one_in(r, 4) ? 4200 : 0;
        t->most = one_in(r, 2) ? SIZE_MAX
                               : t->least + (t->least > 4096 && one_in(r, 2)
                                                 ? random_below(r, 3)
                                                 : random_between(r, 1100, 1500));
    }
    return t;
}

/* Built from the back. It neither begins nor ends with a gap. */
static token *new_sequence(model_pattern *p, random_source *r, unsigned depth, bool with_long_gaps)
{
    token *next = NULL;
    for (size_t left = random_between(r, 1, depth ? 2 : 5); left > 0; left--) {
        size_t choice = p->used > 200 ? 0 : random_below(r, 10);
        if (choice < 5) {
            next = new_run(p, r,
                           depth == 0 && one_in(r, 6) ? random_between(r, 5, 20)
                                                      : random_between(r, 1, 3),
                           next);
        } else if (choice < 7 || depth == 2) {
            next = new_byte(p, r, one_in(r, 2) ? 0xF0 : 0x0F, next);
            next = one_in(r, 2) ? new_byte(p, r, 0, next) : next;
        } else {
            token *t = &p->pool[p->used++];
            *t = (token){TOKEN_CHOICE, .negated = choice == 9, .least = random_between(r, 1, 2),
                         .next = next};
            for (size_t i = random_between(r, 1, 3); i-- > 0;)
                t->branches[i] = t->negated ? new_run(p, r, t->least, NULL)
                                            : new_sequence(p, r, depth + 1, false);
            next = t;
        }
        if (left > 1 && one_in(r, 3))
            next = new_gap(p, r, with_long_gaps, next);
    }
    return next;
}

void model_generate(model_pattern *p, random_source *r, size_t alphabet, bool with_long_gaps)
{
    *p = (model_pattern){.alphabet = alphabet};
    p->nocase = one_in(r, 4);
    p->wide = one_in(r, 8);
    p->fullword = one_in(r, 6);
    p->place = one_in(r, 4) ? (one_in(r, 2) ? NEAR_START : NEAR_END) : ANYWHERE;
    p->spread = one_in(r, 2) ? 0 : random_below(r, 60);
    p->distance = random_between(r, 1, 40) + (p->place == NEAR_END ? p->spread : 0);
    p->first = new_sequence(p, r, 0, with_long_gaps);
}

static void describe_tokens(const token *t, buffer *yaml)
{
    for (; t; t = t->next) {
        if (t->kind == TOKEN_BYTE) {
            static const char digits[] = "0123456789abcdef";
            buffer_printf(yaml, "%c%c ", t->mask & 0xF0 ? digits[t->value >> 4] : '?',
                          t->mask & 0x0F ? digits[t->value & 15] : '?');
        } else if (t->kind == TOKEN_GAP) {
            buffer_printf(yaml, t->most == SIZE_MAX ? "[%zu-] " : "[%zu-%zu] ", t->least, t->most);
        } else {
            for (size_t i = 0; i < COUNT_OF(t->branches) && t->branches[i]; i++) {
                buffer_printf(yaml, "%s", i ? "| " : t->negated ? "!(" : "(");
                describe_tokens(t->branches[i], yaml);
            }
            buffer_printf(yaml, ") ");
        }
    }
}

void model_describe(const model_pattern *p, buffer *yaml)
{
    buffer_printf(yaml, "hex: '");
    describe_tokens(p->first, yaml);
    buffer_printf(yaml, "', nocase: %s, wide: %s, fullword: %s", p->nocase ? "yes" : "no",
                  p->wide ? "yes" : "no", p->fullword ? "yes" : "no");
    if (p->place == NEAR_START)
        buffer_printf(yaml, ", offset: %zu-%zu", p->distance, p->distance + p->spread);
    else if (p->place == NEAR_END)
        buffer_printf(yaml, ", offset: end-%zu..end-%zu", p->distance, p->distance - p->spread);
}

static void instantiate(const model_pattern *p, const token *t, random_source *r, buffer *bytes)
{
    for (; t; t = t->next) {
        if (t->kind == TOKEN_BYTE) {
            uint8_t byte[2] = {
                (uint8_t)((t->value & t->mask) | (random_letter(r, p->alphabet) & ~t->mask)), 0};
            buffer_append(bytes, byte, p->wide ? 2 : 1);
        } else if (t->kind == TOKEN_GAP) {
            /* At the bounds, and just outside them. */
            size_t length =
                (one_in(r, 2) || t->most == SIZE_MAX ? t->least : t->most) + one_in(r, 6);
            for (length -= length && one_in(r, 6); length > 0; length--)
                buffer_append(bytes, &(uint8_t){random_letter(r, p->alphabet)}, 1);
        } else {
            const token *branch = t->branches[random_below(r, COUNT_OF(t->branches))];
            instantiate(p, branch ? branch : t->branches[0], r, bytes);
        }
    }
}

void model_instantiate(const model_pattern *p, random_source *r, buffer *bytes)
{
    instantiate(p, p->first, r, bytes);
}

typedef struct {
    const model_pattern *pattern;
    const uint8_t *text;
    size_t size;
} input;

static uint8_t *new_flags(const input *in)
{
    uint8_t *flags = calloc(in->size + 1, 1);
    if (!flags)
        abort();
    return flags;
}

static bool byte_matches(const input *in, const token *t, size_t at)
{
    uint8_t byte = in->text[at];
    if (in->pattern->wide && in->text[at + 1] != 0)
        return false;
    return t->mask == 0xFF && in->pattern->nocase ? tolower(byte) == tolower(t->value)
                                                  : ((byte ^ t->value) & t->mask) == 0;
}

static uint8_t *match_before(const input *in, const token *t, const uint8_t *after);

static void match_choice(const input *in, const token *t, const uint8_t *rest, uint8_t *flags)
{
    for (size_t i = 0; i < COUNT_OF(t->branches) && t->branches[i]; i++) {
        uint8_t *branch = match_before(in, t->branches[i], rest);
        for (size_t at = 0; at <= in->size; at++)
            flags[at] |= branch[at];
        free(branch);
    }
    size_t length = t->least * (in->pattern->wide ? 2 : 1);
    for (size_t at = 0; t->negated && at <= in->size; at++)
        flags[at] = at + length <= in->size && rest[at + length] && !flags[at];
}

/* Flags the offsets from which the tokens lead to one that is flagged in `after`. */
static uint8_t *match_before(const input *in, const token *t, const uint8_t *after)
{
    uint8_t *flags = new_flags(in);
    if (!t)
        return memcpy(flags, after, in->size + 1);
    uint8_t *rest = match_before(in, t->next, after);
    size_t width = in->pattern->wide ? 2 : 1;
    for (size_t at = 0; t->kind == TOKEN_BYTE && at + width <= in->size; at++)
        flags[at] = rest[at + width] && byte_matches(in, t, at);
    for (size_t at = in->size + 1, nearest = SIZE_MAX; t->kind == TOKEN_GAP && at-- > t->least;) {
        nearest = rest[at] ? at : nearest;
        flags[at - t->least] = nearest != SIZE_MAX && nearest - (at - t->least) <= t->most;
    }
    if (t->kind == TOKEN_CHOICE)
        match_choice(in, t, rest, flags);
    free(rest);
    return flags;
}

/* Whether a letter or digit lies at this offset, which may be outside the text. */
static bool is_in_word(const input *in, size_t at)
{
    if (!in->pattern->fullword || at >= in->size || !isalnum(in->text[at]))
        return false;
    return !in->pattern->wide || (at + 1 < in->size && in->text[at + 1] == 0);
}

uint8_t *model_starts(const model_pattern *p, const uint8_t *text, size_t size)
{
    input in = {p, text, size};
    uint8_t *ends = new_flags(&in);
    for (size_t at = 0; at <= size; at++)
        ends[at] = !is_in_word(&in, at);
    uint8_t *starts = match_before(&in, p->first, ends);
    free(ends);
    for (size_t at = 0; at <= size; at++) {
        size_t shift = p->place == NEAR_START ? at - p->distance : at + p->distance - size;
        if (is_in_word(&in, at - (p->wide ? 2 : 1)) || (p->place != ANYWHERE && shift > p->spread))
            starts[at] = false;
    }
    return starts;
}
