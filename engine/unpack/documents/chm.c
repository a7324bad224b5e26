/* Compiled HTML help, through libmspack. */
#include "engine/unpack/embedded.h"
#include "engine/unpack/mspack_source.h"

typedef struct {
    struct mschmd_file *file;
} listed_file;

/* The pages are one compressed stream. In this order it is decoded only once. */
static int by_place(const void *a, const void *b)
{
    const struct mschmd_file *one = ((const listed_file *)a)->file;
    const struct mschmd_file *other = ((const listed_file *)b)->file;
    int order = COMPARE(one->section->id, other->section->id);
    return order ? order : COMPARE(one->offset, other->offset);
}

static bool scan_page(mspack_source *chm, struct mschm_decompressor *library,
                      struct mschmd_file *page, const ancestor *self)
{
    member m;
    if (!member_open(chm->into, &m, page->filename + (page->filename[0] == '/')))
        return false;
    chm->output = &m;
    if (library->extract(library, page, "") != MSPACK_ERR_OK)
        report_damage(chm->into, "CHM", "a page cannot be decompressed");
    member_close(&m, self);
    chm->output = NULL;
    return chm->budget > 0;
}

static void scan_pages(mspack_source *chm, struct mschm_decompressor *library,
                       const struct mschmd_header *header, const ancestor *self)
{
    VECTOR(listed_file) pages = {0};
    for (struct mschmd_file *page = header->files; page; page = page->next) {
        if (page->length > 0)
            findings_check_memory(chm->into->report, VECTOR_PUSH(&pages, (listed_file){page}));
    }
    VECTOR_SORT(&pages, by_place);
    for (size_t i = 0; i < pages.count && scan_page(chm, library, pages.items[i].file, self);)
        i++;
    VECTOR_FREE(&pages);
}

/* Seven bits a byte, the highest first. */
static uint64_t take_packed_number(cursor *in)
{
    uint64_t number = 0;
    for (bool goes_on = true; goes_on;) {
        uint8_t byte = take_byte(in);
        number = number << 7 | (byte & 0x7F);
        goes_on = byte & 0x80;
    }
    return number;
}

static uint64_t count_entries(cursor entries)
{
    enum { NUMBERS_AFTER_NAME = 3 };
    uint64_t count = 0;
    for (; cursor_left(&entries); count++) {
        cursor_skip(&entries, take_packed_number(&entries));
        for (int i = 0; i < NUMBERS_AFTER_NAME; i++)
            take_packed_number(&entries);
    }
    return count;
}

/* libmspack believes the count at the end of each chunk. Other readers go on up to its free space.
 */
static bool has_unlisted_entries(const candidate *file, const struct mschmd_header *header)
{
    enum { FIRST_ENTRY = 20, COUNT_SIZE = 2 };
    cursor in = cursor_from(file->bytes, (uint64_t)header->dir_offset);
    for (unsigned i = 0; i < header->num_chunks && cursor_left(&in) &&
                         findings_go_on(file->into->report, header->chunk_size);
         i++) {
        cursor chunk = take_cursor(&in, header->chunk_size);
        cursor fields = chunk;
        if (!take_if(&fields, BYTES("PMGL")))
            continue;
        cursor entries = cursor_from(chunk, FIRST_ENTRY);
        uint32_t free_space = take_le32(&fields);
        entries.end -= MIN(free_space, cursor_left(&entries));
        fields = cursor_from(chunk, header->chunk_size - COUNT_SIZE);
        bool is_listed = header->first_pmgl <= i && i <= header->last_pmgl;
        if (count_entries(entries) > (is_listed ? take_le16(&fields) : 0))
            return true;
    }
    return false;
}

/*
 * Free Pascal's compiler writes a wrong identifier, and may leave chunks out of the range that it
 * gives for the listing. Other readers mind neither. libmspack reads each header in one piece.
 */
static void correct_header(uint8_t *header, size_t size)
{
    enum { FILE_HEADER_SIZE = 56, SECOND_ID = 40 };
    enum { DIRECTORY_HEADER_SIZE = 84, FIRST_CHUNK = 32, CHUNK_COUNT = 44 };
    if (size == FILE_HEADER_SIZE && memcmp(header, "ITSF", 4) == 0)
        header[SECOND_ID] = 0x11;
    if (size == DIRECTORY_HEADER_SIZE && memcmp(header, "ITSP", 4) == 0) {
        uint32_t first_and_last[] = {0, load32(header + CHUNK_COUNT) - 1};
        memcpy(header + FIRST_CHUNK, first_and_last, sizeof first_and_last);
    }
}

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("ITSF")) && has_magic(file, 5, BYTES("\0\0\0")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    mspack_source chm = mspack_source_of(file);
    struct mschm_decompressor *library = mspack_create_chm_decompressor(&chm.system);
    if (!findings_check_memory(file->into->report, library != NULL))
        return;
    chm.correct = correct_header;
    struct mschmd_header *header = library->open(library, "");
    chm.correct = NULL;
    if (header) {
        scan_pages(&chm, library, header, self);
        if (has_unlisted_entries(file, header))
            report_damage(file->into, "CHM", "readers would disagree on its directory");
        unpack_slack(file, cursor_from(file->bytes, (uint64_t)header->length));
        library->close(library, header);
    } else {
        report_damage(file->into, "CHM", "its directory cannot be read");
    }
    mspack_destroy_chm_decompressor(library);
}

const format chm_format = {"chm", "MSCHM", probe, unpack, "Compiled HTML help"};
