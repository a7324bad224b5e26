#include "base/io.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <unistd.h>

#define CURRENT_OFFSET UINT64_MAX

ssize_t read_at(int fd, void *into, size_t size, uint64_t offset)
{
    size_t done = 0;
    while (done < size) {
        char *next = (char *)into + done;
        ssize_t got = offset == CURRENT_OFFSET
                          ? read(fd, next, size - done)
                          : pread(fd, next, size - done, (off_t)(offset + done));
        if (got == 0)
            break;
        if (got > 0)
            done += (size_t)got;
        else if (errno != EINTR)
            return -1;
    }
    return (ssize_t)done;
}

ssize_t read_fully(int fd, void *into, size_t size)
{
    return read_at(fd, into, size, CURRENT_OFFSET);
}

bool write_at(int fd, const void *bytes, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        const char *next = (const char *)bytes + done;
        ssize_t put = offset == CURRENT_OFFSET
                          ? write(fd, next, size - done)
                          : pwrite(fd, next, size - done, (off_t)(offset + done));
        if (put >= 0)
            done += (size_t)put;
        else if (errno != EINTR)
            return false;
    }
    return true;
}

bool write_fully(int fd, const void *bytes, size_t size)
{
    return write_at(fd, bytes, size, CURRENT_OFFSET);
}

bool read_rest(int fd, size_t limit, buffer *into)
{
    const size_t step = 64 * KIB;
    for (size_t total = 0; VECTOR_RESERVE(into, step + 1);) {
        ssize_t got = read_fully(fd, into->items + into->count, step);
        if (got < 0)
            return false;
        into->count += (size_t)got;
        into->items[into->count] = '\0';
        total += (size_t)got;
        if (total > limit) {
            errno = EFBIG;
            return false;
        }
        if ((size_t)got < step)
            return true;
    }
    errno = ENOMEM;
    return false;
}

bool read_file(const char *path, size_t limit, buffer *into)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (fd < 0)
        return false;
    bool done = read_rest(fd, limit, into);
    close_fd(&fd);
    return done;
}

static bool copy_path(char into[PATH_MAX], const char *path, const char *suffix)
{
    if (snprintf(into, PATH_MAX, "%s%s", path, suffix) < PATH_MAX)
        return true;
    errno = ENAMETOOLONG;
    return false;
}

bool make_folders(const char *path, mode_t mode)
{
    char partial[PATH_MAX];
    if (!copy_path(partial, path, ""))
        return false;
    for (char *slash = strchr(partial, '/'); slash && slash[1]; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        (void)mkdir(partial, 0755); /* If this matters, the last mkdir fails too. */
        *slash = '/';
    }
    return mkdir(path, mode) == 0 || errno == EEXIST;
}

int open_nameless(const char *folder)
{
    if (!folder)
        folder = secure_getenv("TMPDIR");
    if (!folder || !*folder)
        folder = "/tmp";
    int fd = open(folder, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (fd >= 0 || errno != EOPNOTSUPP)
        return fd;

    /* The file system has no O_TMPFILE, so the file has a name for a moment. */
    char path[PATH_MAX];
    if (!copy_path(path, folder, "/.sigsift-XXXXXX"))
        return -1;
    fd = mkostemp(path, O_CLOEXEC);
    if (fd >= 0)
        unlink(path);
    return fd;
}

bool sync_parent(const char *path)
{
    char copy[PATH_MAX];
    if (!copy_path(copy, path, ""))
        return false;
    int fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool synced = fsync(fd) == 0;
    close_fd(&fd);
    return synced;
}

static bool copy_and_sync(int from, int to, off_t size)
{
    char block[16 * KIB];
    for (off_t at = 0; at < size; at += (off_t)sizeof block) {
        ssize_t got = read_at(from, block, sizeof block, (uint64_t)at);
        if (got <= 0)
            return false;
        if (!write_fully(to, block, (size_t)got))
            return false;
    }
    return fsync(to) == 0;
}

/* For file systems without O_TMPFILE, where a file that lost its name cannot get another. */
static bool copy_to_new_file(int from, const char *path)
{
    struct stat status;
    if (fstat(from, &status) != 0)
        return false;
    int to = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, status.st_mode & 0777);
    if (to < 0)
        return false;
    bool copied = copy_and_sync(from, to, status.st_size);
    close_fd(&to);
    return copied;
}

bool name_file(int fd, const char *path)
{
    char suffix[32];
    char staged[PATH_MAX];
    snprintf(suffix, sizeof suffix, ".%d.new", (int)gettid());
    if (!copy_path(staged, path, suffix))
        return false;
    unlink(staged);
    bool named = linkat(AT_FDCWD, path_of_fd(fd).text, AT_FDCWD, staged, AT_SYMLINK_FOLLOW) == 0;
    if (!named)
        named = copy_to_new_file(fd, staged);
    if (named && rename(staged, path) == 0)
        return true;
    int cause = errno;
    unlink(staged);
    errno = cause;
    return false;
}

bool publish_file(int fd, const char *path)
{
    return fsync(fd) == 0 && name_file(fd, path) && sync_parent(path);
}

bool replace_file(const char *path, const void *bytes, size_t size, mode_t mode)
{
    char copy[PATH_MAX];
    if (!copy_path(copy, path, ""))
        return false;
    int fd = open_nameless(dirname(copy));
    if (fd < 0)
        return false;
    bool done = fchmod(fd, mode) == 0 && write_fully(fd, bytes, size) && publish_file(fd, path);
    close_fd(&fd);
    return done;
}

bool stat_fd(int fd, struct stat *status)
{
    *status = (struct stat){0};
    return syscall(SYS_fstat, fd, status) == 0;
}

fd_path path_of_fd(int fd)
{
    fd_path path;
    snprintf(path.text, sizeof path.text, "/proc/self/fd/%d", fd);
    return path;
}

void close_fd(int *fd)
{
    int saved = errno;
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
    errno = saved;
}

bool random_bytes(void *into, size_t size)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = getrandom((char *)into + done, size - done, 0);
        if (got >= 0)
            done += (size_t)got;
        else if (errno != EINTR)
            return false;
    }
    return true;
}

uint64_t clock_ns(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return nanoseconds(now);
}
