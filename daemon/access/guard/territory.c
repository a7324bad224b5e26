/*
 * The kernel gives the path by which a program opened a file, in that program's own mounts. A
 * container may have /srv/share as /data. So a file that seems to lie elsewhere is also looked up
 * by its handle, on each mount that shows a guarded folder:
 *
 *     opened as      /data/a.php         in no zone
 *     on /srv        /srv/share/a.php    guarded
 */
#include "daemon/access/guard/territory.h"

#include <fcntl.h>
#include <fnmatch.h>
#include <limits.h>
#include <sys/fanotify.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/exclude.h"
#include "daemon/common/locations.h"
#include "daemon/common/watch_globs.h"
#include "daemon/known/stamp.h"

/* What does not exist yet is kept as it is written. "/" gives "". To be freed. */
static char *without_links(slice path)
{
    char *text = must_have(strndup(path.text, path.length));
    char *real = path.length ? realpath(text, NULL) : copy_text("");
    if (!real) {
        char *slash = strrchr(text, '/');
        char *above = without_links((slice){text, (size_t)(slash - text)});
        real = format_text("%s%s", above, slash);
        free(above);
    }
    if (strcmp(real, "/") == 0)
        real[0] = '\0';
    free(text);
    return real;
}

void territory_init(territory *t, const config *settings)
{
    *t = (territory){settings, without_links(slice_of(settings->state_dir))};
    for (size_t i = 0; i < settings->watch.count; i++) {
        const char *path = settings->watch.items[i].path;
        size_t length = has_wildcards(path) ? trusted_length_of(path, "") : strlen(path);
        length -= strcmp(path, "/") == 0;
        PUSH(&t->zones,
             (zone){&settings->watch.items[i], length, must_have(strndup(path, length))});
    }
}

bool territory_follow_links(territory *t)
{
    bool has_changed = false;
    for (zone *z = t->zones.items; z < t->zones.items + t->zones.count; z++) {
        /* The others may be on a server that hangs. They count only if they are nested in these. */
        if (z->settings->blocks == BLOCK_OFF)
            continue;
        char *real = without_links((slice){z->settings->path, z->fixed_length});
        has_changed |= strcmp(real, z->real) != 0;
        replace_text(&z->real, real);
    }
    return has_changed;
}

/* The length of the root of `z` that `path` lies in, or SIZE_MAX. */
static size_t root_length_in(const zone *z, const char *path)
{
    if (!lies_within(path, z->real))
        return SIZE_MAX;
    const char *pattern = z->settings->path + z->fixed_length;
    const char *rest = path + strlen(z->real);
    if (!has_wildcards(pattern))
        return strlen(z->real);
    const int flags = FNM_PATHNAME | FNM_PERIOD | FNM_NOESCAPE | FNM_LEADING_DIR;
    if (fnmatch(pattern, rest, flags) != 0 && !lies_within(rest, pattern))
        return SIZE_MAX;
    for (const char *slash = pattern; slash && *rest; slash = strchr(slash + 1, '/'))
        rest += 1 + strcspn(rest + 1, "/");
    return (size_t)(rest - path);
}

/* The innermost zone decides. Returns the watcher's path, or NULL if it is not guarded. */
static char *guarded_as(const territory *t, const char *path, uint64_t asked)
{
    const zone *inner = NULL;
    size_t root_length = 0;
    for (const zone *z = t->zones.items; z < t->zones.items + t->zones.count; z++) {
        size_t length = root_length_in(z, path);
        if (length != SIZE_MAX && (!inner || length > root_length)) {
            inner = z;
            root_length = length;
        }
    }
    block_mode mode = inner ? inner->settings->blocks : BLOCK_OFF;
    bool is_blocked = mode == BLOCK_OPEN || (mode == BLOCK_EXEC && asked == FAN_OPEN_EXEC_PERM);
    if (!is_blocked || lies_within(path, t->state_dir))
        return NULL;
    size_t real_length = strlen(inner->real);
    char *watched =
        format_text("%.*s%s", (int)inner->fixed_length, inner->settings->path, path + real_length);
    if (!is_left_out_by(&inner->settings->exclude, watched,
                        root_length - real_length + inner->fixed_length))
        return watched;
    free(watched);
    return NULL;
}

static bool read_path(int fd, char path[PATH_MAX])
{
    ssize_t length = readlink(path_of_fd(fd).text, path, PATH_MAX - 1);
    path[MAX(length, 0)] = '\0';
    return path[0] == '/';
}

static bool leads_to(const char *path, const struct statx *file)
{
    struct statx found;
    return stat_entry(AT_FDCWD, path, &found) &&
           state_of_inode(&found).key == state_of_inode(file).key;
}

static bool may_hold(const guarded_mount *mount, const struct statx *file)
{
    return mount->has_subvolumes ||
           mount->device == makedev(file->stx_dev_major, file->stx_dev_minor);
}

/* No mount is kept open, since that would keep it from being unmounted. */
static bool path_on_mount(const guarded_mount *mount, struct file_handle *handle,
                          const struct statx *file, char path[PATH_MAX])
{
    if (!may_hold(mount, file))
        return false;
    int mount_fd = open(mount->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int fd = mount_fd >= 0 ? open_by_handle_at(mount_fd, handle, O_PATH | O_CLOEXEC) : -1;
    bool is_found = fd >= 0 && read_path(fd, path) && leads_to(path, file);
    close_fd(&fd);
    close_fd(&mount_fd);
    return is_found;
}

bool territory_has_lone_file(const territory *t, const struct statx *file)
{
    for (const guarded_mount *m = t->mounts.items; m < t->mounts.items + t->mounts.count; m++) {
        struct statx root;
        if (may_hold(m, file) && stat_entry(AT_FDCWD, m->path, &root) && !S_ISDIR(root.stx_mode))
            return true;
    }
    return false;
}

static whereabouts locate_by_handle(const territory *t, int fd, const struct statx *status,
                                    uint64_t asked)
{
    _Alignas(struct file_handle) char room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
    struct file_handle *handle = (struct file_handle *)room;
    handle->handle_bytes = MAX_HANDLE_SZ;
    whereabouts found = {0};
    char path[PATH_MAX];
    if (name_to_handle_at(fd, "", handle, &(int){0}, AT_EMPTY_PATH) != 0)
        return found;
    for (size_t i = 0; i < t->mounts.count && !found.watched_path; i++) {
        if (path_on_mount(&t->mounts.items[i], handle, status, path)) {
            found.watched_path = guarded_as(t, path, asked);
            replace_text(&found.own_path, copy_text(path));
        }
    }
    return found;
}

whereabouts territory_locate(const territory *t, int fd, const struct statx *status, uint64_t asked)
{
    char path[PATH_MAX];
    if (!read_path(fd, path))
        return (whereabouts){copy_text("(a path that is too long to show)")};
    char *watched = guarded_as(t, path, asked);
    if (watched)
        return (whereabouts){watched};
    whereabouts found = locate_by_handle(t, fd, status, asked);
    /* A handle gives only one of a file's names, and the name that was used may be another. */
    bool is_in_doubt =
        S_ISREG(status->stx_mode) && status->stx_nlink > 1 && !leads_to(path, status);
    if (!found.watched_path && is_in_doubt)
        found.watched_path = copy_text(path);
    if (!found.own_path && leads_to(path, status))
        found.own_path = copy_text(path);
    return found;
}
