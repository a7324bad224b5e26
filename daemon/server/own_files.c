#include "daemon/server/own_files.h"

#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/locations.h"
#include "engine/include/sigsift.h"

static bool is_own_name(const char *within_state)
{
    static const char *const globs[] = {
        "/signatures-*.cache", "/signatures-*.shard", "/sources.json",
        "/scanned.log",        "/scanned.log.v1",     "/feeds/*",
        "/journal/*",          "/quarantine/*",       "/allowed/*"};
    for (size_t i = 0; i < COUNT_OF(globs); i++) {
        if (fnmatch(globs[i], within_state, 0) == 0)
            return true;
    }
    return false;
}

/* The kernel gives the path in the client's mount namespace, where it may mean anything. */
static bool is_file_at_path(int fd, const char *path)
{
    struct statx opened;
    struct statx found;
    if (statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_INO, &opened) != 0)
        return false;
    if (statx(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, STATX_INO, &found) != 0)
        return false;
    bool is_same_device =
        opened.stx_dev_major == found.stx_dev_major && opened.stx_dev_minor == found.stx_dev_minor;
    return is_same_device && opened.stx_ino == found.stx_ino;
}

/* Returns the rest of the file's `path` after the folder, or NULL if it lies elsewhere. */
static const char *find_within(const char *folder, int fd, char path[PATH_MAX])
{
    char real[PATH_MAX];
    ssize_t length = folder ? readlink(path_of_fd(fd).text, path, PATH_MAX - 1) : -1;
    if (length < 0 || !realpath(folder, real))
        return NULL;
    path[length] = '\0';
    return lies_within(path, real) ? path + strlen(real) : NULL;
}

bool is_own_file(const char *state_dir, int fd)
{
    char path[PATH_MAX];
    const char *rest = find_within(state_dir, fd, path);
    return rest && is_own_name(rest) && is_file_at_path(fd, path);
}

bool is_signature_source(const text_list *sources, int fd)
{
    char path[PATH_MAX];
    for (size_t i = 0; i < sources->count; i++) {
        const char *rest = find_within(sources->items[i], fd, path);
        if (rest && (!*rest || sigsift_is_signature_file(basename(path))))
            return true;
    }
    return false;
}
