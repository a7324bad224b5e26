/* Spreads a few large pieces of work over the processors. */
#pragma once

#include "base/basics.h"

unsigned usable_processors(void);

typedef void piece_fn(void *user, size_t index);

/*
 * Calls `work` for each index, starting them in order, and returns when all are done. The calling
 * thread takes part, so this works even if no other can be started.
 */
void run_in_parallel(size_t count, piece_fn *work, void *user);
