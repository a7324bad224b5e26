#include "engine/unpack/archive_reader.h"

#include <errno.h>
#include <stdio.h>

#include "engine/unpack/embedded.h"
#include "engine/unpack/team.h"

enum { READ_STEP = 64 * 1024, MOST_RETRIES = 16 };

/* In small steps, since this is also where a decoder that skips gigabytes can be stopped. */
static ssize_t on_read(struct archive *library, void *user, const void **bytes)
{
    archive_reader *r = user;
    size_t size = r->made_up_start.length;
    if (size) {
        *bytes = r->made_up_start.text;
        r->made_up_start.length = 0;
        return (ssize_t)size;
    }
    size = MIN(r->bytes.size - r->position, READ_STEP);
    if (size == 0)
        return 0;
    *bytes = blob_read(&r->bytes, r->position, size, &r->room, r->into->report);
    r->position += size;
    if (*bytes && findings_go_on(r->into->report, 4 * size))
        return (ssize_t)size;
    archive_set_error(library, ECANCELED, "stopped");
    return ARCHIVE_FATAL;
}

static int64_t on_seek(struct archive *library, void *user, int64_t offset, int whence)
{
    (void)library;
    archive_reader *r = user;
    uint64_t target = (uint64_t)offset;
    if (whence == SEEK_CUR)
        target += r->position;
    else if (whence == SEEK_END)
        target += r->bytes.size;
    if (target > r->bytes.size)
        return ARCHIVE_FATAL;
    r->position = target;
    return (int64_t)target;
}

static int64_t on_skip(struct archive *library, void *user, int64_t wanted)
{
    (void)library;
    archive_reader *r = user;
    uint64_t skipped = MIN((uint64_t)wanted, r->bytes.size - r->position);
    r->position += skipped;
    return (int64_t)skipped;
}

static bool mentions_encryption(const char *message)
{
    return message && (strcasestr(message, "encrypt") || strcasestr(message, "passphrase"));
}

static bool fail(archive_reader *r)
{
    const char *message = archive_error_string(r->library);
    if (mentions_encryption(message))
        report_locked_archive(r->into);
    else if (!r->is_quiet || archive_errno(r->library) == ENOMEM)
        report_damage(r->into, r->method->title, message);
    return false;
}

/*
 * Exactly one format or filter is enabled. Left to detect them, libarchive would stack filters
 * past our limits, take content for an empty archive, and start other programs.
 */
static bool enable(const archive_reader *r)
{
    if (r->method->enable)
        return r->method->enable(r->library) == ARCHIVE_OK;
    /* This one filter crashes if it is appended, so it is left to bid for the bytes. */
    int status = r->method->filter == ARCHIVE_FILTER_COMPRESS
                     ? archive_read_support_filter_compress(r->library)
                     : archive_read_append_filter(r->library, r->method->filter);
    return status == ARCHIVE_OK && archive_read_support_format_raw(r->library) == ARCHIVE_OK &&
           archive_read_support_format_empty(r->library) == ARCHIVE_OK;
}

bool reader_open(archive_reader *r)
{
    r->library = archive_read_new();
    if (!findings_check_memory(r->into->report, r->library != NULL))
        return false;
    if (!enable(r))
        return fail(r);
    if (r->method->ignores_checksums)
        archive_read_set_format_option(r->library, "zip", "ignorecrc32", "1");
    if (r->options && archive_read_set_options(r->library, r->options) != ARCHIVE_OK)
        return fail(r);
    archive_read_set_read_callback(r->library, on_read);
    archive_read_set_seek_callback(r->library, on_seek);
    archive_read_set_skip_callback(r->library, on_skip);
    archive_read_set_callback_data(r->library, r);
    if (archive_read_open1(r->library) != ARCHIVE_OK)
        return fail(r);
    /* A decoder that fails in its first block passes for one that has nothing to give. */
    bool is_compression = !r->method->enable;
    if (is_compression && archive_error_string(r->library))
        return fail(r);
    return true;
}

void reader_close(archive_reader *r)
{
    archive_read_free(r->library);
    VECTOR_FREE(&r->room);
}

bool reader_next(archive_reader *r)
{
    for (int retries = 0; retries < MOST_RETRIES && findings_go_on(r->into->report, KIB);
         retries++) {
        int status = archive_read_next_header(r->library, &r->entry);
        if (status == ARCHIVE_OK || status == ARCHIVE_WARN) {
            r->entries++;
            r->is_quiet = r->stays_quiet;
            /* Most warnings are about names, but it also warns when it jumps to the next header. */
            const char *warning = status == ARCHIVE_WARN ? archive_error_string(r->library) : NULL;
            if (warning && strstr(warning, "Skipped"))
                fail(r);
            return true;
        }
        if (status == ARCHIVE_EOF)
            break;
        fail(r);
        if (status == ARCHIVE_FATAL)
            break;
    }
    return false;
}

uint64_t reader_offset(const archive_reader *r)
{
    return (uint64_t)archive_filter_bytes(r->library, -1);
}

/* libarchive fills a sparse file's holes only where data follows. So too in an ISO's zisofs. */
static void add_last_hole(member *m, uint64_t size)
{
    for (uint8_t *room; !m->is_cut_short && m->bytes.size < size && (room = member_reserve(m));) {
        size_t step = MIN(size - m->bytes.size, MEMBER_STEP);
        memset(room, 0, step);
        member_commit(m, step);
    }
}

