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

static const char *last_component(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

static bool fail_to_read(struct archive *tar, problem *why)
{
    return FAIL(why, "the tar is damaged: %s",
                archive_error_string(tar) ? archive_error_string(tar) : "cannot unpack it");
}

static bool fail_to_write(const char *path, problem *why)
{
    return FAIL(why, "cannot write %s: %s", path, strerror(errno));
}

static int create_with_folders(const char *path)
{
    char *folder = copy_text(path);
    int fd = -1;
    if (make_folders(dirname(folder), 0755))
        fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    free(folder);
    return fd;
}

/* `room` is how many more bytes the whole tar may unpack to. */
static bool copy_member(struct archive *tar, const char *path, uint64_t *room, problem *why)
{
    int fd = create_with_folders(path);
    char block[64 * KIB];
    bool written = fd >= 0;
    ssize_t got = 0;
    while (written) {
        got = archive_read_data(tar, block, sizeof block);
        if (got <= 0 || (uint64_t)got > *room)
            break;
        *room -= (uint64_t)got;
        written = write_fully(fd, block, (size_t)got);
    }
    if (written)
        written = fsync(fd) == 0 && sync_parent(path);
    close_fd(&fd);
    if (!written)
        return fail_to_write(path, why);
    if (got < 0)
        return fail_to_read(tar, why);
    if (got > 0)
        return FAIL(why, "the tar unpacks to more than the size limit");
    return true;
}

typedef struct {
    const char *folder;
    uint64_t room;
    bool wants_signatures; /* Or else all the other files. */
    bool has_yara;
} extraction;

/* Only plain files are made, so no link can lead a later member astray. */
static bool extract(struct archive *tar, struct archive_entry *entry, extraction *x, problem *why)
{
    for (int status = ARCHIVE_OK; status != ARCHIVE_EOF;
         status = archive_read_next_header(tar, &entry)) {
        const char *name = status >= ARCHIVE_WARN ? archive_entry_pathname(entry) : NULL;
        if (!name)
            return fail_to_read(tar, why);
        if (!stays_inside(name))
            return FAIL(why, "the tar holds the unsafe name %s", name);
        if (sigsift_is_signature_file(last_component(name)) != x->wants_signatures)
            continue;
        x->has_yara |= has_suffix(name, ".yar") || has_suffix(name, ".yara");
        if (x->wants_signatures && (archive_entry_symlink(entry) || archive_entry_hardlink(entry)))
            complain("passing over %s in the tar, which is a link", name);
        if (archive_entry_filetype(entry) != AE_IFREG || archive_entry_hardlink(entry))
            continue;
        char *path = format_text("%s/%s", x->folder, name);
        bool copied = copy_member(tar, path, &x->room, why);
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

/* Opens `content` and reads its first header. False if it is not a tar, compressed or plain. */
static bool open_tar(struct archive *tar, slice content, struct archive_entry **first)
{
    static int (*const enablers[])(struct archive *) = {
        archive_read_support_filter_gzip, archive_read_support_filter_bzip2,
        archive_read_support_filter_xz, archive_read_support_filter_zstd,
        archive_read_support_format_tar};
    for (size_t i = 0; i < COUNT_OF(enablers); i++) {
        if (enablers[i](tar) != ARCHIVE_OK)
            return false;
    }
    if (archive_read_open_memory(tar, content.text, content.length) != ARCHIVE_OK)
        return false;
    return archive_read_next_header(tar, first) == ARCHIVE_OK;
}

static bool write_single_file(const char *folder, const char *name, const char *suffix,
                              slice content, problem *why)
{
    char *path = format_text("%s/%s%s", folder, name, suffix);
    bool written = replace_file(path, content.text, content.length, 0644);
    if (!written)
        fail_to_write(path, why);
    free(path);
    return written;
}

/* YARA rules may include a file of any name, so with them, all files are kept. */
static bool extract_feed(struct archive *tar, struct archive_entry *first, slice content,
                         extraction x, problem *why)
{
    x.wants_signatures = true;
    if (!extract(tar, first, &x, why))
        return false;
    if (!x.has_yara)
        return true;
    x.wants_signatures = false;
    struct archive *again = must_have(archive_read_new());
    bool done = open_tar(again, content, &first) ? extract(again, first, &x, why)
                                                 : fail_to_read(again, why);
    archive_read_free(again);
    return done;
}

bool lay_out_feed(const feed_config *feed, slice content, const char *folder, uint64_t size_limit,
                  problem *why)
{
    char *name = file_name_in(feed->url);
    struct archive *tar = must_have(archive_read_new());
    struct archive_entry *first;
    bool done;
    if (sigsift_is_signature_file(name))
        done = write_single_file(folder, name, "", content, why);
    else if (open_tar(tar, content, &first))
        done = extract_feed(tar, first, content, (extraction){folder, size_limit}, why);
    else
        done = write_single_file(folder, feed->name, ".yaml", content, why);
    archive_read_free(tar);
    free(name);
    return done;
}
