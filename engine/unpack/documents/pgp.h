#pragma once

#include "engine/unpack/format.h"

/* Whether these bytes start as an OpenPGP message that is only signed, compressed or wrapped. */
bool starts_as_plain_pgp(cursor bytes);