static int64_t size_of_entry(const archive_reader *r)
{
    return archive_entry_size_is_set(r->entry) ? MAX(archive_entry_size(r->entry), 0) : 0;
}

bool reader_copy_entry(archive_reader *r, member *m)
{
    int64_t stated_size = size_of_entry(r);
    member_expect(m, (uint64_t)stated_size);
    ssize_t got = 1;
    for (uint8_t *room; got > 0 && (room = member_reserve(m));) {
        /* A failed read forgets what it had copied, so ask for no more than one block's worth. */
        got = archive_read_data(r->library, room, READ_STEP);
        if (got > 0 && !member_commit(m, (size_t)got))
            break;
    }
    if (got < 0)
        fail(r);
    else if (r->method->has_sparse_files)
        add_last_hole(m, (uint64_t)stated_size);
    else if (!m->is_cut_short && m->bytes.size < (uint64_t)stated_size)
        report_damage(r->into, r->method->title, "shorter than its header says");
    return got != ARCHIVE_FATAL;
}

uint64_t member_decompress(member *m, archive_reader r)
{
    uint64_t taken = 0;
    if (reader_open(&r) && reader_next(&r) && reader_copy_entry(&r, m))
        taken = reader_offset(&r);
    reader_close(&r);
    return taken;
}

/* Extractors write a file for a member with data, whatever its mode says. */
static bool has_data(const archive_reader *r, int64_t size)
{
    if (archive_entry_hardlink(r->entry) && !r->method->hard_links_have_data)
        return false;
    mode_t type = archive_entry_filetype(r->entry);
    if (type == AE_IFREG || type == 0)
        return true;
    if (type == AE_IFLNK && archive_entry_symlink(r->entry)) /* Its data has been taken for that. */
        return false;
    return size > 0 && !(type == AE_IFDIR && r->method->folders_have_size);
}

/* Notes where the entry's data lies, and returns whether no earlier entry had the same. */
static bool note_as_seen(archive_reader *r, int64_t size)
{
    if (!r->seen)
        return true;
    uint64_t key = key_of_stretch(reader_offset(r), (uint64_t)size);
    if (map_find(r->seen, key))
        return false;
    findings_check_memory(r->into->report, map_put(r->seen, key, 1));
    return true;
}

static bool open_entry(archive_reader *r, member *m)
{
    char made_up[32];
    if (!r->method->enable) {
        snprintf(made_up, sizeof made_up, "(%s)", r->method->title);
        return member_open(r->into, m, made_up);
    }
    const char *name = archive_entry_pathname(r->entry);
    if (name && *name)
        return member_open(r->into, m, name);
    snprintf(made_up, sizeof made_up, "entry %zu", r->entries);
    return member_open(r->into, m, made_up);
}

bool reader_scan_entry(archive_reader *r)
{
    int64_t size = size_of_entry(r);
    if (!has_data(r, size) || !note_as_seen(r, size) ||
        offer_take_if_clean(r->offered, r->entries - 1))
        return true;
    member m;
    if (!open_entry(r, &m))
        return false;
    bool can_go_on = true;
    m.stated.size = size ? (uint64_t)size : UNSTATED;
    m.stated.position = r->entries - r->method->counts_from_zero;
    m.stated.is_encrypted = archive_entry_is_data_encrypted(r->entry);
    if (m.stated.is_encrypted)
        report_encrypted(r->into, SIGSIFT_UNREAD_ENCRYPTED_ARCHIVE);
    else
        can_go_on = reader_copy_entry(r, &m);
    member_close(&m, r->self);
    return can_go_on && !r->into->report->stopped;
}

static bool skip_zeros(void *user, const uint8_t *bytes, size_t size)
{
    size_t zeros = 0;
    while (zeros < size && bytes[zeros] == 0)
        zeros++;
    *(uint64_t *)user += zeros;
    return zeros == size;
}

uint64_t end_of_padding(unpacker *u, blob bytes, uint64_t start)
{
    uint64_t end = start;
    /* There is mostly none, so little is read at first. */
    for (uint64_t step = 64; end < bytes.size; step *= 2) {
        if (!blob_each_chunk(&bytes, end, MIN(step, bytes.size - end), u->room, u->report,
                             skip_zeros, &end))
            break;
    }
    return end;
}

/* Such as the compressed second half of an initramfs. */
void scan_remainder(unpacker *u, blob bytes, uint64_t end, const ancestor *container)
{
    end = end_of_padding(u, bytes, end);
    member rest;
    if (end >= bytes.size || !member_open(u, &rest, "(after the end)"))
        return;
    u->inspect(u, blob_from(bytes, end), container);
    unpack_leftover_as_pdf(u, blob_from(bytes, end), container);
    member_close(&rest, container);
}

uint64_t read_every_entry(archive_reader r)
{
    uint64_t end = 0;
    r.is_quiet = r.options != NULL;
    if (reader_open(&r)) {
        bool is_whole = true;
        while (is_whole && reader_next(&r)) {
            uint64_t data_start = reader_offset(&r);
            is_whole = reader_scan_entry(&r);
            if (is_whole && r.method->after_entry)
                r.method->after_entry(&r, data_start);
        }
        end = is_whole ? reader_offset(&r) : 0;
        if (end && r.entries && r.method->may_go_on)
            scan_remainder(r.into, r.bytes, end, r.self);
    }
    reader_close(&r);
    return end;
}

archive_reader reader_for(const candidate *file, const ancestor *self, const archive_method *method)
{
    return (archive_reader){file->into, method, self, cursor_blob(file->bytes)};
}
