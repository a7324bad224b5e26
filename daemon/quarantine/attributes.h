/* Carries a file's extended attributes, and so its ACL and security label, through quarantine. */
#pragma once

#include "daemon/common/json.h"

/* An object of names and values, both in hex. What cannot be kept is logged. */
json_t *attributes_of(int fd, const char *id);

/* Gives a new file those attributes, and takes from it an ACL that it has only inherited. */
void attributes_apply(int fd, json_t *attributes, const char *id);
