#include "daemon/work/beneath.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/openat2.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/io.h"

#define FOLDER_FLAGS (O_PATH | O_DIRECTORY | O_CLOEXEC)

static bool terminate(char into[PATH_MAX], slice text)
{
    if (text.length >= PATH_MAX) {
        errno = ENAMETOOLONG;
        return false;
    }
    memcpy(into, text.text, text.length);
    into[text.length] = '\0';
    return true;
}

/* Opens as much of `*rest` as one call can, and removes that from it. */
static int descend(int from, slice *rest)
{
    char piece[PATH_MAX];
    const char *last_slash =
        rest->length < PATH_MAX ? NULL : memrchr(rest->text, '/', PATH_MAX - 1);
    slice many = {rest->text, last_slash ? (size_t)(last_slash - rest->text) : rest->length};
    struct open_how how = {.flags = FOLDER_FLAGS, .resolve = RESOLVE_NO_SYMLINKS | RESOLVE_BENEATH};
    int fd = terminate(piece, many) ? (int)syscall(SYS_openat2, from, piece, &how, sizeof how) : -1;
    if (fd >= 0 || (errno != ENOSYS && errno != EPERM)) {
        *rest = slice_from(*rest, many.length);
        return fd;
    }
    /* An old kernel, or a container that filters the call. */
    slice one;
    slice_cut(*rest, '/', &one, rest);
    return terminate(piece, one) ? openat(from, piece, FOLDER_FLAGS | O_NOFOLLOW) : -1;
}

int open_beneath(slice path, size_t trusted)
{
    char root[PATH_MAX];
    trusted = MIN(trusted, path.length);
    int fd = terminate(root, (slice){path.text, trusted}) ? open(trusted ? root : "/", FOLDER_FLAGS)
                                                          : -1;
    for (slice rest = slice_from(path, trusted); fd >= 0 && rest.length;) {
        if (slice_take(&rest, "/"))
            continue;
        int next = descend(fd, &rest);
        close_fd(&fd);
        fd = next;
    }
    return fd;
}
