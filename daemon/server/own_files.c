#include "daemon/server/own_files.h"

#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/locations.h"

static bool is_own_name(const char *within_state)
{
    static const char *const globs[] = {"/signatures-*.cache", "/sources.json", "/scanned.log",
                                        "/scanned.log.v1",     "/feeds/*",      "/journal/*",
                                        "/quarantine/*",       "/allowed/*"};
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

bool is_own_file(const char *state_dir, int fd)
{
    char path[PATH_MAX] = "";
    char state[PATH_MAX];
    if (!state_dir)
        return false;
    if (readlink(path_of_fd(fd).text, path, sizeof path - 1) < 0 || !realpath(state_dir, state))
        return false;
    if (!lies_within(path, state))
        return false;
    return is_own_name(path + strlen(state)) && is_file_at_path(fd, path);
}
