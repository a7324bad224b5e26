#include "engine/loaders/sources.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>

#include "base/io.h"
#include "engine/loaders/clamav/container.h"
#include "engine/loaders/clamav/feed.h"

source_format format_of(const char *name)
{
    static const struct {
        const char *extension;
        source_format format;
    } known[] = {
        {".yaml", FORMAT_YAML},
        {".yml", FORMAT_YAML},
        {".yar", FORMAT_YARA},
        {".yara", FORMAT_YARA},
        {".cvd", FORMAT_CLAMAV_CONTAINER},
        {".cld", FORMAT_CLAMAV_CONTAINER},
        {".cud", FORMAT_CLAMAV_UNSIGNED_CONTAINER},
    };
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        if (has_suffix(name, known[i].extension))
            return known[i].format;
    }
    return clamav_format_of(name) ? FORMAT_CLAMAV : FORMAT_UNKNOWN;
}

/* Backups such as a.yaml~ and a.yaml.bak are left out by their extension. */
bool sigsift_is_signature_file(const char *name)
{
    return name[0] != '.' && name[0] != '#' && format_of(name) != FORMAT_UNKNOWN;
}

/* Notes that a path cannot be read. Returns true if the caller only wants such paths counted. */
static bool fail_on(source_list *sources, const char *path)
{
    int cause = errno;
    if (sources->unreadable && cause != ENOMEM) {
        ++*sources->unreadable;
        return true;
    }
    if (!sources->failed_path)
        sources->failed_path = strdup(path);
    errno = cause;
    return false;
}

static bool add_file(source_list *sources, const char *path, source_file file)
{
    if (!VECTOR_RESERVE(&sources->files, 1))
        return false;
    file.path = strdup(path);
    if (!file.path)
        return false;
    sources->files.items[sources->files.count++] = file;
    return true;
}

/* It does not fail the load, since nothing says that it holds signatures. */
static bool add_as_skipped(source_list *sources, const char *path, const char *reason)
{
    if (sources->unreadable)
        return fail_on(sources, path);
    return add_file(sources, path, (source_file){.problem = reason});
}

static bool can_open(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    bool is_open = fd >= 0;
    close_fd(&fd);
    return is_open;
}

/* Opening "folder/." needs the right to enter it as well as the right to list it. */
static bool is_closed_to_us(const char *folder)
{
    char inside[PATH_MAX];
    snprintf(inside, sizeof inside, "%s/.", folder);
    if (can_open(inside))
        return false;
    return errno == EACCES || errno == EPERM;
}

/* Folders that other programs own: those that freshclam downloads into, and lost+found. */
static bool is_working_folder(const char *name)
{
    slice text = slice_of(name);
    if (slice_starts_with(text, "clamav-"))
        return has_suffix(name, ".tmp");
    return slice_starts_with(text, "tmp.") || slice_is(text, "lost+found");
}

static bool add_found(source_list *sources, const char *path, const struct stat *status);

static bool add_entry_at(source_list *sources, const char *path, const char *name)
{
    struct stat status;
    bool is_wanted = sigsift_is_signature_file(name);
    if (stat(path, &status) != 0) {
        if (is_wanted)
            return fail_on(sources, path);
        /* Such as a link to a folder on a volume that is not mounted. */
        bool may_be_folder = !strchr(name, '.') && lstat(path, &status) == 0;
        if (!may_be_folder)
            return true;
        return add_as_skipped(sources, path, "a link that leads nowhere");
    }
    if (S_ISDIR(status.st_mode)) {
        if (is_working_folder(name))
            return true;
        if (is_closed_to_us(path))
            return add_as_skipped(sources, path, "a folder that cannot be read");
    } else if (!is_wanted) {
        return true;
    } else if (!S_ISREG(status.st_mode)) {
        return add_as_skipped(sources, path, "not a regular file");
    }
    return add_found(sources, path, &status);
}

static bool add_entry(source_list *sources, const char *folder, const char *name)
{
    buffer path = {0};
    const char *separator = has_suffix(folder, "/") ? "" : "/";
    bool added = buffer_printf(&path, "%s%s%s", folder, separator, name);
    if (added)
        added = add_entry_at(sources, buffer_text(&path), name);
    VECTOR_FREE(&path);
    return added;
}

