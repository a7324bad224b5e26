/* ClamAV's byte comparisons. */
#pragma once

#include "engine/content/blob.h"
#include "engine/database/tables.h"

enum { LONGEST_TESTED_NUMBER = 64 };

/* Whether a number is at `start`, and within the test's bounds. */
bool number_passes(const number_test *test, const blob *bytes, uint64_t start, findings *report);
