#include "daemon/common/file_walk.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/io.h"
#include "base/text.h"

bool is_kernel_file_system(int fd)
{
    static const uint32_t types[] = {PROC_SUPER_MAGIC,   SYSFS_MAGIC,         DEVPTS_SUPER_MAGIC,
                                     CGROUP_SUPER_MAGIC, CGROUP2_SUPER_MAGIC, DEBUGFS_MAGIC,
                                     TRACEFS_MAGIC,      SECURITYFS_MAGIC,    BPF_FS_MAGIC,
                                     SELINUX_MAGIC};
    struct statfs status;
    bool is_known = fstatfs(fd, &status) == 0;
    for (size_t i = 0; is_known && i < COUNT_OF(types); i++) {
        if ((uint32_t)status.f_type == types[i])
            return true;
    }
    return false;
}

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

static bool fail(walked_file *file, const char *what, int error)
{
    close_fd(&file->fd);
    file->error_number = error;
    snprintf(file->error, sizeof file->error, "%s%s%s", what, error ? ": " : "",
             error ? strerror(error) : "");
    return true;
}

/* Returns whether there is something to report. */
static bool enter_folder(file_walk *walk, walked_file *file, const struct stat *status)
{
    bool is_loop = false;
    for (size_t i = 0; i < walk->folders.count; i++)
        is_loop |= walk->folders.items[i].device == status->st_dev &&
                   walk->folders.items[i].inode == status->st_ino;
    bool is_new_mount =
        walk->folders.count && VECTOR_LAST(&walk->folders)->device != status->st_dev;
    if (is_loop || (is_new_mount && is_kernel_file_system(file->fd))) {
        close_fd(&file->fd);
        walk->passed_over++;
        return false;
    }
    DIR *entries = fdopendir(file->fd);
    if (!entries)
        return fail(file, "cannot read the folder", errno);
    file->fd = -1;
    PUSH(&walk->folders, (open_folder){entries, walk->path.count, status->st_dev, status->st_ino});
    return false;
}

static int open_entry(const file_walk *walk, int folder, const char *name, int flags)
{
    if (walk->folders.count || !walk->is_for_stranger)
        return openat(folder, name, flags | O_CLOEXEC | (walk->folders.count ? O_NOFOLLOW : 0));
    /* Our working folder, too, may lie where a stranger could not go. */
    struct open_how how = {.flags = (unsigned)flags | O_CLOEXEC, .resolve = RESOLVE_NO_MAGICLINKS};
    int fd = name[0] == '/' ? (int)syscall(SYS_openat2, folder, name, &how, sizeof how) : -1;
    if (name[0] != '/' || (fd >= 0 && is_kernel_file_system(fd))) {
        close_fd(&fd);
        errno = EACCES;
    }
    return fd;
}

/* Look before opening: merely to open a device can set it going. */
static unsigned char type_of_entry(const file_walk *walk, int folder, const char *name)
{
    struct stat status;
    int fd = open_entry(walk, folder, name, O_PATH);
    bool is_known = fd >= 0 && stat_fd(fd, &status);
    close_fd(&fd);
    return is_known ? (unsigned char)IFTODT(status.st_mode) : DT_UNKNOWN;
}

static bool visit(file_walk *walk, walked_file *file, int folder, const char *name,
                  unsigned char type)
{
    bool is_top = walk->folders.count == 0;
    struct stat status;
    if (type == DT_UNKNOWN)
        type = type_of_entry(walk, folder, name);
    if (type == DT_REG || type == DT_DIR || type == DT_UNKNOWN) {
        file->fd = open_entry(walk, folder, name, O_RDONLY | O_NONBLOCK | O_NOCTTY);
        if (file->fd < 0 || !stat_fd(file->fd, &status))
            return (is_top || errno != ENOENT) && fail(file, "cannot open", errno);
        file->size = (uint64_t)status.st_size;
        if (S_ISDIR(status.st_mode))
            return enter_folder(walk, file, &status);
        if (S_ISREG(status.st_mode))
            return true;
    }
    close_fd(&file->fd);
    walk->passed_over += !is_top;
    return is_top && fail(file, "not a regular file or a folder", 0);
}

static bool visit_next_entry(file_walk *walk, walked_file *file)
{
    const open_folder *folder = VECTOR_LAST(&walk->folders);
    walk->path.items[walk->path.count = folder->path_length] = '\0';
    errno = 0;
    const struct dirent *entry = readdir(folder->entries);
    if (!entry) {
        int error = errno;
        closedir(walk->folders.items[--walk->folders.count].entries);
        return error && fail(file, "cannot read the folder", error);
    }
    if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
        return false;
    must(buffer_append(&walk->path, "/", *VECTOR_LAST(&walk->path) != '/') &&
         buffer_append(&walk->path, entry->d_name, strlen(entry->d_name) + 1));
    walk->path.count--;
    return visit(walk, file, dirfd(folder->entries), entry->d_name, entry->d_type);
}

bool file_walk_next(file_walk *walk, walked_file *file)
{
    file->fd = -1;
    file->size = 0;
    bool found =
        !walk->has_begun && visit(walk, file, AT_FDCWD, buffer_text(&walk->path), DT_UNKNOWN);
    walk->has_begun = true;
    while (!found && walk->folders.count)
        found = visit_next_entry(walk, file);
    file->path = buffer_text(&walk->path);
    return found;
}
