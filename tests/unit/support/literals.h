/* Sets of literal patterns, and the naive search that the engine must agree with. */
#pragma once

#include "tests/unit/support/support.h"

typedef VECTOR(slice) literal_set;

/* Literal i is named i. `primes` may be NULL. */
sigsift_db *build_literals(const literal_set *literals, const char *kernel, const uint64_t *primes);

/* Fails unless the result lists exactly the occurrences that a naive search finds. */
void assert_naive_agrees(const sigsift_result *result, const literal_set *literals, slice text);
