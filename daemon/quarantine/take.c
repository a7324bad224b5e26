/* Moves a file into quarantine. The copy is durable before the original loses its name. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/display.h"
#include "daemon/quarantine/attributes.h"
#include "daemon/quarantine/item.h"
#include "daemon/work/beneath.h"

/* Where the scanned file is now. */
typedef struct {
    char *path;
    size_t trusted;
    int folder;
    const char *name;
} whereabouts;

static bool names_file(int folder, const char *name, const struct stat *file)
{
    struct stat found;
    return fstatat(folder, name, &found, AT_SYMLINK_NOFOLLOW) == 0 &&
           found.st_dev == file->st_dev && found.st_ino == file->st_ino;
}

static bool look_at(whereabouts *at, const char *path, size_t trusted, const struct stat *file)
{
    const char *slash = strrchr(path, '/');
    int folder = slash ? open_beneath((slice){path, (size_t)(slash - path)}, trusted) : -1;
    if (folder < 0 || !names_file(folder, slash + 1, file)) {
        close_fd(&folder);
        return false;
    }
    *at = (whereabouts){copy_text(path), trusted, folder, NULL};
    at->name = at->path + (slash - path) + 1;
    return true;
}

/* If it has been renamed, the kernel knows to what. */
static bool locate(whereabouts *at, const job *j, const struct stat *file)
{
    char moved[PATH_MAX] = "";
    return look_at(at, j->path, j->watched.root_length, file) ||
           (readlink(path_of_fd(j->fd).text, moved, sizeof moved - 1) > 0 &&
            look_at(at, moved, 0, file));
}

static bool is_as_scanned(const job *j, struct stat *status)
{
    return fstat(j->fd, status) == 0 && (uint64_t)status->st_size == j->watched.size &&
           nanoseconds(status->st_mtim) == j->watched.modified_ns;
}

/* A mode for the folders below the root that lets nobody further in than they all do now. */
static mode_t strictest_folder_mode(const whereabouts *at, gid_t group)
{
    mode_t mode = at->folder < 0 ? S_IRWXU : 0755;
    int fd = at->folder < 0 ? -1 : fcntl(at->folder, F_DUPFD_CLOEXEC, 0);
    for (const char *slash = at->path + at->trusted;
         at->folder >= 0 && *slash && (slash = strchr(slash + 1, '/'));) {
        struct stat status = {0};
        (void)fstat(fd, &status);
        mode_t others = status.st_mode & S_IRWXO;
        mode &= S_IRWXU | (status.st_gid == group ? status.st_mode : others << 3 | others);
        int parent = openat(fd, "..", O_PATH | O_CLOEXEC);
        close_fd(&fd);
        fd = parent;
    }
    close_fd(&fd);
    return mode;
}

static json_t *record_of(const job *j, const char *id, const whereabouts *at,
                         const struct stat *status)
{
    json_t *record = must_have(json_object());
    put_text(record, "id", id);
    put_text(record, "time", show_time(clock_ns(CLOCK_REALTIME)).text);
    put_path(record, at->path);
    put_text(record, "signature", j->result.hits[0].signature);
    json_t *result = result_to_json(&j->result, RESULT_PLAIN);
    put_json(record, "hits", json_incref(json_object_get(result, "hits")));
    json_decref(result);
    put_number(record, "size", j->watched.size);
    put_text(record, "sha256", "................................................................");
    put_number(record, "uid", status->st_uid);
    put_number(record, "gid", status->st_gid);
    put_number(record, "mode", status->st_mode & 07777);
    put_number(record, "folder_mode", strictest_folder_mode(at, status->st_gid));
    put_json(record, "accessed",
             must_have(json_pack("[II]", (json_int_t)status->st_atime,
                                 (json_int_t)status->st_atim.tv_nsec)));
    put_json(record, "modified",
             must_have(json_pack("[II]", (json_int_t)status->st_mtime,
                                 (json_int_t)status->st_mtim.tv_nsec)));
    put_json(record, "attributes", attributes_of(j->fd, id));
    put_number(record, "root_length", at->trusted);
    return record;
}

static bool was_restored(const char *store, const char *path, const char *sha256)
{
    char *mark = restored_mark(store, path, sha256);
    bool exists = access(mark, F_OK) == 0;
    free(mark);
    return exists;
}

/* A sparse file of a terabyte must not fill the disk that holds the journal, even for a moment. */
static bool has_room(int fd, uint64_t size)
{
    struct statvfs space;
    errno = ENOSPC;
    return fstatvfs(fd, &space) != 0 || space.f_blocks == 0 ||
           size / space.f_frsize < space.f_bavail;
}

