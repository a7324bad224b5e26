/*
 * A zip can be read from its central directory or from its local headers, and the two need not
 * agree: programs differ in which they believe. So first the directory is followed, and then every
 * local header that lies outside what it covered is read too. That finds the members of zips that
 * are joined, cut short, or hiding an entry.
 */
#include "base/text.h"

#include "engine/unpack/archive_reader.h"

enum {
    LOCAL_HEADER_SIZE = 30,
    LOCAL_VERSION = 4,
    LOCAL_METHOD = 8,
    LOCAL_NAME_LENGTH = 26,
    LOCAL_EXTRA_LENGTH = 28,
    CENTRAL_HEADER_SIZE = 46,
    END_RECORD_SIZE = 22,
    END_DISK = 4,
    END_ENTRIES_HERE = 8,
    END_ENTRIES = 10,
    END_DIRECTORY_SIZE = 12,
    END_COMMENT_LENGTH = 20,
    ZIP64_END_SIZE = 56,
    ZIP64_LOCATOR_SIZE = 20,
    TAIL_SIZE = END_RECORD_SIZE + 65535,
    HIGHEST_VERSION = 100,
    HIGHEST_METHOD = 99,
};

#define SIZE_IS_IN_ZIP64 UINT32_MAX

static const archive_method by_directory = {"zip", archive_read_support_format_zip_seekable,
                                            .ignores_checksums = true, .any_entry_has_data = true};
static const archive_method by_headers = {"zip", archive_read_support_format_zip_streamable,
                                          .ignores_checksums = true, .any_entry_has_data = true};

extern const format zip_format;

/* These are zips with a certain folder. They have rows so that signatures can name them. */
const format docx_format = {"docx", "OOXML_WORD", .description = "A zip with the folder `word`"};
const format xlsx_format = {"xlsx", "OOXML_XL", .description = "A zip with the folder `xl`"};
const format pptx_format = {"pptx", "OOXML_PPT", .description = "A zip with the folder `ppt`"};

typedef struct {
    unpacker *into;
    blob bytes;
    ancestor self;
    char office_names[sizeof "docx xlsx pptx "];
    uint64_t end;          /* Of the end record and its comment, or 0. */
    VECTOR(range) covered; /* Members' data. */
    bool may_have_prefix;  /* What precedes the first listed member may be something else. */
    bool may_be_scraps;    /* Of a zip that lies scattered over the sectors of a compound file. */
    bool must_stop;
} zip;

static bool is_end_record(const uint8_t *record, size_t left, uint64_t offset)
{
    if (left < END_RECORD_SIZE || load32(record + END_DISK) != 0)
        return false;
    uint16_t entries = load16(record + END_ENTRIES);
    if (entries == 0 || entries != load16(record + END_ENTRIES_HERE))
        return false;
    uint32_t directory_size = load32(record + END_DIRECTORY_SIZE);
    return directory_size <= offset || directory_size == SIZE_IS_IN_ZIP64;
}

static bool directory_lists(const uint8_t *directory, size_t size, const char *name)
{
    for (const uint8_t *at = directory;
         (at = find_bytes(at, (size_t)(directory + size - at), name)); at++) {
        if (at - directory >= CENTRAL_HEADER_SIZE &&
            memcmp(at - CENTRAL_HEADER_SIZE, "PK\1\2", 4) == 0)
            return true;
    }
    return false;
}

static void read_tail(zip *z)
{
    static const struct {
        const char *folder;
        const format *kind;
    } documents[] = {{"word/", &docx_format}, {"xl/", &xlsx_format}, {"ppt/", &pptx_format}};
    size_t size = MIN(z->bytes.size, TAIL_SIZE);
    uint64_t origin = z->bytes.size - size;
    const uint8_t *tail = blob_read(&z->bytes, origin, size, z->into->room, z->into->report);
    const uint8_t *record = NULL;
    for (const uint8_t *at = tail;
         at && (at = find_bytes(at, (size_t)(tail + size - at), "PK\5\6")); at++) {
        uint64_t offset = origin + (size_t)(at - tail);
        if (is_end_record(at, z->bytes.size - offset, offset))
            record = at;
    }
    if (!record)
        return;
    size_t before = (size_t)(record - tail);
    z->end =
        MIN(origin + before + END_RECORD_SIZE + load16(record + END_COMMENT_LENGTH), z->bytes.size);
    bool is_zip64 =
        before >= ZIP64_LOCATOR_SIZE && memcmp(record - ZIP64_LOCATOR_SIZE, "PK\6\7", 4) == 0;
    size_t listed = (size_t)load32(record + END_DIRECTORY_SIZE) +
                    (is_zip64 ? ZIP64_END_SIZE + ZIP64_LOCATOR_SIZE : 0);
    listed = MIN(listed, before);
    char *names_end = z->office_names;
    for (size_t i = 0; i < COUNT_OF(documents); i++) {
        if (directory_lists(record - listed, listed, documents[i].folder))
            names_end = stpcpy(stpcpy(names_end, documents[i].kind->name), " ");
    }
}

static int by_start(const void *a, const void *b)
{
    return COMPARE(((const range *)a)->least, ((const range *)b)->least);
}

static bool is_empty_folder(struct archive_entry *entry)
{
    return archive_entry_filetype(entry) == AE_IFDIR && archive_entry_size(entry) == 0;
}

