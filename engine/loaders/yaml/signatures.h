/* sigsift's own signature files. Any mistake in one fails the build. */
#pragma once

#include "engine/compile/builder.h"

enum { YAML_SIGNATURES_VERSION = 1 };

/* May change the encoding of `text`. */
void load_yaml_signatures(builder *b, buffer *text);
