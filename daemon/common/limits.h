/* The resources that the system gives this process. */
#pragma once

#include "base/basics.h"

/* Raises the limit on open files as far as it goes, and returns it. */
uint64_t raise_descriptor_limit(void);

/* Opens /dev/null for any that is closed, so that no file of ours gets its number. */
void fill_standard_streams(void);
