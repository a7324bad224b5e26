#include "daemon/common/exclude.h"

#include <fnmatch.h>

#include "base/text.h"

/*
 * A glob without a slash is for a name at any depth. One with a slash is for the whole path. Under
 * the root /srv, all of "a.tmp", "up/a.tmp", "./up/a.tmp", "/up/a.tmp" and "/srv/up/a.tmp" match
 * /srv/up/a.tmp.
 */
static bool glob_matches(const char *glob, const char *path, size_t root_length)
{
    if (!strchr(glob, '/'))
        return fnmatch(glob, strrchr(path, '/') + 1, 0) == 0;
    const char *relative = path + root_length;
    if (*relative == '/')
        relative++;
    if (slice_starts_with(slice_of(glob), "./"))
        return fnmatch(glob + 2, relative, 0) == 0;
    const char *with_leading_slash = relative - 1;
    if (fnmatch(glob, relative, 0) == 0 || fnmatch(glob, with_leading_slash, 0) == 0)
        return true;
    return glob[0] == '/' && fnmatch(glob, path, 0) == 0;
}

/* The result is to be freed. */
static char *without_trailing_slash(const char *written)
{
    char *glob = copy_text(written);
    if (glob[1] && has_suffix(glob, "/"))
        glob[strlen(glob) - 1] = '\0';
    return glob;
}

bool is_excluded_by(const text_list *globs, const char *path, size_t root_length)
{
    for (size_t i = 0; i < globs->count; i++) {
        char *glob = without_trailing_slash(globs->items[i]);
        bool matches = glob_matches(glob, path, root_length);
        free(glob);
        if (matches)
            return true;
    }
    return false;
}

bool is_left_out_by(const text_list *globs, const char *path, size_t root_length)
{
    if (globs->count == 0)
        return false;
    char *above = copy_text(path);
    bool excluded = false;
    while (!excluded && strlen(above) > root_length) {
        excluded = is_excluded_by(globs, above, root_length);
        *strrchr(above, '/') = '\0';
    }
    free(above);
    return excluded;
}
