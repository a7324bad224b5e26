/* Applies the allow lists that name signatures, to the builder's own and to those of its shards. */
#pragma once

#include "engine/compile/builder.h"

void silence_allowed(builder *b);
