/*
 * Turns the tokens of a pattern, from any syntax, into parts and ops (database/tables.h).
 *
 * A parser calls one function for each token. For `4D 5A ?? [2-4] 90 * 50 45`:
 *
 *     literal 4D5A, byte ??, gap 2-4, literal 90     part 1: BYTES 4D5A, SKIP 3-5, BYTES 90
 *     gap *, literal 5045                            part 2: BYTES 5045
 *
 * Gaps and wildcards are held back and added up until something else comes. A short gap then
 * becomes an op, and a long one ends the part. The first mistake is remembered, and pattern_end()
 * reports it, so a parser need not check each call.
 */
#pragma once

#include "engine/compile/builder.h"

typedef struct {
    bool nocase;
    bool wide;
    bool fullword;
    bool cut_at_every_gap; /* ClamAV counts a pattern with gaps once per match of its last part. */
    bool never_cut;        /* The caller has made sure that one part can hold it. */
} pattern_modifiers;

typedef struct {
    builder *into;
    pattern_modifiers modifiers;
    size_t first_part;
    size_t first_op; /* Of the open part. */
    range part_gap;  /* Before the open part. */
    range gap;       /* Not yet written. */
    uint64_t slack;  /* Of the open part so far. */
    bool has_bytes;
    size_t choices[CHOICE_MAX_DEPTH]; /* The index of the OP_OPEN of each open choice. */
    size_t depth;
    const char *mistake;
} pattern_writer;

void pattern_begin(pattern_writer *w, builder *into, pattern_modifiers modifiers);

void pattern_add_literal(pattern_writer *w, const uint8_t *bytes, size_t size);
/* These very bytes, whatever the modifiers. */
void pattern_add_exact(pattern_writer *w, const uint8_t *bytes, size_t size);
/* UTF-8, which `wide` turns into UTF-16. */
void pattern_add_text(pattern_writer *w, slice text);
/* One byte that equals `value` in the bits of `mask`. */
void pattern_add_byte(pattern_writer *w, uint8_t value, uint8_t mask);
void pattern_add_gap(pattern_writer *w, range gap);
/* `kind` is OP_SET, OP_BEHIND or OP_AHEAD. */
void pattern_add_set(pattern_writer *w, op_kind kind, const byte_set *set);

void pattern_open_choice(pattern_writer *w, bool negated);
void pattern_next_alternative(pattern_writer *w);
void pattern_close_choice(pattern_writer *w);

/* Adds the pattern to the builder's open signature. Reports the first mistake in its tokens. */
bool pattern_end(pattern_writer *w, slice name, const place *at, problem *why);

byte_set set_of(const char *members);
byte_set set_of_separators(void); /* All but ASCII letters and digits. */
byte_set set_inverted(byte_set set);
