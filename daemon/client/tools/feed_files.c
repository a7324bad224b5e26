#include "daemon/client/tools/feed_files.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/client/tools/feed_format.h"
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

static bool fail_to_read(struct archive *packed, problem *why)
{
    return FAIL(why, "the archive is damaged: %s",
                archive_error_string(packed) ? archive_error_string(packed) : "cannot unpack it");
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

/* `room` is how many more bytes the whole download may unpack to. */
static bool copy_member(struct archive *packed, const char *path, uint64_t *room, problem *why)
{
    int fd = create_with_folders(path);
    char block[64 * KIB];
    bool written = fd >= 0;
    ssize_t got = 0;
    while (written) {
        got = archive_read_data(packed, block, sizeof block);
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
        return fail_to_read(packed, why);
    if (got > 0)
        return FAIL(why, "it unpacks to more than the size limit");
    return true;
}

typedef struct {
    const char *folder;
    uint64_t room;
    bool wants_signatures; /* Or else all the other files. */
    bool has_yara;
} extraction;

/* Only plain files are made, so no link can lead a later member astray. */
static bool extract(struct archive *packed, struct archive_entry *entry, extraction *x,
                    problem *why)
{
    for (int status = ARCHIVE_OK; status != ARCHIVE_EOF;
         status = archive_read_next_header(packed, &entry)) {
        const char *name = status >= ARCHIVE_WARN ? archive_entry_pathname(entry) : NULL;
        if (!name)
            return fail_to_read(packed, why);
        if (!stays_inside(name))
            return FAIL(why, "the archive holds the unsafe name %s", name);
        if (sigsift_is_signature_file(last_component(name)) != x->wants_signatures)
            continue;
        x->has_yara |= has_suffix(name, ".yar") || has_suffix(name, ".yara");
        if (x->wants_signatures && (archive_entry_symlink(entry) || archive_entry_hardlink(entry)))
            complain("passing over %s in the archive, which is a link", name);
        if (archive_entry_filetype(entry) != AE_IFREG || archive_entry_hardlink(entry))
            continue;
        char *path = format_text("%s/%s", x->folder, name);
        bool copied = copy_member(packed, path, &x->room, why);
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

/*
 * Opens `content` and reads its first header. What is no zip or tar is taken for one file, which
 * may be compressed.
 */
static bool open_download(struct archive *packed, slice content, struct archive_entry **first)
{
    static int (*const enablers[])(struct archive *) = {
        archive_read_support_filter_gzip, archive_read_support_filter_bzip2,
        archive_read_support_filter_xz,   archive_read_support_filter_zstd,
        archive_read_support_format_tar,  archive_read_support_format_zip,
        archive_read_support_format_raw};
    for (size_t i = 0; i < COUNT_OF(enablers); i++) {
        if (enablers[i](packed) != ARCHIVE_OK)
            return false;
    }
    if (archive_read_open_memory(packed, content.text, content.length) != ARCHIVE_OK)
        return false;
    return archive_read_next_header(packed, first) >= ARCHIVE_WARN;
}

/* The URL's own name for it, if that gives a format. Else NULL. To be freed. */
static char *name_from_url(const char *url)
{
    static const char *const compressions[] = {".gz", ".bz2", ".xz", ".zst"};
    char *name = file_name_in(url);
    for (size_t i = 0; i < COUNT_OF(compressions); i++) {
        if (has_suffix(name, compressions[i]))
            *strrchr(name, '.') = '\0';
    }
    if (sigsift_is_signature_file(name))
        return name;
    free(name);
    return NULL;
}

/* NULL if the format cannot be told. To be freed. */
static char *name_from_content(const feed_config *feed, const char *path, problem *why)
{
    char *head = must_have(malloc(MIB));
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t got = read_at(fd, head, MIB, 0);
    slice text = {head, (size_t)MAX(got, 0)};
    const char *extension = extension_for(text);
    if (!extension && slice_starts_with(slice_trim(text), "<"))
        problem_describe(why, "it is a web page; the url must lead to the file itself");
    else if (!extension)
        problem_describe(why, "its format is not one that can be told from the content; name it "
                              "with the feed's `format`, such as ndb");
    close_fd(&fd);
    free(head);
    return extension ? format_text("%s%s", feed->name, extension) : NULL;
}

static bool write_single_file(struct archive *packed, const feed_config *feed, extraction x,
                              problem *why)
{
    char *unnamed = format_text("%s/.download", x.folder);
    char *name =
        feed->format ? format_text("%s.%s", feed->name, feed->format) : name_from_url(feed->url);
    if (name && !sigsift_is_signature_file(name)) {
        free(name);
        free(unnamed);
        return FAIL(why, "its format, %s, is not the extension of a signature file", feed->format);
    }
    bool is_written = copy_member(packed, unnamed, &x.room, why);
    if (is_written && !name)
        name = name_from_content(feed, unnamed, why);
    char *path = is_written && name ? format_text("%s/%s", x.folder, name) : NULL;
    is_written =
        path && ((rename(unnamed, path) == 0 && sync_parent(path)) || fail_to_write(path, why));
    free(path);
    free(name);
    free(unnamed);
    return is_written;
}

/* YARA rules may include a file of any name, so with them, all files are kept. */
static bool extract_feed(struct archive *packed, struct archive_entry *first, slice content,
                         extraction x, problem *why)
{
    x.wants_signatures = true;
    if (!extract(packed, first, &x, why))
        return false;
    if (!x.has_yara)
        return true;
    x.wants_signatures = false;
    struct archive *again = must_have(archive_read_new());
    bool done = open_download(again, content, &first) ? extract(again, first, &x, why)
                                                      : fail_to_read(again, why);
    archive_read_free(again);
    return done;
}

bool lay_out_feed(const feed_config *feed, slice content, const char *folder, uint64_t size_limit,
                  problem *why)
{
    struct archive *packed = must_have(archive_read_new());
    struct archive_entry *first;
    extraction x = {folder, size_limit};
    bool done;
    if (!open_download(packed, content, &first))
        done = fail_to_read(packed, why);
    else if (archive_format(packed) == ARCHIVE_FORMAT_RAW)
        done = write_single_file(packed, feed, x, why);
    else
        done = extract_feed(packed, first, content, x, why);
    archive_read_free(packed);
    return done;
}
