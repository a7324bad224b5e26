#include "daemon/client/feed_files.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/display.h"

static bool stays_inside(const char *name)
{
    slice component;
    for (slice rest = slice_of(name); rest.length;) {
        slice_cut(rest, '/', &component, &rest);
        if (slice_is(component, ".."))
            return false;
    }
    return name[0] != '/';
}

static bool fail_to_read(struct archive *tar, problem *why)
{
    return FAIL(why, "the tar is damaged: %s",
                archive_error_string(tar) ? archive_error_string(tar) : "cannot unpack it");
}

static bool copy_member(struct archive *tar, const char *path, uint64_t *room, problem *why)
{
    char *folder = copy_text(path);
    int fd = make_folders(dirname(folder), 0755)
                 ? open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644)
                 : -1;
    free(folder);
    char block[64 * KIB];
    bool written = fd >= 0;
    ssize_t got = 0;
    while (written && (got = archive_read_data(tar, block, sizeof block)) > 0 &&
           (uint64_t)got <= *room) {
        *room -= (uint64_t)got;
        written = write_fully(fd, block, (size_t)got);
    }
    written = written && fsync(fd) == 0 && sync_parent(path);
    close_fd(&fd);
    if (!written)
        return FAIL(why, "cannot write %s: %s", path, strerror(errno));
    return got == 0 || (got < 0 ? fail_to_read(tar, why)
                                : FAIL(why, "the tar unpacks to more than the size limit"));
}

/* Only plain files are made, so no link can lead a later member astray. */
static bool extract(struct archive *tar, struct archive_entry *entry, const char *folder,
                    uint64_t room, problem *why)
{
    for (int status = ARCHIVE_OK; status != ARCHIVE_EOF;
         status = archive_read_next_header(tar, &entry)) {
        const char *name = status >= ARCHIVE_WARN ? archive_entry_pathname(entry) : NULL;
        if (!name)
            return fail_to_read(tar, why);
        if (!stays_inside(name))
            return FAIL(why, "the tar holds the unsafe name %s", name);
        if (!sigsift_is_signature_file(strrchr(name, '/') ? strrchr(name, '/') + 1 : name))
            continue;
        if (archive_entry_symlink(entry) || archive_entry_hardlink(entry))
            complain("passing over %s in the tar, which is a link", name);
        if (archive_entry_filetype(entry) != AE_IFREG || archive_entry_hardlink(entry))
            continue;
        char *path = format_text("%s/%s", folder, name);
        bool copied = copy_member(tar, path, &room, why);
        free(path);
        if (!copied)
            return false;
    }
    return true;
}

/* The last part of the URL's path. To be freed. */
static char *file_name_in(const char *url)
{
    size_t end = strcspn(url, "?#");
    const char *name = (const char *)memrchr(url, '/', end) + 1;
    return must_have(strndup(name, (size_t)(url + end - name)));
}

bool lay_out_feed(const feed_config *feed, slice content, const char *folder, uint64_t size_limit,
                  problem *why)
{
    char *name = file_name_in(feed->url);
    struct archive *tar = must_have(archive_read_new());
    struct archive_entry *first;
    bool is_tar = !sigsift_is_signature_file(name) &&
                  archive_read_support_filter_gzip(tar) == ARCHIVE_OK &&
                  archive_read_support_filter_bzip2(tar) == ARCHIVE_OK &&
                  archive_read_support_filter_xz(tar) == ARCHIVE_OK &&
                  archive_read_support_filter_zstd(tar) == ARCHIVE_OK &&
                  archive_read_support_format_tar(tar) == ARCHIVE_OK &&
                  archive_read_open_memory(tar, content.text, content.length) == ARCHIVE_OK &&
                  archive_read_next_header(tar, &first) == ARCHIVE_OK;
    char *path = sigsift_is_signature_file(name) ? format_text("%s/%s", folder, name)
                                                 : format_text("%s/%s.yaml", folder, feed->name);
    bool done = is_tar ? extract(tar, first, folder, size_limit, why)
                       : replace_file(path, content.text, content.length, 0644) ||
                             FAIL(why, "cannot write %s: %s", path, strerror(errno));
    free(path);
    archive_read_free(tar);
    free(name);
    return done;
}
