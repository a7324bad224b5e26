#include "engine/compile/pattern_writer.h"

#include <assert.h>

#include "engine/database/ops.h"

byte_set set_of(const char *members)
{
    byte_set set = {{0}};
    for (; *members; members++)
        set_add(&set, (uint8_t)*members);
    return set;
}

byte_set set_inverted(byte_set set)
{
    for (size_t i = 0; i < sizeof set.bits; i++)
        set.bits[i] = (uint8_t)~set.bits[i];
    return set;
}

byte_set set_of_separators(void)
{
    return set_inverted(set_of("0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"));
}

static void refuse(pattern_writer *w, const char *mistake)
{
    if (!w->mistake)
        w->mistake = mistake;
}

static bool has_failed(const pattern_writer *w)
{
    return w->mistake || w->into->out_of_memory;
}

static op *last_op(const pattern_writer *w)
{
    return w->into->ops.count > w->first_op ? VECTOR_LAST(&w->into->ops) : NULL;
}

static void add_op(pattern_writer *w, op added)
{
    (void)BUILDER_ADD(w->into, ops, added);
}

static const char too_long[] = "the pattern covers more than 1 MiB without a long gap";
static const char too_slack[] =
    "the alternatives and the gaps within them vary in length by more than 1023 bytes";

static void end_part(pattern_writer *w)
{
    builder *b = w->into;
    range length;
    if (has_failed(w))
        return;
    bool is_well_formed =
        measure_ops(&b->ops.items[w->first_op], b->ops.count - w->first_op, &length);
    if (!is_well_formed || length.least == 0)
        refuse(w, "the pattern could match no bytes at all");
    else if (length.most > PART_MAX_SPAN)
        refuse(w, too_long);
    else if (length.most - length.least > PART_MAX_SLACK)
        refuse(w, too_slack);
    part ended = {
        .gap_least = w->part_gap.least,
        .gap_most = w->part_gap.most,
        .signature = (uint32_t)b->signatures.count,
        .pattern = (uint32_t)b->patterns.count,
        .first_op = (uint32_t)w->first_op,
        .op_count = (uint32_t)(b->ops.count - w->first_op),
        .longest = (uint32_t)length.most,
        .slack = (uint32_t)(length.most - length.least),
    };
    (void)BUILDER_ADD(b, parts, ended);
    w->first_op = b->ops.count;
    w->slack = 0;
}

static bool is_long_gap(const pattern_writer *w, range gap)
{
    /* Alternatives that come later need some of the slack too. */
    enum { SLACK_FOR_ALTERNATIVES = 255 };
    uint64_t extra = gap.most - gap.least;
    if (w->modifiers.never_cut)
        return false;
    if (gap.most > PART_MAX_GAP)
        return true;
    if (w->slack + extra > PART_MAX_SLACK - SLACK_FOR_ALTERNATIVES)
        return true;
    return extra && w->modifiers.cut_at_every_gap;
}

/* Writes the pending gap as an op, or cuts the pattern there if it is long and `may_cut`. */
static void flush_gap(pattern_writer *w, bool may_cut)
{
    range gap = w->gap;
    uint64_t extra = gap.most - gap.least;
    w->gap = (range){0, 0};
    if (gap.most == 0)
        return;
    bool can_cut_here = may_cut && w->has_bytes && w->depth == 0;
    if (can_cut_here && is_long_gap(w, gap)) {
        end_part(w);
        w->part_gap = gap;
    } else if (extra > PART_MAX_SLACK) {
        refuse(w, w->depth ? too_slack : "a pattern may not begin or end with a gap");
    } else if (gap.most > PART_MAX_SPAN) {
        refuse(w, too_long);
    } else {
        add_op(w, (op){OP_SKIP, .length = (uint32_t)gap.least, .extra = (uint32_t)extra});
        w->slack += extra;
    }
}

/* Adds `size` bytes of data that match `length` bytes. Extends the last op if it has this kind. */
static void add_data(pattern_writer *w, op_kind kind, const uint8_t *data, size_t size,
                     size_t length)
{
    flush_gap(w, true);
    w->has_bytes = true;
    op *last = last_op(w);
    if (length + (last ? last->length : 0) > 2 * (size_t)PART_MAX_SPAN)
        refuse(w, too_long);
    if (has_failed(w))
        return;
    uint32_t offset = builder_add_bytes(w->into, data, size);
    if (last && last->kind == kind)
        last->length += (uint32_t)length;
    else
        add_op(w, (op){(uint8_t)kind, .length = (uint32_t)length, .data = offset});
}

static void add_set_op(pattern_writer *w, op_kind kind, const byte_set *set, bool wide)
{
    uint32_t offset = builder_add_bytes(w->into, set->bits, sizeof set->bits);
    add_op(w, (op){(uint8_t)kind, .wide = wide, .length = kind == OP_SET, .data = offset});
}

static void add_word_edge(pattern_writer *w, op_kind kind)
{
    if (!w->modifiers.fullword)
        return;
    byte_set separators = set_of_separators();
    add_set_op(w, kind, &separators, w->modifiers.wide);
}

void pattern_begin(pattern_writer *w, builder *into, pattern_modifiers modifiers)
{
    *w = (pattern_writer){into, modifiers, .first_part = into->parts.count,
                          .first_op = into->ops.count};
    add_word_edge(w, OP_BEHIND);
}

void pattern_add_exact(pattern_writer *w, const uint8_t *bytes, size_t size)
{
    add_data(w, OP_BYTES, bytes, size, size);
}

