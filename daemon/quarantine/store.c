/* Lists, restores and deletes quarantined items. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/quarantine/attributes.h"
#include "daemon/quarantine/item.h"
#include "daemon/work/beneath.h"
#include "daemon/work/log.h"

void store_confirm(const char *store, const char *id)
{
    char *from = format_text("%s/%s.new", store, id);
    char *to = format_text("%s/%s.item", store, id);
    (void)rename(from, to); /* At worst the event is repeated after the next start. */
    free(from);
    free(to);
}

json_t *store_find(const char *store, const char *id, problem *why)
{
    stored_item item;
    json_t *record = item_open(&item, store, id, why) ? json_incref(item.record) : NULL;
    item_close(&item);
    json_object_del(record, "attributes"); /* Bulky, and only a restore needs them. */
    return record;
}

static int by_time(const void *a, const void *b)
{
    return strcmp(get_text(*(json_t *const *)a, "time"), get_text(*(json_t *const *)b, "time"));
}

static bool is_item_name(const char *name, bool only_unconfirmed)
{
    const char *ending = strchr(name, '.');
    if (ending != name + QUARANTINE_ID_LENGTH)
        return false;
    if (strcmp(ending, ".item") == 0)
        return !only_unconfirmed;
    return strcmp(ending, ".new") == 0;
}

json_t *store_list(const char *store, bool only_unconfirmed)
{
    VECTOR(json_t *) records = {0};
    DIR *folder = opendir(store);
    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        if (!is_item_name(entry->d_name, only_unconfirmed))
            continue;
        char id[QUARANTINE_ID_LENGTH + 1] = "";
        memcpy(id, entry->d_name, QUARANTINE_ID_LENGTH);
        problem why;
        json_t *record = store_find(store, id, &why);
        if (record)
            PUSH(&records, record);
        else
            log_line(LOG_WARNING, "%s/%s: %s", store, entry->d_name, why.message);
    }
    if (folder)
        closedir(folder);
    VECTOR_SORT(&records, by_time);
    json_t *sorted = must_have(json_array());
    for (size_t i = 0; i < records.count; i++)
        append_json(sorted, records.items[i]);
    VECTOR_FREE(&records);
    return sorted;
}

static void set_folder_rights(int fd, const json_t *record)
{
    (void)fchmod(fd, S_IRWXU | (get_number(record, "folder_mode") & 0755));
    if (fchownat(fd, "", (uid_t)get_number(record, "uid"), (gid_t)get_number(record, "gid"),
                 AT_EMPTY_PATH) != 0)
        errno = 0; /* Without the privilege, it stays ours. */
}

/* Opens the folder, making again those of its parents that have gone. */
static int open_or_make(slice path, size_t root_length, const json_t *record)
{
    int fd = open_beneath(path, root_length);
    const char *slash = memrchr(path.text, '/', path.length);
    bool is_missing = fd < 0 && errno == ENOENT;
    bool is_below_root = slash && path.length > root_length;
    if (!is_missing || !is_below_root)
        return fd;
    int parent = open_or_make((slice){path.text, (size_t)(slash - path.text)}, root_length, record);
    char *name = must_have(strndup(slash + 1, path.length - (size_t)(slash + 1 - path.text)));
    if (parent >= 0 && mkdirat(parent, name, S_IRWXU) == 0)
        fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (fd >= 0)
        set_folder_rights(fd, record);
    free(name);
    close_fd(&parent);
    return fd;
}

static struct timespec time_in(const json_t *record, const char *key)
{
    const json_t *pair = json_object_get(record, key);
    return (struct timespec){json_integer_value(json_array_get(pair, 0)),
                             json_integer_value(json_array_get(pair, 1))};
}

