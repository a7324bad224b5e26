/* UDF images, through libudfread. */
#include "engine/unpack/disks/udf.h"

#include <udfread/blockinput.h>
#include <udfread/udfread.h>

#include "engine/unpack/archive_reader.h"
#include "engine/unpack/embedded.h"

extern const format udf_format;

typedef struct {
    udfread_block_input input;
    unpacker *into;
    cursor whole;
    ancestor self;
    disc_contents *known; /* NULL unless it shares the image. */
    uint64_t budget;
    uint64_t end; /* Of all that has been read. */
} image;

static int on_read(udfread_block_input *input, uint32_t first, void *into, uint32_t count,
                   int flags)
{
    (void)flags;
    image *udf = CONTAINER_OF(input, image, input);
    size_t size = (size_t)count * UDF_BLOCK_SIZE;
    cursor in = cursor_from(udf->whole, (uint64_t)first * UDF_BLOCK_SIZE);
    udf->end = MAX(udf->end, MIN(in.at + size, in.end));
    return pay_for_reading(udf->into, &udf->budget, size) && take_copy(&in, into, size) ? (int)count
                                                                                        : -1;
}

static uint32_t on_size(udfread_block_input *input)
{
    return (uint32_t)(CONTAINER_OF(input, image, input)->whole.end / UDF_BLOCK_SIZE);
}

static bool was_seen(const image *udf, UDFFILE *file, uint64_t size)
{
    uint64_t first = udfread_file_lba(file, 0);
    if (!udf->known || !first ||
        !map_find(&udf->known->seen, key_of_stretch(first * UDF_BLOCK_SIZE, size)))
        return false;
    for (uint32_t block = 1; block < round_up(size, UDF_BLOCK_SIZE) / UDF_BLOCK_SIZE; block++) {
        if (udfread_file_lba(file, block) != first + block ||
            !findings_go_on(udf->into->report, 64))
            return false;
    }
    return true;
}

static void note_as_used(image *udf, UDFFILE *file, uint64_t size)
{
    uint64_t first = udfread_file_lba(file, 0);
    uint64_t last = udfread_file_lba(file, (uint32_t)((size - 1) / UDF_BLOCK_SIZE));
    range blocks = {MIN(first, last) * UDF_BLOCK_SIZE, (MAX(first, last) + 1) * UDF_BLOCK_SIZE};
    if (first && last)
        findings_check_memory(udf->into->report, VECTOR_PUSH(&udf->known->used, blocks));
}

static bool copy_file(member *m, UDFFILE *file, uint64_t size)
{
    member_expect(m, size);
    ssize_t got = 1;
    for (uint8_t *room; m->bytes.size < size && got > 0 && (room = member_reserve(m));) {
        got = udfread_file_read(file, room, MEMBER_STEP);
        member_commit(m, (size_t)MAX(got, 0));
    }
    return got > 0;
}

static bool scan_file(image *udf, UDFDIR *folder, const char *name)
{
    UDFFILE *file = udfread_file_openat(folder, name);
    uint64_t size = file ? (uint64_t)MAX(udfread_file_size(file), 0) : 0;
    member m;
    bool is_known = size && was_seen(udf, file, size);
    bool is_open = !is_known && member_open(udf->into, &m, name);
    if (is_open && (!file || !copy_file(&m, file, size)))
        report_damage(udf->into, "UDF", "a file cannot be read");
    if (is_open && size && udf->known)
        note_as_used(udf, file, size);
    udfread_file_close(file);
    if (is_open)
        member_close(&m, &udf->self);
    return is_open || is_known;
}

static bool scan_entries(image *udf, UDFDIR *folder);

static bool scan_folder(image *udf, UDFDIR *outer, const char *name)
{
    member m;
    if (!member_open(udf->into, &m, name))
        return false;
    bool may_go_on = scan_entries(udf, udfread_opendir_at(outer, name));
    member_drop(&m);
    return may_go_on;
}

/* The library opens a file by its name, so of two with one name it would never show the second. */
static bool note_name(image *udf, map *names, const char *name)
{
    uint64_t key = hash_text(name, 0);
    if (map_find(names, key))
        report_damage(udf->into, "UDF", "two files have the same name");
    return findings_check_memory(udf->into->report, map_put(names, key, 0)) &&
           findings_go_on(udf->into->report, 16 * names->count);
}

/* Closes the folder, which may be NULL. False if no further file is worth trying. */
static bool scan_entries(image *udf, UDFDIR *folder)
{
    if (!folder)
        report_damage(udf->into, "UDF", "a folder cannot be read");
    map names = {0};
    bool may_go_on = true;
    for (struct udfread_dirent entry; may_go_on && folder && udfread_readdir(folder, &entry);) {
        if (entry.d_type == UDF_DT_DIR && strcmp(entry.d_name, "..") == 0)
            continue;
        may_go_on =
            note_name(udf, &names, entry.d_name) && udf->budget > 0 &&
            (entry.d_type == UDF_DT_DIR ? scan_folder : scan_file)(udf, folder, entry.d_name);
    }
    map_free(&names);
    udfread_closedir(folder);
    return may_go_on;
}

bool has_udf(const candidate *file)
{
    for (size_t i = 0; i < MOST_DESCRIPTORS; i++) {
        cursor name = cursor_from(file->bytes, FIRST_DESCRIPTOR + i * UDF_BLOCK_SIZE + 1);
        if (take_if(&name, BYTES("NSR0")))
            return true;
    }
    return false;
}

void unpack_udf(const candidate *file, disc_contents *known)
{
    image udf = {{NULL, on_read, on_size},
                 file->into,
                 file->bytes,
                 {udf_format.name, NULL, file->parent},
                 known,
                 overlap_budget(file->bytes.end)};
    udfread *library = udfread_init();
    if (!findings_check_memory(file->into->report, library != NULL))
        return;
    if (udfread_open_input(library, &udf.input) < 0)
        report_damage(file->into, "UDF", "its volume cannot be read");
    else
        scan_entries(&udf, udfread_opendir(library, "/"));
    udfread_close(library);
    if (!known)
        unpack_slack(file, cursor_from(file->bytes, udf.end));
}

static probe_answer probe(const candidate *file)
{
    return archive_if(has_magic(file, FIRST_DESCRIPTOR, BYTES("\0BEA01")) && has_udf(file));
}

static void unpack(const candidate *file, const ancestor *self)
{
    (void)self;
    unpack_udf(file, NULL);
}

const format udf_format = {"udf", "UDF", probe, unpack, "UDF images, also beside ISO 9660"};
