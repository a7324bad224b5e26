/*
 * Skips through bytes that repeat with a short period, such as padding, a NOP sled, or a file made
 * to hit an anchor at every position.
 *
 * If nothing matched at the last `period` positions, and the bytes that those attempts looked at
 * come again, then nothing will match there either. Finding out how far they go on repeating is a
 * comparison of the bytes with themselves, which is far quicker than hashing and verifying them.
 */
#pragma once

#include "base/basics.h"

enum { LONGEST_PERIOD = 1024 };

typedef struct {
    size_t period; /* 0 if none is known. */
    size_t reach;  /* How far from its position an attempt has looked. */
} repetition;

/* The shortest period of the bytes just before `end`, or 0. */
size_t find_period(const uint8_t *data, size_t end);

/* The first position in [from, to] that cannot be skipped. */
size_t skip_repetition(repetition known, const uint8_t *data, size_t size, size_t from, size_t to);
