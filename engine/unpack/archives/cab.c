/* Microsoft cabinets, through libmspack. */
#include "engine/unpack/embedded.h"
#include "engine/unpack/mspack_source.h"

enum {
    HEADER_SIZE = 36,
    STATED_SIZE = 8,
    FILE_LIST = 16,
    VERSION = 24,
    FOLDER_COUNT = 26,
    FILE_COUNT = 28
};

/* The data of the last folder comes last. The cabinet's stated size could take in more. */
static uint64_t end_of_blocks(cursor cabinet)
{
    enum { HAS_PREVIOUS = 1, HAS_NEXT = 2, HAS_RESERVE = 4, FOLDER_SIZE = 8 };
    cursor in = cursor_from(cabinet, FOLDER_COUNT);
    uint64_t folders = take_le16(&in);
    cursor_skip(&in, sizeof(uint16_t));
    unsigned flags = take_le16(&in);
    if (flags & (HAS_PREVIOUS | HAS_NEXT)) /* One of a set is never clean anyway. */
        return UINT64_MAX;
    in = cursor_from(cabinet, HEADER_SIZE);
    uint32_t reserves = flags & HAS_RESERVE ? take_le32(&in) : 0;
    cursor_skip(&in, (reserves & 0xFFFF) + (folders - 1) * (FOLDER_SIZE + (reserves >> 16 & 0xFF)));
    cursor block = cursor_from(cabinet, take_le32(&in));
    for (unsigned count = take_le16(&in); count && cursor_left(&block); count--) {
        cursor_skip(&block, sizeof(uint32_t));
        uint64_t size = take_le16(&block);
        cursor_skip(&block, sizeof(uint16_t) + (reserves >> 24) + size);
    }
    return block.at - cabinet.at;
}

uint64_t measure_cab(cursor from_start)
{
    const uint8_t *header = cursor_peek(&from_start, HEADER_SIZE);
    if (!header || load16(header + VERSION) != 0x103 || !load16(header + FOLDER_COUNT) ||
        !load16(header + FILE_COUNT))
        return 0;
    uint32_t list = load32(header + FILE_LIST);
    if (list <= HEADER_SIZE || list >= cursor_left(&from_start))
        return 0;
    uint64_t stated = load32(header + STATED_SIZE);
    uint64_t end = end_of_blocks(from_start);
    stated = stated > list ? stated : cursor_left(&from_start);
    return end > list ? MIN(end, stated) : stated;
}

typedef struct {
    struct mscabd_file *file;
    size_t position;
} listed_file;

/* The files of a folder are one compressed stream. In this order it is decoded only once. */
static int by_place(const void *a, const void *b)
{
    const struct mscabd_file *one = ((const listed_file *)a)->file;
    const struct mscabd_file *other = ((const listed_file *)b)->file;
    int order = COMPARE((uintptr_t)one->folder, (uintptr_t)other->folder);
    return order ? order : COMPARE(one->offset, other->offset);
}

static bool scan_file(mspack_source *cab, struct mscab_decompressor *library, listed_file listed,
                      const ancestor *self)
{
    member m;
    if (!member_open(cab->into, &m, listed.file->filename))
        return false;
    m.stated.size = listed.file->length;
    m.stated.position = listed.position;
    cab->output = &m;
    if (library->extract(library, listed.file, "") != MSPACK_ERR_OK ||
        m.bytes.size < listed.file->length)
        report_damage(cab->into, "CAB", NULL);
    member_close(&m, self);
    cab->output = NULL;
    return cab->budget > 0;
}

static void scan_files(mspack_source *cab, struct mscab_decompressor *library,
                       const struct mscabd_cabinet *cabinet, const ancestor *self)
{
    VECTOR(listed_file) files = {0};
    for (struct mscabd_file *file = cabinet->files; file; file = file->next)
        findings_check_memory(cab->into->report,
                              VECTOR_PUSH(&files, (listed_file){file, files.count + 1}));
    cursor count = cursor_from(cab->whole, FILE_COUNT);
    if (files.count < take_le16(&count))
        report_damage(cab->into, "CAB", "a file's entry makes no sense");
    VECTOR_SORT(&files, by_place);
    for (size_t i = 0; i < files.count && scan_file(cab, library, files.items[i], self);)
        i++;
    VECTOR_FREE(&files);
}

static probe_answer probe(const candidate *file)
{
    bool has_reserved_zeros = has_magic(file, 4, BYTES("\0\0\0\0"));
    return archive_if(has_magic(file, 0, BYTES("MSCF")) &&
                      (has_reserved_zeros || measure_cab(file->bytes)));
}

static void unpack(const candidate *file, const ancestor *self)
{
    mspack_source cab = mspack_source_of(file);
    struct mscab_decompressor *library = mspack_create_cab_decompressor(&cab.system);
    if (!findings_check_memory(file->into->report, library != NULL))
        return;
    library->set_param(library, MSCABD_PARAM_SALVAGE,
                       true); /* Wrong checksums do not stop it then. */
    struct mscabd_cabinet *cabinet = library->open(library, "");
    if (cabinet) {
        scan_files(&cab, library, cabinet, self);
        library->close(library, cabinet);
    } else {
        report_damage(file->into, "CAB", "its list of files cannot be read");
    }
    mspack_destroy_cab_decompressor(library);
    unpack_what_follows(file, measure_cab);
}

const format cab_format = {"cab", "MSCAB CABSFX", probe, unpack, "Microsoft cabinets"};
