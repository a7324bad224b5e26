#include "daemon/common/exclude.h"

#include <fnmatch.h>

#include "base/text.h"

/* Without a slash, a glob is for a name at any depth. With one, it is for the path from the root.
 */
static bool glob_matches(const char *written, const char *path, size_t root_length)
{
    char *glob = copy_text(written);
    if (glob[1] && has_suffix(glob, "/"))
        glob[strlen(glob) - 1] = '\0';
    const char *relative = path + root_length + (path[root_length] == '/');
    bool matches = !strchr(glob, '/')
                       ? fnmatch(glob, strrchr(path, '/') + 1, 0) == 0
                       : fnmatch(glob, relative, 0) == 0 || fnmatch(glob, relative - 1, 0) == 0 ||
                             (glob[0] == '/' && fnmatch(glob, path, 0) == 0);
    free(glob);
    return matches;
}

bool is_excluded_from(const watch_config *root, const char *path)
{
    for (size_t i = 0; i < root->exclude.count; i++) {
        if (glob_matches(root->exclude.items[i], path, strlen(root->path)))
            return true;
    }
    return false;
}
