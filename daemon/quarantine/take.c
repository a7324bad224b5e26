/*
 * Moves a file into quarantine. The copy is durable before the original loses its name, so a crash
 * at any step loses nothing. For site/a.php:
 *
 *     1. Copy it from the scanned descriptor into a file that has no name yet.
 *     2. Check that it has not changed since the scan, and name the copy ID.new.
 *     3. Rename site/a.php to a random name in the same folder.
 *     4. Remove that name if it leads to the scanned file, and otherwise rename it back.
 */
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/display.h"
#include "daemon/common/file_systems.h"
#include "daemon/quarantine/attributes.h"
#include "daemon/quarantine/item.h"
#include "daemon/work/beneath.h"

/* Where the scanned file is now. */
typedef struct {
    char *path;
    size_t root_length;
    int folder;
    const char *name;
} file_location;

static bool names_file(int folder, const char *name, const struct stat *file)
{
    struct stat found;
    if (fstatat(folder, name, &found, AT_SYMLINK_NOFOLLOW) != 0)
        return false;
    return found.st_dev == file->st_dev && found.st_ino == file->st_ino;
}

static bool locate_at(file_location *at, const char *path, size_t root_length,
                      const struct stat *file)
{
    const char *slash = strrchr(path, '/');
    if (!slash)
        return false;
    int folder = open_beneath((slice){path, (size_t)(slash - path)}, root_length);
    if (folder < 0 || !names_file(folder, slash + 1, file)) {
        close_fd(&folder);
        return false;
    }
    *at = (file_location){copy_text(path), root_length, folder, NULL};
    at->name = at->path + (slash - path) + 1;
    return true;
}

/* If it has been renamed, the kernel knows to what. */
static bool locate(file_location *at, const job *j, const struct stat *file)
{
    if (locate_at(at, j->path, j->file.root_length, file))
        return true;
    char moved[PATH_MAX] = "";
    if (readlink(path_of_fd(j->fd).text, moved, sizeof moved - 1) <= 0)
        return false;
    return locate_at(at, moved, 0, file);
}

static bool is_unchanged(const job *j, struct stat *status)
{
    if (fstat(j->fd, status) != 0)
        return false;
    return (uint64_t)status->st_size == j->file.size &&
           nanoseconds(status->st_mtim) == j->file.modified_ns;
}

