/* Tells a signature file's format from its content, for a URL that has no extension. */
#pragma once

#include "base/text.h"

/* The extension that it should have, with its dot; or NULL. `head` is the start of the file. */
const char *extension_for(slice head);
