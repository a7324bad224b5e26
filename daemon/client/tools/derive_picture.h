#pragma once

#include "base/text.h"
#include "base/vector.h"

/*
 * Appends a signature's `picture`, made from the part of the file that `crop` names, or from all of
 * it if that is NULL. Complains if it cannot, and warns of a patch that is too plain.
 */
bool append_picture(buffer *yaml, const char *path, slice file, const char *crop);
