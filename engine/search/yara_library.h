/* What compiling and running YARA rules have in common. */
#pragma once

#include <yara.h>

#include "base/basics.h"

enum {
    EXTERNAL_FILENAME,
    EXTERNAL_FILEPATH,
    EXTERNAL_EXTENSION,
    EXTERNAL_FILETYPE,
    EXTERNAL_OWNER,
    YARA_EXTERNALS
};

extern const char *const yara_externals[YARA_EXTERNALS];

/* libyara has global state. This sets it up once, from any thread. */
bool yara_start(void);