static int is_visible(const struct dirent *entry)
{
    return entry->d_name[0] != '.';
}

static int by_bytes(const struct dirent **a, const struct dirent **b)
{
    return strcmp((*a)->d_name, (*b)->d_name);
}

static bool add_folder(source_list *sources, const char *path)
{
    struct dirent **entries;
    int count = scandir(path, &entries, is_visible, by_bytes);
    if (count < 0)
        return fail_on(sources, path);
    bool added = true;
    for (int i = 0; i < count; i++) {
        if (added)
            added = add_entry(sources, path, entries[i]->d_name);
        free(entries[i]);
    }
    free((void *)entries);
    return added;
}

static bool add_found(source_list *sources, const char *path, const struct stat *status)
{
    uint64_t identity = hash_bytes(&status->st_ino, sizeof status->st_ino, status->st_dev);
    const uint64_t *earlier_root = map_find(&sources->seen, identity);
    if (earlier_root) {
        VECTOR_LAST(&sources->roots)->overlaps |= *earlier_root != sources->roots.count;
        return true;
    }
    if (!map_put(&sources->seen, identity, sources->roots.count))
        return false;
    if (S_ISDIR(status->st_mode))
        return add_folder(sources, path);
    if (sources->unreadable && !can_open(path))
        return fail_on(sources, path);
    return add_file(sources, path, (source_file){.status = *status});
}

bool sources_add(source_list *sources, const char *path)
{
    if (!VECTOR_PUSH(&sources->roots, (source_root){path}))
        return false;
    struct stat status;
    bool added =
        stat(path, &status) == 0 ? add_found(sources, path, &status) : fail_on(sources, path);
    VECTOR_LAST(&sources->roots)->files_end = sources->files.count;
    return added;
}

void sources_free(source_list *sources)
{
    for (size_t i = 0; i < sources->files.count; i++)
        free(sources->files.items[i].path);
    VECTOR_FREE(&sources->files);
    VECTOR_FREE(&sources->roots);
    map_free(&sources->seen);
    free(sources->failed_path);
}

uint64_t stamp_of_status(const struct stat *status, uint64_t seed)
{
    uint64_t facts[] = {status->st_ino, (uint64_t)status->st_size, nanoseconds(status->st_mtim),
                        nanoseconds(status->st_ctim)};
    return hash_bytes(facts, sizeof facts, seed);
}

uint64_t sources_stamp(const source_list *sources, uint64_t seed)
{
    for (size_t i = 0; i < sources->files.count; i++) {
        const source_file *file = &sources->files.items[i];
        seed = stamp_of_status(&file->status, hash_text(file->path, seed));
    }
    return seed;
}

uint64_t sigsift_sources_stamp(const char *const *paths, size_t count)
{
    source_list sources = {0};
    uint64_t failures = 0;
    for (size_t i = 0; i < count; i++)
        failures = 2 * failures + !sources_add(&sources, paths[i]);
    uint64_t stamp = sources_stamp(&sources, failures);
    sources_free(&sources);
    return stamp;
}

uint64_t container_version(const char *path)
{
    char text[CVD_HEADER_SIZE];
    cvd_header header;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return 0;
    ssize_t got = read_fully(fd, text, sizeof text);
    close_fd(&fd);
    if (got != sizeof text || !parse_cvd_header((slice){text, sizeof text}, &header))
        return 0;
    return header.version;
}

/* Whether `other` is a container whose path differs from `path` at most in its extension. */
static bool is_same_container(const char *path, const char *other)
{
    size_t length = strlen(path);
    if (format_of(other) != FORMAT_CLAMAV_CONTAINER)
        return false;
    return strlen(other) == length && memcmp(other, path, length - strlen("cvd")) == 0;
}

bool source_is_superseded(const source_list *sources, const source_file *file)
{
    if (format_of(file->path) != FORMAT_CLAMAV_CONTAINER)
        return false;
    for (size_t i = 0; i < sources->files.count; i++) {
        const source_file *other = &sources->files.items[i];
        if (other == file || !is_same_container(file->path, other->path))
            continue;
        int order = COMPARE(container_version(other->path), container_version(file->path));
        if (order > 0)
            return true;
        if (order == 0 && other < file) /* Of two equal versions, the first is kept. */
            return true;
    }
    return false;
}