static void follow_directory(zip *z, bool is_certain)
{
    archive_reader r = {z->into,  &by_directory,    &z->self,
                        z->bytes, .is_quiet = true, .stays_quiet = z->may_be_scraps};
    r.bytes.size = z->end;
    bool is_open = reader_open(&r);
    r.is_quiet = !is_certain;
    while (is_open && reader_next(&r)) {
        /* What the directory calls a link or a folder is left for its local header to describe. */
        if (archive_entry_filetype(r.entry) != AE_IFREG) {
            z->may_have_prefix &= is_empty_folder(r.entry);
            continue;
        }
        range data = {reader_offset(&r)};
        is_open = reader_scan_entry(&r) && archive_read_data_skip(r.library) != ARCHIVE_FATAL;
        data.most = reader_offset(&r);
        findings_check_memory(z->into->report, VECTOR_PUSH(&z->covered, data));
    }
    z->may_have_prefix &= r.unreadable_entries == 0;
    reader_close(&r);
    VECTOR_SORT(&z->covered, by_start);
}

typedef struct {
    uint64_t data_start;
    bool is_plausible;
} local_header;

static local_header read_local_header(const zip *z, uint64_t offset)
{
    if (z->bytes.size - offset <= LOCAL_HEADER_SIZE)
        return (local_header){0};
    const uint8_t *bytes =
        blob_read(&z->bytes, offset, LOCAL_HEADER_SIZE + 1, z->into->room, z->into->report);
    if (!bytes)
        return (local_header){0};
    size_t name_length = load16(bytes + LOCAL_NAME_LENGTH);
    uint64_t start = offset + LOCAL_HEADER_SIZE + name_length + load16(bytes + LOCAL_EXTRA_LENGTH);
    bool is_known_kind =
        bytes[LOCAL_VERSION] <= HIGHEST_VERSION && load16(bytes + LOCAL_METHOD) <= HIGHEST_METHOD;
    bool has_name = name_length && bytes[LOCAL_HEADER_SIZE] >= ' ';
    return (local_header){start, start <= z->bytes.size && is_known_kind && has_name};
}

/* Returns how many bytes it took. */
static uint64_t read_local_entry(zip *z, uint64_t offset)
{
    archive_reader r = {z->into,
                        &by_headers,
                        &z->self,
                        blob_from(z->bytes, offset),
                        .is_quiet = offset > 4 || z->may_have_prefix,
                        .stays_quiet = z->may_be_scraps};
    uint64_t members = z->into->members;
    uint64_t taken = 0;
    if (reader_open(&r) && reader_next(&r)) {
        bool went_on = reader_scan_entry(&r);
        z->must_stop = !went_on && z->into->members == members;
        taken = went_on ? reader_offset(&r) : 0;
    }
    reader_close(&r);
    return taken;
}

/*
 * Reads the local headers from `at` up to the data of the next listed member, or to the end of the
 * file if `listed` is NULL. Returns where it stopped, which may be beyond that.
 */
static uint64_t read_gap(zip *z, uint64_t at, const range *listed, bool may_be_prefix)
{
    uint64_t end = listed ? listed->least : z->bytes.size;
    while (at < end && !z->must_stop && findings_go_on(z->into->report, KIB)) {
        uint64_t found = blob_find(&z->bytes, at, end, "PK\3\4", z->into->room, z->into->report);
        if (found == end)
            break;
        local_header header = read_local_header(z, found);
        if (listed && header.data_start == listed->least)
            break;
        /* A program that unpacks itself has the magic among its constants. */
        bool is_by_chance = may_be_prefix && !header.is_plausible;
        uint64_t taken = is_by_chance ? 0 : read_local_entry(z, found);
        at = found + MAX(taken, 4);
    }
    return at;
}

static void read_stray_entries(zip *z)
{
    uint64_t at = 0;
    for (size_t i = 0; i < z->covered.count; i++) {
        const range *listed = &z->covered.items[i];
        at = read_gap(z, at, listed, z->may_have_prefix && i == 0);
        at = MAX(at, listed->most);
    }
    read_gap(z, at, NULL, z->may_have_prefix && z->covered.count == 0);
}

/* The first part of a split zip has a mark of its own before the first header. */
static bool starts_as_zip(slice head)
{
    (void)(slice_take(&head, "PK\7\10") || slice_take(&head, "PK00"));
    return slice_take(&head, "PK\3\4");
}

/* Any file may end in a zip, whatever it starts with. */
static probe_answer probe(const candidate *file)
{
    return starts_as_zip(file->head) && !file->claimed_by ? PROBE_ARCHIVE : PROBE_MAYBE;
}

static void unpack(const candidate *file, const ancestor *self)
{
    zip z = {file->into, cursor_blob(file->bytes), *self};
    z.self.other_names = z.office_names;
    bool is_certain = starts_as_zip(cursor_peek_some(&file->bytes, 8));
    bool is_other_container = file->is_archive && file->claimed_by != &zip_format;
    z.may_have_prefix = !is_certain;
    read_tail(&z);
    /* Another container may well hold a zip near its end, but has then given it to us already. */
    if (is_other_container && z.end != z.bytes.size)
        return;
    if (!z.end && !is_certain)
        return;
    z.may_be_scraps = file->kind == KIND_OLE2 && z.end != z.bytes.size;
    if (z.end)
        follow_directory(&z, is_certain);
    if (!is_other_container)
        read_stray_entries(&z);
    VECTOR_FREE(&z.covered);
}

const format zip_format = {"zip", "ZIP", probe, unpack,
                           "zip archives, such as JAR, APK and Office Open XML; also behind a "
                           "prefix, joined, or without a directory"};
