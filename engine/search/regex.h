/* Regular expressions, through PCRE2. */
#pragma once

#include "base/text.h"
#include "engine/search/sweep.h"

typedef enum { REGEX_VALID, REGEX_INVALID, REGEX_OUT_OF_MEMORY } regex_check;
regex_check regex_check_syntax(slice expression, uint32_t flags, problem *why);

/* One thread's compiled expressions. Each is compiled when first needed; most never are. */
typedef struct regex_runner regex_runner;
void regex_runner_free(regex_runner *runner);

/* Returns false to end the search. */
typedef bool regex_match_fn(void *user, uint64_t start, uint64_t end);

/* Makes `*runner` if it is NULL. A search that is cut short says so in the findings. */
void regex_search(regex_runner **runner, sweeper *s, const signature *owner, const pattern *p,
                  range starts, regex_match_fn *on_match, void *user);

/* How many searches have been cut short. */
uint64_t regex_failures(const regex_runner *runner);
