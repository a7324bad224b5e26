#include "daemon/common/file_walk.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/io.h"
#include "base/text.h"
#include "daemon/common/file_systems.h"

void file_walk_begin(file_walk *walk, const char *path)
{
    *walk = (file_walk){0};
    PRINT(&walk->path, "%s", path);
}

void file_walk_end(file_walk *walk)
{
    while (walk->folders.count)
        closedir(walk->folders.items[--walk->folders.count].entries);
    VECTOR_FREE(&walk->folders);
    VECTOR_FREE(&walk->path);
}

/* What came of looking at one entry: a file or an error for the caller, or nothing. */
typedef enum { NOTHING_TO_REPORT, REPORT_IT } visit_result;

static visit_result report_error(walked_file *file, const char *what, int error)
{
    close_fd(&file->fd);
    file->error_number = error;
    if (error)
        snprintf(file->error, sizeof file->error, "%s: %s", what, strerror(error));
    else
        snprintf(file->error, sizeof file->error, "%s", what);
    return REPORT_IT;
}

/* A bind mount can put a folder inside itself. */
static bool is_already_open(const file_walk *walk, const struct stat *status)
{
    for (size_t i = 0; i < walk->folders.count; i++) {
        const open_folder *folder = &walk->folders.items[i];
        if (folder->device == status->st_dev && folder->inode == status->st_ino)
            return true;
    }
    return false;
}

static bool crosses_into_kernel_files(const file_walk *walk, int fd, const struct stat *status)
{
    if (walk->folders.count == 0)
        return false;
    bool is_new_mount = VECTOR_LAST(&walk->folders)->device != status->st_dev;
    return is_new_mount && is_kernel_file_system(fd);
}

static visit_result enter_folder(file_walk *walk, walked_file *file, const struct stat *status)
{
    if (is_already_open(walk, status) || crosses_into_kernel_files(walk, file->fd, status)) {
        close_fd(&file->fd);
        walk->passed_over++;
        return NOTHING_TO_REPORT;
    }
    DIR *entries = fdopendir(file->fd);
    if (!entries)
        return report_error(file, "cannot read the folder", errno);
    file->fd = -1;
    PUSH(&walk->folders, (open_folder){entries, walk->path.count, status->st_dev, status->st_ino});
    return NOTHING_TO_REPORT;
}

static int open_for_other_user(const char *path, int flags)
{
    /* A relative path starts in our working folder, which may be closed to that user. */
    if (path[0] != '/') {
        errno = EACCES;
        return -1;
    }
    struct open_how how = {.flags = (unsigned)flags | O_CLOEXEC, .resolve = RESOLVE_NO_MAGICLINKS};
    int fd = (int)syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof how);
    if (fd >= 0 && is_kernel_file_system(fd)) {
        close_fd(&fd);
        errno = EACCES;
    }
    return fd;
}

static int open_entry(const file_walk *walk, int folder, const char *name, int flags)
{
    if (walk->folders.count > 0)
        return openat(folder, name, flags | O_CLOEXEC | O_NOFOLLOW);
    if (walk->is_for_other_user)
        return open_for_other_user(name, flags);
    return openat(folder, name, flags | O_CLOEXEC);
}

/* The type is checked before a real open, because opening a device can have effects of its own. */
static unsigned char type_of_entry(const file_walk *walk, int folder, const char *name)
{
    struct stat status;
    int fd = open_entry(walk, folder, name, O_PATH);
    bool is_known = fd >= 0 && stat_fd(fd, &status);
    close_fd(&fd);
    return is_known ? (unsigned char)IFTODT(status.st_mode) : DT_UNKNOWN;
}

/* A special file is an error if the caller named it, and is only counted inside a folder. */
static visit_result pass_over(file_walk *walk, walked_file *file)
{
    if (walk->folders.count == 0)
        return report_error(file, "not a regular file or a folder", 0);
    close_fd(&file->fd);
    walk->passed_over++;
    return NOTHING_TO_REPORT;
}

/* This is found out without opening it, which could mount it or hang on a dead server. */
static bool is_on_other_file_system(const file_walk *walk, int folder, const char *name)
{
    struct statx status;
    if (statx(folder, name, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_STATX_DONT_SYNC, 0,
              &status) != 0)
        return false;
    return makedev(status.stx_dev_major, status.stx_dev_minor) != walk->folders.items[0].device;
}

static bool is_left_out(const file_walk *walk, int folder, const char *name, bool is_folder)
{
    if (walk->folders.count == 0)
        return false;
    if (walk->excludes && walk->excludes(walk->user, buffer_text(&walk->path), is_folder))
        return true;
    return is_folder && walk->stays_on_file_system && is_on_other_file_system(walk, folder, name);
}

static visit_result visit(file_walk *walk, walked_file *file, int folder, const char *name,
                          unsigned char type)
{
    if (type == DT_UNKNOWN)
        type = type_of_entry(walk, folder, name);
    if (is_left_out(walk, folder, name, type == DT_DIR)) {
        walk->excluded++;
        return NOTHING_TO_REPORT;
    }
    switch (type) {
    case DT_REG:
    case DT_DIR:
    case DT_UNKNOWN: /* Opening it will tell what is wrong. */
        break;
    default:
        return pass_over(walk, file);
    }
    struct stat status;
    file->fd = open_entry(walk, folder, name, O_RDONLY | O_NONBLOCK | O_NOCTTY);
    if (file->fd < 0 || !stat_fd(file->fd, &status)) {
        bool vanished_since_listing = walk->folders.count > 0 && errno == ENOENT;
        if (vanished_since_listing)
            return NOTHING_TO_REPORT;
        return report_error(file, "cannot open", errno);
    }
    file->size = (uint64_t)status.st_size;
    if (S_ISDIR(status.st_mode))
        return enter_folder(walk, file, &status);
    if (S_ISREG(status.st_mode))
        return REPORT_IT;
    return pass_over(walk, file);
}

static void append_name(buffer *path, const char *name)
{
    if (*VECTOR_LAST(path) != '/')
        must(buffer_append(path, "/", 1));
    must(buffer_append(path, name, strlen(name) + 1));
    path->count--; /* The NUL stays, but is not counted. */
}

static visit_result visit_next_entry(file_walk *walk, walked_file *file)
{
    const open_folder *folder = VECTOR_LAST(&walk->folders);
    assert(folder->path_length <= walk->path.count);
    walk->path.count = folder->path_length;
    walk->path.items[walk->path.count] = '\0';
    errno = 0;
    const struct dirent *entry = readdir(folder->entries);
    if (!entry) {
        int error = errno;
        closedir(walk->folders.items[--walk->folders.count].entries);
        if (error)
            return report_error(file, "cannot read the folder", error);
        return NOTHING_TO_REPORT;
    }
    if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
        return NOTHING_TO_REPORT;
    append_name(&walk->path, entry->d_name);
    return visit(walk, file, dirfd(folder->entries), entry->d_name, entry->d_type);
}

bool file_walk_next(file_walk *walk, walked_file *file)
{
    file->fd = -1;
    file->size = 0;
    visit_result result = NOTHING_TO_REPORT;
    if (!walk->has_begun)
        result = visit(walk, file, AT_FDCWD, buffer_text(&walk->path), DT_UNKNOWN);
    walk->has_begun = true;
    while (result == NOTHING_TO_REPORT && walk->folders.count > 0)
        result = visit_next_entry(walk, file);
    file->path = buffer_text(&walk->path);
    return result == REPORT_IT;
}
