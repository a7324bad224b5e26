/*
 * Rules out a regular expression in linear time, where backtracking would take too long.
 *
 * The expression is first widened into one that a finite automaton can run. Assertions are
 * dropped, and a backreference becomes a copy of its group:
 *
 *     \b(\w+)=\[\d*\](?!;).*?\1     becomes     (\w+)=\[\d*\].*\w+
 *
 * The wider expression matches wherever the real one does. So if it matches nowhere, which is the
 * case for nearly every harmless file, the search is over. If it does match, PCRE2 decides.
 */
#pragma once

#include "base/text.h"
#include "engine/content/blob.h"
#include "engine/database/tables.h"

enum { AUTOMATON_MAX_NODES = 4096, NO_NODE = 0 };

/* A node takes one byte of `bytes` and goes to `next`, or takes none and goes to both targets. */
typedef struct {
    bool takes_byte;
    uint16_t next;
    uint16_t other;
    byte_set bytes;
} automaton_node;

typedef struct {
    VECTOR(automaton_node) nodes;
    uint16_t start;
    uint16_t accept;
} automaton;

/* False if the expression is too large, or uses syntax that cannot be widened safely. */
bool automaton_build(automaton *a, slice expression, uint32_t regex_flags);

/* Whether it matches within `stretch`. Also true if the scan's work falls to `work_floor` first. */
bool automaton_may_match(const automaton *a, const blob *bytes, range stretch, buffer *room,
                         findings *report, int64_t work_floor);
