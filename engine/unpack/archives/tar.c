/* tar archives. */
#include "engine/unpack/archive_reader.h"
#include "engine/unpack/team.h"

enum { TAR_BLOCK = 512, TAR_SIZE = 124, TAR_CHECKSUM = 148, TAR_TYPE = 156 };
enum { TAR_CHECKSUM_SIZE = TAR_TYPE - TAR_CHECKSUM };

static uint64_t octal_between(const uint8_t *digit, const uint8_t *end)
{
    uint64_t number = 0;
    while (digit < end && *digit == ' ')
        digit++;
    for (; digit < end && *digit >= '0' && *digit <= '7'; digit++)
        number = number * 8 + (*digit - '0');
    return number;
}

/* Old tars have no magic, and a member's name may look like any other. So go by the checksum. */
static bool is_tar_header(const uint8_t *block)
{
    uint64_t stated = octal_between(block + TAR_CHECKSUM, block + TAR_TYPE);
    unsigned sum = 0;
    for (size_t i = 0; stated >= (uint64_t)' ' * TAR_CHECKSUM_SIZE && i < TAR_BLOCK; i++)
        sum += i - TAR_CHECKSUM < TAR_CHECKSUM_SIZE ? ' ' : block[i];
    return stated && (sum == stated || memcmp(block + 257, "ustar", 5) == 0) &&
           memchr(block, 0, TAR_BLOCK);
}

static probe_answer probe(const candidate *file)
{
    return archive_if(file->head.length >= TAR_BLOCK &&
                      is_tar_header((const uint8_t *)file->head.text));
}

static void scan_as_guess(archive_reader *r, uint64_t start, uint64_t size, bool lacks_its_holes)
{
    member m;
    if (size == 0 || start >= r->bytes.size || !member_open(r->into, &m, "(as stored)"))
        return;
    blob stored = blob_from(r->bytes, start);
    stored.size = member_charge(&m, MIN(size, stored.size));
    r->into->expects_damage += lacks_its_holes;
    r->into->inspect(r->into, stored, r->self);
    r->into->expects_damage -= lacks_its_holes;
    member_drop(&m);
}

/*
 * Records before an entry can change its size, or say that parts of it are holes. A program that
 * does not know them writes out the bytes as they are stored, and may take a record for a file.
 */
static void scan_what_records_hide(archive_reader *r, uint64_t data_start)
{
    enum { SIZE_DIGITS = 12 };
    uint64_t at = (uint64_t)archive_read_header_position(r->library);
    if (at + TAR_BLOCK == data_start)
        return;
    while (at + TAR_BLOCK <= data_start && findings_go_on(r->into->report, KIB)) {
        const uint8_t *header = blob_read(&r->bytes, at, TAR_BLOCK, r->into->room, r->into->report);
        if (!header)
            return;
        uint8_t type = header[TAR_TYPE];
        uint64_t size = octal_between(header + TAR_SIZE, header + TAR_SIZE + SIZE_DIGITS);
        at += TAR_BLOCK;
        bool is_known_record = type && strchr("xXgLK", type);
        bool is_sparse = archive_entry_sparse_count(r->entry) > 0;
        bool is_read_whole =
            at == data_start && !is_sparse && size <= (uint64_t)archive_entry_size(r->entry);
        if (!is_known_record && !is_read_whole)
            scan_as_guess(r, at, size, is_sparse);
        at += round_up(size, TAR_BLOCK);
    }
}

static const archive_method method = {"tar", archive_read_support_format_tar,
                                      .hard_links_have_data = true, .has_sparse_files = true,
                                      .after_entry = scan_what_records_hide};

typedef struct {
    range extent; /* With its headers, so that it is a tar by itself. */
    bool is_plain;
} listed_entry;

typedef struct {
    archive_reader whole; /* Never opened. */
    VECTOR(listed_entry) entries;
} listing;

static void list_entries(listing *list)
{
    archive_reader r = list->whole;
    r.is_quiet = r.stays_quiet = true;
    for (bool goes_on = reader_open(&r);
         goes_on && reader_next(&r) && r.entries <= r.into->limits.max_members;) {
        /* How other entries are read may depend on those before them. */
        bool is_plain = archive_entry_filetype(r.entry) == AE_IFREG &&
                        !archive_entry_hardlink(r.entry) &&
                        archive_entry_sparse_count(r.entry) == 0;
        uint64_t start = (uint64_t)archive_read_header_position(r.library);
        uint64_t end =
            reader_offset(&r) + round_up((uint64_t)archive_entry_size(r.entry), TAR_BLOCK);
        goes_on =
            archive_read_data_skip(r.library) == ARCHIVE_OK && reader_offset(&r) <= r.bytes.size;
        listed_entry added = {{start, end},
                              is_plain && goes_on && start < end && end == reader_offset(&r)};
        goes_on &= VECTOR_PUSH(&list->entries, added);
    }
    reader_close(&r);
}

static bool screen(unpacker *u, const void *archive, size_t entry)
{
    const listing *list = archive;
    const listed_entry *listed = &list->entries.items[entry];
    if (!listed->is_plain)
        return false;
    archive_reader r = {u, &method, list->whole.self,
                        blob_from(list->whole.bytes, listed->extent.least), .entries = entry};
    r.bytes.size = listed->extent.most - listed->extent.least;
    bool is_scanned = reader_open(&r) && reader_next(&r) && reader_scan_entry(&r);
    reader_close(&r);
    return is_scanned;
}

/* Returns as read_every_entry() does. */
static uint64_t read_tar(archive_reader r)
{
    listing list = {r};
    if (r.into->team && r.bytes.size >= WORTH_HELP)
        list_entries(&list);
    if (list.entries.count > 1)
        r.offered = offer_entries(r.into, list.entries.count, screen, &list);
    uint64_t end = read_every_entry(r);
    offer_withdraw(r.offered);
    VECTOR_FREE(&list.entries);
    return end;
}

static bool starts_as_tar(unpacker *u, const blob *bytes)
{
    const uint8_t *block =
        bytes->size >= TAR_BLOCK ? blob_read(bytes, 0, TAR_BLOCK, u->room, u->report) : NULL;
    return block && is_tar_header(block);
}

/* Tars may be joined, any number of them. */
static void unpack(const candidate *file, const ancestor *self)
{
    archive_reader r = reader_for(file, self, &method);
    do {
        uint64_t end = read_tar(r);
        if (end == 0 || end >= r.bytes.size)
            return;
        r.bytes = blob_from(r.bytes, end_of_padding(r.into, r.bytes, end));
    } while (starts_as_tar(r.into, &r.bytes));
    scan_remainder(r.into, r.bytes, 0, self);
}

const format tar_format = {"tar", "POSIX_TAR", probe, unpack, "tar archives"};
