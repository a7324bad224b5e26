#include "engine/loaders/clamav/container.h"

#include <archive.h>
#include <archive_entry.h>
#include <openssl/evp.h>
#include <unistd.h>

#include "base/io.h"
#include "engine/loaders/clamav/feed.h"

enum { LARGEST_INFO = 1 << 20, SHA256_SIZE = 32 };

/* ClamAV-VDB:date:version:signatures:level:MD5:signature:builder:time. Old ones lack the time. */
bool parse_cvd_header(slice text, cvd_header *header)
{
    enum { MAGIC = 0, VERSION = 2, TIME = 8, FIELDS };
    slice field[FIELDS];
    size_t count = slice_split(text, ':', field, FIELDS);
    header->time = 0;
    if (count == FIELDS)
        slice_take_number(&field[TIME], &header->time);
    if (count < FIELDS - 1 || !slice_is(field[MAGIC], "ClamAV-VDB"))
        return false;
    return slice_to_number(field[VERSION], &header->version);
}

typedef struct {
    builder *b;
    char *path;
    struct archive *tar;
    EVP_MD_CTX *sha256;
    const cvd_key *key;
    cvd_header header;
    buffer info;
    slice listing; /* The signed lines, after the first. */
    map seen;
    bool unreadable;
    problem why;
} container;

static bool fail_to_read(container *c)
{
    const char *cause = archive_error_string(c->tar);
    c->unreadable = true;
    return FAIL(&c->why, "the container is damaged or cut short: %s",
                cause ? cause : "cannot unpack it");
}

static ssize_t read_member(void *user, void *into, size_t size)
{
    container *c = user;
    size_t done = 0;
    for (ssize_t got = 1; got > 0 && done < size; done += (size_t)got) {
        got = archive_read_data(c->tar, (char *)into + done, size - done);
        if (got < 0 || !EVP_DigestUpdate(c->sha256, (char *)into + done, (size_t)got)) {
            fail_to_read(c);
            return -1;
        }
    }
    return (ssize_t)done;
}

static bool load_info(container *c)
{
    if (!builder_check(c->b, VECTOR_RESERVE(&c->info, LARGEST_INFO)))
        return false;
    ssize_t size = read_member(c, c->info.items, LARGEST_INFO);
    if (size < 0)
        return false;
    slice text = {(const char *)c->info.items, (size_t)size};
    slice first_line;
    cvd_header signed_header;
    if (c->key && !cvd_info_is_signed(text, c->key, &text))
        return FAIL(&c->why, "the container's digital signature is not valid");
    slice_cut(text, '\n', &first_line, &c->listing);
    if (!parse_cvd_header(first_line, &signed_header) ||
        signed_header.version != c->header.version || signed_header.time != c->header.time)
        return FAIL(&c->why, "the container's header differs from its signed copy");
    return true;
}

/* Reads the next line of a listing: name:size:sha256. */
static bool take_listed(slice *listing, slice *name, slice *sha256)
{
    slice line;
    slice field[3];
    slice_cut(*listing, '\n', &line, listing);
    if (slice_split(line, ':', field, 3) < 3)
        return false;
    *name = field[0];
    *sha256 = slice_trim(field[2]);
    return true;
}

static bool find_listed(const container *c, const char *name, slice *sha256)
{
    slice listed;
    for (slice listing = c->listing; take_listed(&listing, &listed, sha256);) {
        if (slice_is(listed, name))
            return true;
    }
    return false;
}

static bool check_member(container *c, const char *name, slice listed_sha256)
{
    uint8_t rest[16 * KIB];
    /* The digest covers the whole member, including any that the loader did not read. */
    while (!c->unreadable && read_member(c, rest, sizeof rest) > 0)
        continue;
    uint8_t computed[EVP_MAX_MD_SIZE];
    char hex[2 * SHA256_SIZE + 1];
    if (c->unreadable)
        return false;
    if (!builder_check(c->b, EVP_DigestFinal_ex(c->sha256, computed, NULL)))
        return false;
    hex_encode(computed, SHA256_SIZE, hex);
    if (!slice_is(listed_sha256, hex))
        return FAIL(&c->why, "the member %s is not what the container's signature covers", name);
    return builder_check(c->b, map_put(&c->seen, hash_text(name, 0), 0));
}

