/* What compiling and running YARA rules have in common. */
#pragma once

#include <yara.h>

#include "engine/database/tables.h"

extern const char *const yara_externals[YARA_EXTERNALS];

/* libyara has global state. This sets it up once, from any thread. */
bool yara_start(void);