void pattern_add_literal(pattern_writer *w, const uint8_t *bytes, size_t size)
{
    if (size && !w->modifiers.nocase && !w->modifiers.wide) {
        pattern_add_exact(w, bytes, size);
        return;
    }
    for (size_t i = 0; i < size; i++)
        pattern_add_byte(w, bytes[i], 0xFF);
}

static void add_utf16_unit(pattern_writer *w, uint32_t unit)
{
    add_data(w, OP_BYTES, (uint8_t[]){(uint8_t)unit, (uint8_t)(unit >> 8)}, 2, 2);
}

void pattern_add_text(pattern_writer *w, slice text)
{
    const uint8_t *bytes = (const uint8_t *)text.text;
    if (!w->modifiers.wide) {
        pattern_add_literal(w, bytes, text.length);
        return;
    }
    for (size_t at = 0, size; at < text.length; at += MAX(size, 1)) {
        uint32_t code_point;
        size = utf8_decode(bytes + at, text.length - at, &code_point);
        if (code_point <= 0xFF) {
            pattern_add_byte(w, (uint8_t)code_point, 0xFF);
        } else if (code_point <= 0xFFFF) {
            add_utf16_unit(w, code_point);
        } else {
            add_utf16_unit(w, 0xD800 + ((code_point - 0x10000) >> 10));
            add_utf16_unit(w, 0xDC00 + (code_point & 0x3FF));
        }
    }
}

void pattern_add_byte(pattern_writer *w, uint8_t value, uint8_t mask)
{
    op_kind literal = w->modifiers.nocase ? OP_NOCASE : OP_BYTES;
    uint8_t stored = w->modifiers.nocase ? ascii_lower(value) : value;
    if (mask == 0xFF)
        add_data(w, literal, &stored, 1, 1);
    else if (mask)
        add_data(w, OP_MASKED, (uint8_t[]){value & mask, mask}, 2, 1);
    else
        pattern_add_gap(w, (range){1, 1});
    if (w->modifiers.wide)
        add_data(w, literal, &(uint8_t){0}, 1, 1);
}

void pattern_add_gap(pattern_writer *w, range gap)
{
    w->gap =
        (range){saturating_add(w->gap.least, gap.least), saturating_add(w->gap.most, gap.most)};
}

void pattern_add_set(pattern_writer *w, op_kind kind, const byte_set *set)
{
    flush_gap(w, kind == OP_SET);
    w->has_bytes |= kind == OP_SET;
    add_set_op(w, kind, set, false);
}

void pattern_open_choice(pattern_writer *w, bool negated)
{
    flush_gap(w, true);
    w->has_bytes = true;
    if (w->depth == CHOICE_MAX_DEPTH)
        refuse(w, "alternatives are nested more than 8 deep");
    else
        w->choices[w->depth++] = w->into->ops.count;
    add_op(w, (op){OP_OPEN, .negated = negated});
}

static bool end_alternative(pattern_writer *w)
{
    flush_gap(w, false);
    const op *last = last_op(w);
    if (w->depth == 0)
        refuse(w, "| or ) without an opening (");
    else if (last && (last->kind == OP_OPEN || last->kind == OP_BAR))
        refuse(w, "an alternative is empty");
    return !has_failed(w);
}

void pattern_next_alternative(pattern_writer *w)
{
    if (end_alternative(w))
        add_op(w, (op){.kind = OP_BAR});
}

/* A choice among single bytes is far quicker to verify as a set. */
static void simplify_choice(pattern_writer *w, const op *open, const op *close)
{
    byte_set set = {{0}};
    for (const op *o = open + 1; o < close; o += 2) {
        bool is_one_byte = o->kind == OP_BYTES && o->length == 1;
        if (!is_one_byte)
            return;
        if (o + 1 != close && o[1].kind != OP_BAR)
            return;
        set_add(&set, w->into->bytes.items[o->data]);
    }
    if (open->negated)
        set = set_inverted(set);
    w->into->ops.count = (size_t)(open - w->into->ops.items);
    add_set_op(w, OP_SET, &set, false);
}

void pattern_close_choice(pattern_writer *w)
{
    if (!end_alternative(w))
        return;
    add_op(w, (op){.kind = OP_CLOSE});
    if (has_failed(w))
        return;
    op *open = &w->into->ops.items[w->choices[--w->depth]];
    op *close = last_op(w);
    assert(open->kind == OP_OPEN);
    bool negated = open->negated;
    range length = {0, 0};
    open->negated = false; /* To measure the alternatives themselves. */
    measure_ops(open, (size_t)(close - open) + 1, &length);
    w->slack += length.most - length.least;
    if (negated && length.least != length.most)
        refuse(w, "negated alternatives must all have one length");
    open->negated = close->negated = negated;
    open->length = close->length = negated ? (uint32_t)length.least : 0;
    simplify_choice(w, open, close);
}

bool pattern_end(pattern_writer *w, slice name, const place *at, problem *why)
{
    builder *b = w->into;
    if (w->depth)
        refuse(w, "a ( is never closed");
    if (!w->has_bytes)
        refuse(w, "the pattern has only wildcards");
    if (!w->modifiers.fullword)
        w->gap.most = w->gap.least; /* At the end, only a gap's shortest length matters. */
    flush_gap(w, false);
    add_word_edge(w, OP_AHEAD);
    end_part(w);
    pattern ended = {
        .name = builder_add_string(b, name),
        .place = builder_add_place(b, at),
        .first_part = (uint32_t)w->first_part,
        .part_count = (uint32_t)(b->parts.count - w->first_part),
    };
    (void)BUILDER_ADD(b, patterns, ended);
    if (w->mistake)
        return FAIL(why, "%s", w->mistake);
    if (b->out_of_memory)
        return FAIL(why, "out of memory");
    return true;
}
