#include "engine/unpack/mspack_source.h"

/* What libmspack holds as a struct mspack_file, into which it never looks. */
typedef struct {
    struct mspack_file handle;
    mspack_source *of;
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
    mspack_source *source = CONTAINER_OF(system, mspack_source, system);
    open_file *opened = malloc(sizeof *opened);
    if (!opened)
        return NULL;
    *opened = (open_file){.of = source, .rest = source->whole};
    return &opened->handle;
}

static void on_close(struct mspack_file *file)
{
    free(file);
}

static int on_read(struct mspack_file *handle, void *into, int wanted)
{
    /* libmspack closes a cabinet whose block goes on in another, and then still reads from it. */
    if (!handle)
        return -1;
    open_file *file = file_of(handle);
    size_t size = MIN((size_t)MAX(wanted, 0), cursor_left(&file->rest));
    if (!pay_for_reading(file->of->into, &file->of->budget, size))
        return -1;
    if (!take_copy(&file->rest, into, size))
        return -1;
    if (file->of->correct)
        file->of->correct(into, size);
    return (int)size;
}

static int on_write(struct mspack_file *file, void *bytes, int size)
{
    return member_write(file_of(file)->of->output, (slice){bytes, (size_t)MAX(size, 0)}) ? size
                                                                                         : -1;
}

static int on_seek(struct mspack_file *handle, off_t offset, int mode)
{
    if (!handle)
        return -1;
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

mspack_source mspack_source_of(const candidate *file)
{
    return (mspack_source){{on_open, on_close, on_read, on_write, on_seek, on_tell, on_message,
                            on_alloc, free, on_copy},
                           file->into,
                           file->bytes,
                           .budget = overlap_budget(file->bytes.end)};
}
