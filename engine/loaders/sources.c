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
    if (has_suffix(name, ".yaml") || has_suffix(name, ".yml"))
        return FORMAT_YAML;
    if (has_suffix(name, ".yar") || has_suffix(name, ".yara"))
        return FORMAT_YARA;
    if (has_suffix(name, ".cvd") || has_suffix(name, ".cld"))
        return FORMAT_CLAMAV_CONTAINER;
    if (has_suffix(name, ".cud"))
        return FORMAT_CLAMAV_UNSIGNED_CONTAINER;
    return clamav_format_of(name) ? FORMAT_CLAMAV : FORMAT_UNKNOWN;
}

/* Backups such as a.yaml~ and a.yaml.bak are left out by their extension. */
bool sigsift_is_signature_file(const char *name)
{
    return name[0] != '.' && name[0] != '#' && format_of(name) != FORMAT_UNKNOWN;
}

/* Returns whether to go on all the same. */
static bool fail_on(source_list *sources, const char *path)
{
    int cause = errno;
    if (sources->unreadable && cause != ENOMEM) {
        ++*sources->unreadable;
        return true;
    }
    if (!sources->culprit)
        sources->culprit = strdup(path);
    errno = cause;
    return false;
}

static bool add_file(source_list *sources, const char *path, source_file file)
{
    file.path = VECTOR_RESERVE(&sources->files, 1) ? strdup(path) : NULL;
    if (file.path)
        sources->files.items[sources->files.count++] = file;
    return file.path != NULL;
}

/* It does not fail the load, since nothing says that it holds signatures. */
static bool pass_over(source_list *sources, const char *path, const char *reason)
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
    return !can_open(inside) && (errno == EACCES || errno == EPERM);
}

/* freshclam downloads into the first two kinds, and a file system keeps its debris in the last. */
static bool is_working_folder(const char *name)
{
    slice text = slice_of(name);
    return slice_starts_with(text, "tmp.") ||
           (slice_starts_with(text, "clamav-") && has_suffix(name, ".tmp")) ||
           slice_is(text, "lost+found");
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
        return !may_be_folder || pass_over(sources, path, "a link that leads nowhere");
    }
    if (S_ISDIR(status.st_mode) ? is_working_folder(name) : !is_wanted)
        return true;
    if (S_ISDIR(status.st_mode) && is_closed_to_us(path))
        return pass_over(sources, path, "a folder that cannot be read");
    if (!S_ISDIR(status.st_mode) && !S_ISREG(status.st_mode))
        return pass_over(sources, path, "not a regular file");
    return add_found(sources, path, &status);
}

static bool add_entry(source_list *sources, const char *folder, const char *name)
{
    buffer path = {0};
    bool added = buffer_printf(&path, "%s%s%s", folder, has_suffix(folder, "/") ? "" : "/", name) &&
                 add_entry_at(sources, buffer_text(&path), name);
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
        added = added && add_entry(sources, path, entries[i]->d_name);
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
    free(sources->culprit);
}

uint64_t sources_stamp(const source_list *sources, uint64_t seed)
{
    for (size_t i = 0; i < sources->files.count; i++) {
        const struct stat *status = &sources->files.items[i].status;
        uint64_t facts[] = {status->st_ino, (uint64_t)status->st_size, nanoseconds(status->st_mtim),
                            nanoseconds(status->st_ctim)};
        seed = hash_bytes(facts, sizeof facts, hash_text(sources->files.items[i].path, seed));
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
    bool parsed = fd >= 0 && read_fully(fd, text, sizeof text) == sizeof text &&
                  parse_cvd_header((slice){text, sizeof text}, &header);
    close_fd(&fd);
    return parsed ? header.version : 0;
}

bool source_is_superseded(const source_list *sources, const source_file *file)
{
    size_t length = strlen(file->path);
    for (size_t i = 0; format_of(file->path) == FORMAT_CLAMAV_CONTAINER && i < sources->files.count;
         i++) {
        const source_file *other = &sources->files.items[i];
        if (other == file || format_of(other->path) != FORMAT_CLAMAV_CONTAINER ||
            strlen(other->path) != length ||
            memcmp(other->path, file->path, length - strlen("cvd")) != 0)
            continue;
        int order = COMPARE(container_version(other->path), container_version(file->path));
        if (order > 0 || (order == 0 && other < file))
            return true;
    }
    return false;
}
