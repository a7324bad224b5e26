/* The folders that a watched path stands for, if it has wildcards. */
#pragma once

#include "daemon/common/must.h"

static inline bool has_wildcards(const char *path)
{
    return strpbrk(path, "*?[") != NULL;
}

/* Sorted. A folder whose name is the pattern itself counts too. */
text_list folders_matching(const char *pattern);

/*
 * How much of a match the administrator chose. Below that, a user could have put a link to
 * anywhere, so none is followed.
 */
size_t trusted_length_of(const char *pattern, const char *match);
