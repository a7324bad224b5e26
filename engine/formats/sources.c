#include "engine/formats/sources.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>

#include "base/io.h"
#include "engine/formats/clamav_container.h"
#include "engine/formats/clamav_feed.h"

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

static bool fail_on(source_list *sources, const char *path)
{
    int cause = errno;
    if (!sources->culprit)
        sources->culprit = strdup(path);
    errno = cause;
    return false;
}

static bool add_found(source_list *sources, const char *path, const struct stat *status);

static bool add_entry(source_list *sources, const char *folder, const char *name)
{
    buffer path = {0};
    if (!buffer_printf(&path, "%s%s%s", folder, has_suffix(folder, "/") ? "" : "/", name))
        return false;
    struct stat status;
    bool is_wanted = sigsift_is_signature_file(name);
    bool added = true;
    if (stat(buffer_text(&path), &status) != 0)
        added = !is_wanted || fail_on(sources, buffer_text(&path));
    else if (S_ISDIR(status.st_mode) ? strncmp(name, "tmp.", 4) != 0
                                     : is_wanted) /* freshclam downloads into tmp.* */
        added = add_found(sources, buffer_text(&path), &status);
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
    if (map_find(&sources->seen, identity))
        return true;
    if (!map_put(&sources->seen, identity, 0))
        return false;
    if (S_ISDIR(status->st_mode))
        return add_folder(sources, path);
    source_file file = {VECTOR_RESERVE(&sources->files, 1) ? strdup(path) : NULL, *status};
    if (file.path)
        sources->files.items[sources->files.count++] = file;
    return file.path != NULL;
}

bool sources_add(source_list *sources, const char *path)
{
    struct stat status;
    return (stat(path, &status) == 0 && add_found(sources, path, &status)) ||
           fail_on(sources, path);
}

void sources_free(source_list *sources)
{
    for (size_t i = 0; i < sources->files.count; i++)
        free(sources->files.items[i].path);
    VECTOR_FREE(&sources->files);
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

static uint64_t container_version(const char *path)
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
