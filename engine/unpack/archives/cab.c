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

uint64_t measure_cab(cursor from_start)
{
    const uint8_t *header = cursor_peek(&from_start, HEADER_SIZE);
    if (!header || load16(header + VERSION) != 0x103 || !load16(header + FOLDER_COUNT) ||
        !load16(header + FILE_COUNT))
        return 0;
    uint32_t list = load32(header + FILE_LIST);
    if (list <= HEADER_SIZE || list >= cursor_left(&from_start))
        return 0;
    return load32(header + STATED_SIZE) > list ? load32(header + STATED_SIZE)
                                               : cursor_left(&from_start);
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