static void load_feed(container *c, const char *name)
{
    const feed_format *format = clamav_format_of(name);
    if (!format)
        return;
    if (clamav_format_is_pua(format) && !c->b->options.pua)
        return;
    buffer label = {0};
    if (builder_check(c->b, buffer_printf(&label, "%s/%s", c->path, name))) {
        builder_begin_source(c->b, buffer_text(&label));
        load_clamav_feed(c->b, format, read_member, c);
    }
    VECTOR_FREE(&label);
}

/* A member is loaded as it streams by. If its digest turns out wrong, the whole build fails. */
static bool load_member(container *c, const char *name)
{
    if (!builder_check(c->b, EVP_DigestInit_ex2(c->sha256, EVP_sha256(), NULL)))
        return false;
    if (!c->listing.text) {
        /* Nothing can be checked before the list of members has been read. */
        if (!has_suffix(name, ".info"))
            return true;
        return load_info(c);
    }
    slice sha256;
    if (!find_listed(c, name, &sha256))
        return true;
    if (!map_find(&c->seen, hash_text(name, 0)))
        load_feed(c, name);
    return check_member(c, name, sha256);
}

static bool check_nothing_is_missing(container *c)
{
    slice name;
    slice sha256;
    if (!c->listing.text)
        return FAIL(&c->why, "the container has no signed list of its members");
    for (slice listing = c->listing; take_listed(&listing, &name, &sha256);) {
        if (!map_find(&c->seen, hash_bytes(name.text, name.length, 0)) &&
            !slice_is(name, "COPYING"))
            return FAIL(&c->why, "the member %.*s is missing", SLICE_ARGS(name));
    }
    return true;
}

static bool load_members(container *c, int fd)
{
    char header[CVD_HEADER_SIZE];
    if (read_fully(fd, header, sizeof header) != sizeof header ||
        !parse_cvd_header((slice){header, sizeof header}, &c->header))
        return FAIL(&c->why, "not a ClamAV container: it does not start with a ClamAV-VDB header");
    if (archive_read_support_filter_gzip(c->tar) != ARCHIVE_OK ||
        archive_read_support_format_tar(c->tar) != ARCHIVE_OK ||
        archive_read_open_fd(c->tar, fd, 64 * KIB) != ARCHIVE_OK)
        return fail_to_read(c);
    struct archive_entry *entry;
    for (int status; (status = archive_read_next_header(c->tar, &entry)) != ARCHIVE_EOF;) {
        if (status < ARCHIVE_WARN || !archive_entry_pathname(entry))
            return fail_to_read(c);
        if (!load_member(c, archive_entry_pathname(entry)))
            return false;
    }
    return check_nothing_is_missing(c);
}

static void note_version(const container *c)
{
    file_summary *file = VECTOR_LAST(&c->b->files);
    file->version = (uint32_t)c->header.version;
    if (c->header.time)
        file->time = (int64_t)c->header.time;
    bool is_daily = slice_starts_with(slice_of(basename(c->path)), "daily.");
    builder_note_container(c->b, c->header.version, (int64_t)c->header.time, is_daily);
}

void load_clamav_container(builder *b, int fd, const cvd_key *key)
{
    container c = {b, b->path ? strdup(b->path) : NULL, archive_read_new(),
                   .sha256 = EVP_MD_CTX_new(), .key = key};
    bool loaded = false;
    if (builder_check(b, c.path && c.tar && c.sha256))
        loaded = load_members(&c, fd);
    if (!loaded && !b->out_of_memory) {
        builder_begin_source(b, c.path);
        builder_report(b, SIGSIFT_FAILURE, 0, 0, "%s", c.why.message);
    }
    if (!b->out_of_memory)
        note_version(&c);
    free(c.path);
    archive_read_free(c.tar);
    EVP_MD_CTX_free(c.sha256);
    VECTOR_FREE(&c.info);
    map_free(&c.seen);
}
