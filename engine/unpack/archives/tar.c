/* tar archives. */
#include "engine/unpack/archive_reader.h"
#include "engine/unpack/team.h"

enum { TAR_BLOCK = 512, TAR_CHECKSUM = 148, TAR_CHECKSUM_SIZE = 8 };

/* Old tars have no magic, and a member's name may look like any other. So go by the checksum. */
static bool is_tar_header(const uint8_t *block)
{
    const uint8_t *digit = block + TAR_CHECKSUM;
    const uint8_t *end = digit + TAR_CHECKSUM_SIZE;
    unsigned stated = 0;
    while (digit < end && *digit == ' ')
        digit++;
    for (; digit < end && *digit >= '0' && *digit <= '7'; digit++)
        stated = stated * 8 + (*digit - '0');
    unsigned sum = 0;
    for (size_t i = 0; stated >= ' ' * TAR_CHECKSUM_SIZE && i < TAR_BLOCK; i++)
        sum += i - TAR_CHECKSUM < TAR_CHECKSUM_SIZE ? ' ' : block[i];
    return stated && (sum == stated || memcmp(block + 257, "ustar", 5) == 0) &&
           memchr(block, 0, TAR_BLOCK);
}

static probe_answer probe(const candidate *file)
{
    return archive_if(file->head.length >= TAR_BLOCK &&
                      is_tar_header((const uint8_t *)file->head.text));
}

static const archive_method method = {"tar", archive_read_support_format_tar, .may_go_on = true,
                                      .hard_links_have_data = true, .has_sparse_files = true};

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

static void unpack(const candidate *file, const ancestor *self)
{
    listing list = {reader_for(file, self, &method)};
    archive_reader r = list.whole;
    if (file->into->team && r.bytes.size >= WORTH_HELP)
        list_entries(&list);
    if (list.entries.count > 1)
        r.offered = offer_entries(file->into, list.entries.count, screen, &list);
    read_every_entry(r);
    offer_withdraw(r.offered);
    VECTOR_FREE(&list.entries);
}

const format tar_format = {"tar", "POSIX_TAR", probe, unpack, "tar archives"};
