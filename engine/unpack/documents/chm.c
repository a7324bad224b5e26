/* Compiled HTML help, through libmspack. It reads and writes through the functions that we give it.
 */
#include <mspack.h>

#include "engine/unpack/decode.h"
#include "engine/unpack/format.h"

typedef struct {
    struct mspack_system system;
    unpacker *into;
    cursor whole;
    member *output;
    uint64_t budget;
} help_file;

/* What libmspack holds as a struct mspack_file, into which it never looks. */
typedef struct {
    struct mspack_file handle;
    help_file *of;
    cursor rest;
} open_file;

static open_file *file_of(struct mspack_file *handle)
{
    return CONTAINER_OF(handle, open_file, handle);
}

static struct mspack_file *on_open(struct mspack_system *system, const char *name, int mode)
{
    (void)name;
    (void)mode;
    help_file *chm = CONTAINER_OF(system, help_file, system);
    open_file *opened = malloc(sizeof *opened);
    if (!opened)
        return NULL;
    *opened = (open_file){.of = chm, .rest = chm->whole};
    return &opened->handle;
}

static void on_close(struct mspack_file *file)
{
    free(file);
}

static int on_read(struct mspack_file *handle, void *into, int wanted)
{
    open_file *file = file_of(handle);
    size_t size = MIN((size_t)MAX(wanted, 0), cursor_left(&file->rest));
    if (!pay_for_reading(file->of->into, &file->of->budget, size))
        return -1;
    return take_copy(&file->rest, into, size) ? (int)size : -1;
}

static int on_write(struct mspack_file *file, void *bytes, int size)
{
    return member_write(file_of(file)->of->output, (slice){bytes, (size_t)MAX(size, 0)}) ? size
                                                                                         : -1;
}

static int on_seek(struct mspack_file *handle, off_t offset, int mode)
{
    open_file *file = file_of(handle);
    uint64_t target = (uint64_t)offset;
    if (mode == MSPACK_SYS_SEEK_CUR)
        target += file->rest.at;
    else if (mode == MSPACK_SYS_SEEK_END)
        target += file->rest.end;
    file->rest = cursor_from(file->of->whole, target);
    return file->rest.has_failed ? -1 : 0;
}

static off_t on_tell(struct mspack_file *file)
{
    return (off_t)file_of(file)->rest.at;
}

static void on_message(struct mspack_file *file, const char *text, ...)
{
    (void)file;
    (void)text;
}

static void *on_alloc(struct mspack_system *system, size_t size)
{
    (void)system;
    const size_t far_more_than_sound_files_need = 64 * MIB;
    return size <= far_more_than_sound_files_need ? malloc(size) : NULL;
}

static void on_copy(void *from, void *to, size_t size)
{
    memcpy(to, from, size);
}

static const struct mspack_system callbacks = {on_open, on_close,   on_read,  on_write, on_seek,
                                               on_tell, on_message, on_alloc, free,     on_copy};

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

static bool scan_page(help_file *chm, struct mschm_decompressor *library, struct mschmd_file *page,
                      const ancestor *self)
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

static void scan_pages(help_file *chm, struct mschm_decompressor *library,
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

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, 0, BYTES("ITSF")) && has_magic(file, 5, BYTES("\0\0\0")));
}

static void unpack(const candidate *file, const ancestor *self)
{
    help_file chm = {callbacks, file->into, file->bytes, .budget = overlap_budget(file->bytes.end)};
    struct mschm_decompressor *library = mspack_create_chm_decompressor(&chm.system);
    if (!findings_check_memory(file->into->report, library != NULL))
        return;
    struct mschmd_header *header = library->open(library, "");
    if (header) {
        scan_pages(&chm, library, header, self);
        library->close(library, header);
    } else {
        report_damage(file->into, "CHM", "its directory cannot be read");
    }
    mspack_destroy_chm_decompressor(library);
}

const format chm_format = {"chm", "MSCHM", probe, unpack, "Compiled HTML help"};
