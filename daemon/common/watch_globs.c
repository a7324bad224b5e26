#include "daemon/common/watch_globs.h"

#include <glob.h>
#include <sys/stat.h>

#include "base/text.h"

static bool is_folder(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

static int by_text(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

text_list folders_matching(const char *pattern)
{
    text_list folders = {0};
    glob_t found = {0};
    must(glob(pattern, GLOB_NOSORT | GLOB_NOESCAPE, NULL, &found) != GLOB_NOSPACE);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        const char *path = found.gl_pathv[i];
        /* ".*" also matches the folder itself and the one above. */
        bool is_dots = strstr(path, "/./") || has_suffix(path, "/.") ||
                       (!strstr(pattern, "/..") && strstr(path, "/../")) || has_suffix(path, "/..");
        if (!is_dots && strcmp(path, pattern) != 0 && is_folder(path))
            PUSH(&folders, copy_text(path));
    }
    globfree(&found);
    if (is_folder(pattern))
        PUSH(&folders, copy_text(pattern));
    VECTOR_SORT(&folders, by_text);
    return folders;
}

size_t trusted_length_of(const char *pattern, const char *match)
{
    /* A user may name a folder "*", but cannot make a bracket expression match itself. */
    if (strcmp(pattern, match) == 0 && !strpbrk(pattern, "*?"))
        return strlen(match);
    const char *slash = memrchr(pattern, '/', strcspn(pattern, "*?["));
    return (size_t)(slash - pattern);
}
