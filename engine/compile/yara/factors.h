/*
 * Chooses the stretches of a regex that the matcher looks for. Every match holds one of them.
 *
 *     /\bexec\s{0,500}\(/       exec
 *     /GET (cmd|sh)\w+/         GET (cmd|sh), since a part can hold simple alternatives
 *     /.\w+\.dll|evil.+/        .dll and evil
 *     { 4D 5A [2-4] 90 }        all of it, so that no regex need run
 *     /\w+/                     none: the regex runs over the whole file, if a rule is left open
 */
#pragma once

#include "engine/compile/pattern_writer.h"
#include "engine/compile/yara/regex_tree.h"

typedef struct {
    const regex_node *items; /* One after the other. */
    size_t count;
    range before;       /* The characters of a match that come before it... */
    uint64_t from_here; /* ...and the most from its start on. */
} factor;

typedef struct {
    VECTOR(factor) factors; /* They point into the tree, or to its root. */
    bool is_exact;          /* There is one, and it is the whole regex. */
} factor_choice;

/* `flags` are those of a yara_string. The caller frees the vector. */
factor_choice choose_factors(const regex_tree *t, const regex_node *root, uint32_t flags);

void write_factor(pattern_writer *w, const regex_tree *t, const factor *chosen);
