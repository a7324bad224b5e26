/*
 * For /srv/www/site/img with the trusted part /srv/www, that part is opened in the ordinary way.
 * Then "site/img" is opened from there with links forbidden, so that a user who swaps "site" for a
 * link to /etc causes an error. A path that is too long for one call is opened in pieces.
 */
#include "daemon/work/beneath.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/openat2.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/io.h"

#define FOLDER_FLAGS (O_PATH | O_DIRECTORY | O_CLOEXEC)

static bool copy_path(char into[PATH_MAX], slice text)
{
    if (text.length >= PATH_MAX) {
        errno = ENAMETOOLONG;
        return false;
    }
    memcpy(into, text.text, text.length);
    into[text.length] = '\0';
    return true;
}

/* The longest run of whole names at the front of `path` that one system call accepts. */
static slice longest_piece(slice path)
{
    if (path.length < PATH_MAX)
        return path;
    const char *last_slash = memrchr(path.text, '/', PATH_MAX - 1);
    if (!last_slash)
        return path;
    return (slice){path.text, (size_t)(last_slash - path.text)};
}

/* Opens as much of `*rest` as one call can, and removes that from it. */
static int descend(int from, slice *rest)
{
    char piece[PATH_MAX];
    slice names = longest_piece(*rest);
    if (!copy_path(piece, names))
        return -1;
    struct open_how how = {.flags = FOLDER_FLAGS, .resolve = RESOLVE_NO_SYMLINKS | RESOLVE_BENEATH};
    int fd = (int)syscall(SYS_openat2, from, piece, &how, sizeof how);
    bool lacks_openat2 = fd < 0 && (errno == ENOSYS || errno == EPERM);
    if (!lacks_openat2) {
        *rest = slice_from(*rest, names.length);
        return fd;
    }
    /* The kernel is old, or a container filters the call, so go one name at a time. */
    slice name;
    slice_cut(*rest, '/', &name, rest);
    if (!copy_path(piece, name))
        return -1;
    return openat(from, piece, FOLDER_FLAGS | O_NOFOLLOW);
}

int open_beneath(slice path, size_t trusted)
{
    char root[PATH_MAX];
    trusted = MIN(trusted, path.length);
    if (!copy_path(root, (slice){path.text, trusted}))
        return -1;
    int fd = open(trusted ? root : "/", FOLDER_FLAGS);
    for (slice rest = slice_from(path, trusted); fd >= 0 && rest.length;) {
        if (slice_take(&rest, "/"))
            continue;
        int next = descend(fd, &rest);
        close_fd(&fd);
        fd = next;
    }
    return fd;
}