static bool store_copy(stored_item *item, const char *store, const job *j, const char *path,
                       bool *is_exempt, problem *why)
{
    content_digest digest;
    struct stat status;
    item->fd = make_folders(store, 0700) ? open_nameless(store) : -1;
    bool copied =
        item->fd >= 0 && has_room(item->fd, j->watched.size) && item_write_record(item) &&
        copy_flipped(j->fd, 0, item->fd, item->content_offset, j->watched.size, true, &digest);
    int cause = errno;
    if (!is_as_scanned(j, &status))
        return FAIL(why, "it has changed since the scan, and will be scanned again");
    if (!copied)
        return FAIL(why, "cannot store a copy: %s", strerror(cause));
    if ((*is_exempt = was_restored(store, path, digest.hex)))
        return FAIL(why, "it was restored from quarantine");
    put_text(item->record, "sha256", digest.hex);
    return (item_write_record(item) && publish_file(item->fd, item->path)) ||
           FAIL(why, "cannot store a copy: %s", strerror(errno));
}

/*
 * There is no call that removes a name only if it still means a given file. So the name is first
 * moved to one that nobody can guess, and what it turns out to mean there decides.
 */
static bool remove_original(const whereabouts *at, const job *j, const char *id, problem *why)
{
    char aside[64];
    struct stat status;
    snprintf(aside, sizeof aside, QUARANTINE_ASIDE_PREFIX "%s", id);
    if (renameat(at->folder, at->name, at->folder, aside) != 0)
        return FAIL(why, "cannot remove it: %s", strerror(errno));
    if (is_as_scanned(j, &status) && names_file(at->folder, aside, &status) &&
        unlinkat(at->folder, aside, 0) == 0)
        return true;
    bool is_back = renameat2(at->folder, aside, at->folder, at->name, RENAME_NOREPLACE) == 0 ||
                   (linkat(at->folder, aside, at->folder, at->name, 0) == 0 &&
                    unlinkat(at->folder, aside, 0) == 0);
    return FAIL(why, "it was replaced while it was being taken%s%s",
                is_back ? "" : "; its replacement is now named ", is_back ? "" : aside);
}

/* The kernel grants a read lease only if nobody has the file open for writing. */
static bool has_writer(int fd)
{
    /* Should someone open it in this instant, the signal is one that does nothing. */
    if (fcntl(fd, F_SETSIG, SIGURG) != 0)
        return false;
    if (fcntl(fd, F_SETLEASE, F_RDLCK) != 0)
        return errno == EAGAIN;
    (void)fcntl(fd, F_SETLEASE, F_UNLCK);
    return false;
}

static bool take(const char *store, const job *infected, char *id, bool *is_exempt, problem *why)
{
    struct stat status;
    uint8_t random[QUARANTINE_ID_LENGTH / 2];
    /* What was written after the copy would be lost. Network file systems refuse leases anyway. */
    if (infected->watched.is_on_local_disk && has_writer(infected->fd))
        return FAIL(why, "it is still open for writing, and will be taken once it is closed");
    if (!is_as_scanned(infected, &status))
        return FAIL(why, "it has changed since the scan, and will be scanned again");
    if (!random_bytes(random, sizeof random))
        return FAIL(why, "%s", strerror(errno));
    hex_encode(random, sizeof random, id);

    /* A file that has lost its last name is kept all the same, as evidence. */
    whereabouts at;
    bool has_name = locate(&at, infected, &status);
    if (!has_name && status.st_nlink)
        return FAIL(why, "it has been moved out of reach");
    if (!has_name)
        at = (whereabouts){copy_text(infected->path), infected->watched.root_length, -1, NULL};

    stored_item item = {-1, record_of(infected, id, &at, &status),
                        .path = format_text("%s/%s.new", store, id)};
    bool taken = store_copy(&item, store, infected, at.path, is_exempt, why) &&
                 (!has_name || remove_original(&at, infected, id, why));
    if (!taken)
        unlink(item.path);
    item_close(&item);
    close_fd(&at.folder);
    free(at.path);
    return taken;
}

quarantine_outcome store_take(const char *store, const job *infected,
                              char id[QUARANTINE_ID_LENGTH + 1], problem *why)
{
    bool is_exempt = false;
    if (take(store, infected, id, &is_exempt, why))
        return QUARANTINE_TAKEN;
    return is_exempt ? QUARANTINE_EXEMPT : QUARANTINE_FAILED;
}
