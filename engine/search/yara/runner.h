/*
 * Decides the YARA rules for one file, after the first pass has shown which strings it holds.
 *
 * Only rules that were woken are evaluated (compile/yara/waking.h). Those that stay open go through
 * these steps, each dearer than the last, and most end at the first:
 *
 *  1. The size, the header, the name, and the strings of the first pass.
 *  2. Regexes, where their parts were seen.
 *  3. One sweep for the short strings that all open rules want.
 *  4. Regexes without any part, and long loops.
 *  5. Modules.
 */
#pragma once

#include "engine/search/yara/strings.h"

typedef struct yara_set yara_set;       /* Immutable. */
typedef struct yara_runner yara_runner; /* For one thread. */

/* Leaves `*set` NULL if there are no YARA rules. Free it even on failure. */
bool yara_set_open(yara_set **set, const rule_set *rules, problem *why);
void yara_set_free(yara_set *set);

/* NULL if out of memory. */
yara_runner *yara_runner_new(const yara_set *set, sweeper *sweeping);
void yara_runner_free(yara_runner *runner);

/* Where the first pass is to note the strings. */
string_finder *yara_runner_strings(yara_runner *runner);

/* `owner` is the file's user, or -1. */
void decide_yara_rules(yara_runner *runner, const haystack *in, bool had_first_pass, int64_t owner);