static bool write_restored_file(int fd, const stored_item *item, problem *why)
{
    const json_t *record = item->record;
    content_digest digest;
    if (!copy_flipped(item->fd, item->content_offset, fd, 0, get_number(record, "size"), false,
                      &digest))
        return FAIL(why, "cannot write the file: %s", strerror(errno));
    if (strcmp(digest.hex, get_text(record, "sha256")) != 0)
        return FAIL(why, "the stored copy is damaged");
    /* The owner comes before the mode: changing it clears the set-id bits. */
    mode_t mode = (mode_t)get_number(record, "mode") & 07777;
    if (fchown(fd, (uid_t)get_number(record, "uid"), (gid_t)get_number(record, "gid")) != 0) {
        log_line(LOG_WARNING, "quarantine item %s cannot get its owner back: %s",
                 get_text(record, "id"), strerror(errno));
        mode &= 0777;
    }
    attributes_apply(fd, json_object_get(record, "attributes"), get_text(record, "id"));
    struct timespec times[] = {time_in(record, "accessed"), time_in(record, "modified")};
    if (fchmod(fd, mode) != 0 || futimens(fd, times) != 0 || fsync(fd) != 0)
        return FAIL(why, "cannot set the file's mode and times: %s", strerror(errno));
    return true;
}

static bool rename_without_replacing(int folder, const char *from, const char *to, problem *why)
{
    if (renameat2(folder, from, folder, to, RENAME_NOREPLACE) == 0)
        return true;
    /* Some file systems lack the flag. A link never replaces anything either. */
    if (errno == EINVAL && linkat(folder, from, folder, to, 0) == 0)
        return true;
    if (errno == EEXIST)
        return FAIL(why, "something else is at its path now; move that away first");
    return FAIL(why, "%s", strerror(errno));
}

/* fsync() needs a readable descriptor, which `folder` may not be. */
static void sync_open_folder(int folder)
{
    int readable = openat(folder, ".", O_RDONLY | O_CLOEXEC);
    if (readable >= 0)
        fsync(readable);
    close_fd(&readable);
}

/* The file appears whole or not at all, and never in the place of another. */
static bool put_back(int folder, const char *name, const stored_item *item, problem *why)
{
    char aside[64];
    snprintf(aside, sizeof aside, QUARANTINE_ASIDE_PREFIX "%s", get_text(item->record, "id"));
    unlinkat(folder, aside, 0);
    int fd = openat(folder, aside, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return FAIL(why, "cannot write in its folder: %s", strerror(errno));
    bool restored = write_restored_file(fd, item, why);
    close(fd);
    if (restored)
        restored = rename_without_replacing(folder, aside, name, why);
    unlinkat(folder, aside, 0);
    if (restored)
        sync_open_folder(folder);
    return restored;
}

/* The digest and the ID become parts of file names. */
static bool has_safe_names(const json_t *record)
{
    bool is_digest = strspn(get_text(record, "sha256"), "0123456789abcdef") == 64;
    return is_digest && !strchr(get_text(record, "id"), '/');
}

static bool restore(const char *store, const stored_item *item, const char *path, problem *why)
{
    const char *slash = strrchr(path, '/');
    if (!slash || !has_safe_names(item->record))
        return FAIL(why, "its record is damaged");
    int folder = open_or_make((slice){path, (size_t)(slash - path)},
                              get_number(item->record, "root_length"), item->record);
    if (folder < 0) {
        if (errno == ELOOP || errno == ENOTDIR)
            return FAIL(why, "cannot open its folder: a link or a file is in the way");
        return FAIL(why, "cannot open its folder: %s", strerror(errno));
    }
    char *marks = format_text("%s/restored", store);
    char *mark = restored_mark(store, path, get_text(item->record, "sha256"));
    bool was_marked = access(mark, F_OK) == 0;
    /* The mark comes first, or the watcher could take the file again as soon as it appears. */
    bool restored;
    if (make_folders(marks, 0700) && replace_file(mark, "", 0, 0600))
        restored = put_back(folder, slash + 1, item, why);
    else
        restored = FAIL(why, "cannot write in %s: %s", marks, strerror(errno));
    if (!restored && !was_marked)
        unlink(mark);
    free(mark);
    free(marks);
    close(folder);
    return restored;
}

bool store_restore(const char *store, const char *id, problem *why)
{
    stored_item item;
    char *path = item_open(&item, store, id, why) ? get_path(item.record) : NULL;
    bool restored = path && restore(store, &item, path, why);
    if (restored)
        unlink(item.path);
    free(path);
    item_close(&item);
    return restored;
}

bool store_delete(const char *store, const char *id, problem *why)
{
    stored_item item;
    (void)item_open(&item, store, id, why); /* A damaged item can be deleted too. */
    bool deleted = item.fd >= 0;
    if (deleted && unlink(item.path) != 0)
        deleted = FAIL(why, "%s", strerror(errno));
    item_close(&item);
    return deleted;
}
