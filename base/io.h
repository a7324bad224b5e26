/* Wrappers that retry a system call after a short count or EINTR. On failure, errno says why. */
#pragma once

#include <sys/stat.h>
#include <time.h>

#include "base/vector.h"

/* Returns less than `size` only at the end of the file, and -1 on failure. */
ssize_t read_at(int fd, void *into, size_t size, uint64_t offset);
ssize_t read_fully(int fd, void *into, size_t size);

bool write_at(int fd, const void *bytes, size_t size, uint64_t offset);
bool write_fully(int fd, const void *bytes, size_t size);

/* These append a whole file and a NUL. Beyond `limit` bytes they fail with EFBIG. */
bool read_rest(int fd, size_t limit, buffer *into);
bool read_file(const char *path, size_t limit, buffer *into);

/* Like `mkdir -p`. Only the last folder gets `mode`. */
bool make_folders(const char *path, mode_t mode);

/* A file without a name in `folder`, or in $TMPDIR or /tmp if that is NULL. */
int open_nameless(const char *folder);

/* Puts a nameless file in the place of `path`, in one step. */
bool name_file(int fd, const char *path);
/* The same, and durably. */
bool publish_file(int fd, const char *path);

/* Replaces `path`, durably and in one step. */
bool replace_file(const char *path, const void *bytes, size_t size, mode_t mode);

/* Makes the entry for `path` in its folder durable. */
bool sync_parent(const char *path);

/* fstat(), by the system call that takes no path, which a sandbox can allow safely. */
bool stat_fd(int fd, struct stat *status);

/* A path through which the kernel finds an open file again. */
typedef struct {
    char text[32];
} fd_path;
fd_path path_of_fd(int fd);

/* Closes `*fd` unless it is negative, and sets it to -1. Leaves errno alone. */
void close_fd(int *fd);

bool random_bytes(void *into, size_t size);

static inline uint64_t nanoseconds(struct timespec time)
{
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

uint64_t clock_ns(clockid_t clock);

static inline uint64_t monotonic_ms(void)
{
    return clock_ns(CLOCK_MONOTONIC) / 1000000;
}
