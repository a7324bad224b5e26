/* Writes a stored regex out as a nondeterministic automaton, to be read forwards or backwards. */
#pragma once

#include "base/vector.h"
#include "engine/database/tables.h"

typedef enum {
    NFA_ACCEPT,
    NFA_BYTE,
    NFA_BYTE_NOCASE,
    NFA_SET,
    NFA_SPLIT, /* Goes on at `next` and, less gladly, at `other`. */
    NFA_AFTER_EDGE,
    NFA_BEFORE_EDGE,
    NFA_BOUNDARY,
    NFA_NO_BOUNDARY,
} nfa_kind;

typedef struct {
    uint32_t kind;
    uint32_t next;
    uint32_t other; /* Or the byte, or where its set lies in `bytes`. */
} nfa_state;

typedef struct {
    VECTOR(nfa_state) states;
    uint32_t start;
    byte_set class_starts; /* The bytes that some state tells from the byte before. */
} nfa;

/* False if memory ran out. */
bool nfa_build(nfa *a, const rule_set *rules, uint32_t regex, bool backwards);