/* A mode for the folders below the root that lets nobody further in than they all do now. */
static mode_t strictest_folder_mode(const file_location *at, gid_t group)
{
    if (at->folder < 0)
        return S_IRWXU;
    mode_t mode = 0755;
    int fd = fcntl(at->folder, F_DUPFD_CLOEXEC, 0);
    /* Each slash after the root stands for one folder to climb through. */
    for (const char *slash = at->path + at->root_length;
         *slash && (slash = strchr(slash + 1, '/'));) {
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

static json_t *record_of(const job *j, const char *id, const file_location *at,
                         const struct stat *status)
{
    assert(j->result.hit_count > 0);
    json_t *record = must_have(json_object());
    put_text(record, "id", id);
    put_text(record, "time", show_time(clock_ns(CLOCK_REALTIME)).text);
    put_path(record, at->path);
    put_text(record, "signature", j->result.hits[0].signature);
    json_t *result = result_to_json(&j->result, &j->storage, RESULT_PLAIN);
    put_json(record, "hits", json_incref(json_object_get(result, "hits")));
    json_decref(result);
    put_number(record, "size", j->file.size);
    /* This keeps room for the digest, which is known only after the copy. */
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
    put_number(record, "root_length", at->root_length);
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
    bool is_space_known = fstatvfs(fd, &space) == 0 && space.f_blocks > 0;
    return !is_space_known || size / space.f_frsize < space.f_bavail;
}

/* Sets errno on failure. */
static bool write_nameless_copy(stored_item *item, const char *store, const job *j,
                                content_digest *digest)
{
    if (!make_folders(store, 0700))
        return false;
    item->fd = open_nameless(store);
    if (item->fd < 0 || !has_room(item->fd, j->file.size))
        return false;
    if (!item_write_record(item))
        return false;
    return copy_flipped(j->fd, 0, item->fd, item->content_offset, j->file.size, true, digest);
}

static bool store_copy(stored_item *item, const char *store, const job *j, const char *path,
                       bool *is_exempt, problem *why)
{
    content_digest digest;
    struct stat status;
    bool copied = write_nameless_copy(item, store, j, &digest);
    int cause = errno;
    if (!is_unchanged(j, &status))
        return FAIL(why, "it has changed since the scan, and will be scanned again");
    if (!copied)
        return FAIL(why, "cannot store a copy: %s", strerror(cause));
    *is_exempt = was_restored(store, path, digest.hex);
    if (*is_exempt)
        return FAIL(why, "it was restored from quarantine");
    put_text(item->record, "sha256", digest.hex);
    if (!item_write_record(item) || !publish_file(item->fd, item->path))
        return FAIL(why, "cannot store a copy: %s", strerror(errno));
    return true;
}

/* What was written after the copy would be lost. Network file systems refuse leases anyway. */
static bool is_closed_by_writers(const job *j, problem *why)
{
    if (j->file.is_on_local_disk && has_writer(j->fd))
        return FAIL(why, "it is still open for writing, and will be taken once it is closed");
    return true;
}

/* Never replaces a file. The link is for file systems that lack RENAME_NOREPLACE. */
static bool rename_back(const file_location *at, const char *aside)
{
    if (renameat2(at->folder, aside, at->folder, at->name, RENAME_NOREPLACE) == 0)
        return true;
    return linkat(at->folder, aside, at->folder, at->name, 0) == 0 &&
           unlinkat(at->folder, aside, 0) == 0;
}

/*
 * There is no call that removes a name only if it still means a given file. So the name is first
 * moved to one that nobody can guess, and what it turns out to mean there decides.
 */
static bool remove_original(const file_location *at, const job *j, const char *id, problem *why)
{
    char aside[64];
    struct stat status;
    snprintf(aside, sizeof aside, QUARANTINE_ASIDE_PREFIX "%s", id);
    if (renameat(at->folder, at->name, at->folder, aside) != 0)
        return FAIL(why, "cannot remove it: %s", strerror(errno));
    /* A writer may have opened it during the copy. None can from now on. */
    bool is_closed = is_closed_by_writers(j, why);
    bool is_scanned_file = is_unchanged(j, &status) && names_file(at->folder, aside, &status);
    if (is_closed && is_scanned_file && unlinkat(at->folder, aside, 0) == 0)
        return true;
    if (!rename_back(at, aside))
        return FAIL(why,
                    "it was replaced while it was being taken, and one of the two is now named %s",
                    aside);
    return is_closed && FAIL(why, "it was replaced while it was being taken");
}

static bool take(const char *store, const job *infected, char *id, bool *is_exempt, problem *why)
{
    struct stat status;
    uint8_t random[QUARANTINE_ID_LENGTH / 2];
    if (!is_closed_by_writers(infected, why))
        return false;
    if (!is_unchanged(infected, &status))
        return FAIL(why, "it has changed since the scan, and will be scanned again");
    if (!random_bytes(random, sizeof random))
        return FAIL(why, "%s", strerror(errno));
    hex_encode(random, sizeof random, id);

    /* A file that has lost its last name is kept all the same, as evidence. */
    file_location at;
    bool has_name = locate(&at, infected, &status);
    if (!has_name && status.st_nlink)
        return FAIL(why, "it has been moved out of reach");
    if (!has_name)
        at = (file_location){copy_text(infected->path), infected->file.root_length, -1, NULL};

    stored_item item = {-1, record_of(infected, id, &at, &status),
                        .path = format_text("%s/%s.new", store, id)};
    bool taken = store_copy(&item, store, infected, at.path, is_exempt, why);
    if (taken && has_name)
        taken = remove_original(&at, infected, id, why);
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
