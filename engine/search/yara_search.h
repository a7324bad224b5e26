/* Runs the YARA rules of a database, if it has any. */
#pragma once

#include "base/text.h"
#include "engine/search/haystack.h"

typedef struct yara_set yara_set;       /* Immutable. */
typedef struct yara_runner yara_runner; /* For one thread. */

/* Leaves `*set` NULL if there are no YARA rules. */
bool yara_set_open(yara_set **set, const rule_set *rules, problem *why);
void yara_set_free(yara_set *set);

yara_runner *yara_runner_new(const yara_set *set, findings *report);
void yara_runner_free(yara_runner *runner);

/* `owner` is the file's user, or -1. */
void search_yara(yara_runner *runner, const haystack *in, const char *path, int64_t owner);
