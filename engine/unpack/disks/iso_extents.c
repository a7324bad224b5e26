#include "engine/unpack/disks/iso_extents.h"

#include <stdio.h>

#include "engine/unpack/archive_reader.h"
#include "engine/unpack/decode.h"
#include "engine/unpack/embedded.h"

enum { BLOCK = 2048 };
enum { BOOT_RECORD, PRIMARY, SUPPLEMENTARY, LAST_DESCRIPTOR = 255 };

typedef struct {
    const candidate *image;
    disc_contents *known;
    const ancestor *self;
    VECTOR(range) folders;     /* That are yet to be listed. */
    VECTOR(range) boot_images; /* With the sizes that their catalogue gives. */
    uint64_t budget;
    bool must_stop;
} walk;

static bool is_new(walk *w, range extent)
{
    uint64_t key = key_of_stretch(extent.least, extent.most - extent.least);
    if (extent.least == extent.most || map_find(&w->known->seen, key))
        return false;
    w->must_stop |=
        !findings_check_memory(w->image->into->report, map_put(&w->known->seen, key, 1));
    return !w->must_stop;
}

static void note_as_used(walk *w, range extent)
{
    extent.most = round_up(extent.most, BLOCK);
    if (extent.least < extent.most)
        w->must_stop |=
            !findings_check_memory(w->image->into->report, VECTOR_PUSH(&w->known->used, extent));
}

static cursor bytes_of(walk *w, range extent)
{
    cursor in = cursor_from(w->image->bytes, extent.least);
    cursor bytes = take_cursor(&in, extent.most - extent.least);
    w->must_stop |= !pay_for_reading(w->image->into, &w->budget, cursor_left(&bytes));
    return bytes;
}

static void scan_if_new(walk *w, range extent)
{
    if (!is_new(w, extent))
        return;
    char name[40];
    snprintf(name, sizeof name, "file at %lu", extent.least);
    cursor bytes = bytes_of(w, extent);
    w->must_stop = w->must_stop || !scan_stored(w->image->into, bytes, name, w->self);
}

/* Returns whether the file goes on in the next record. Such pieces are libarchive's to join. */
static bool note_record(walk *w, cursor record, bool is_a_piece)
{
    enum { START = 2, SIZE = 10, FLAGS = 25, IS_FOLDER = 2, GOES_ON = 0x80 };
    const uint8_t *fields = cursor_peek(&record, FLAGS + 1);
    if (!fields)
        return false;
    uint64_t start = ((uint64_t)load32(fields + START) + fields[1]) * BLOCK;
    range extent = {start, start + load32(fields + SIZE)};
    unsigned flags = fields[FLAGS];
    if (!(flags & IS_FOLDER))
        note_as_used(w, extent);
    if (!(flags & (IS_FOLDER | GOES_ON)) && !is_a_piece)
        scan_if_new(w, extent);
    /* A folder's key is kept apart from that of any file. */
    if ((flags & IS_FOLDER) && is_new(w, (range){extent.least + 1, extent.most}))
        w->must_stop |=
            !findings_check_memory(w->image->into->report, VECTOR_PUSH(&w->folders, extent));
    return flags & GOES_ON;
}

/* No record crosses into the next block, so zeros fill the rest of each. */
static void list_folder(walk *w, cursor in)
{
    for (bool is_a_piece = false; !w->must_stop && cursor_left(&in);) {
        uint64_t size = (uint64_t)peek_byte(&in);
        if (size)
            is_a_piece = note_record(w, take_cursor(&in, size), is_a_piece);
        else
            cursor_skip(&in, BLOCK - in.at % BLOCK);
    }
}

/* El Torito's catalogue. */
static void list_boot_images(walk *w, uint64_t at)
{
    enum { ENTRY_SIZE = 32, IS_BOOTABLE = 0x88, SECTORS = 6, START = 8, SECTOR = 512 };
    static const uint32_t sectors_of_floppy[] = {0, 2400, 2880, 5760};
    cursor catalogue = cursor_at(w->image->bytes, at, BLOCK);
    for (uint8_t entry[ENTRY_SIZE]; !w->must_stop && take_copy(&catalogue, entry, sizeof entry);) {
        uint64_t start = (uint64_t)load32(entry + START) * BLOCK;
        uint64_t sectors = MAX(load16(entry + SECTORS), sectors_of_floppy[entry[1] & 3]);
        range stated = {start, start + sectors * SECTOR};
        if ((entry[0] == IS_BOOTABLE || entry[0] == 0) && start && start < w->image->bytes.end)
            w->must_stop |= !findings_check_memory(w->image->into->report,
                                                   VECTOR_PUSH(&w->boot_images, stated));
    }
}

/* The catalogue often gives only the size of an image's start. So it reaches up to whatever is
 * next. */
static void scan_boot_image(walk *w, range stated, uint64_t volume_end)
{
    uint64_t end = stated.least < volume_end ? volume_end : w->image->bytes.end;
    w->must_stop |= !pay_for_reading(w->image->into, &w->budget, w->known->used.count);
    for (size_t i = 0; i < w->known->used.count; i++) {
        range other = w->known->used.items[i];
        if (other.least == stated.least && other.most >= stated.most)
            return; /* It has a name, and was scanned as a file. */
        end = other.least > stated.least ? MIN(end, other.least) : end;
    }
    for (size_t i = 0; i < w->boot_images.count; i++) {
        uint64_t other = w->boot_images.items[i].least;
        end = other > stated.least ? MIN(end, other) : end;
    }
    range whole = {stated.least, MAX(stated.most, end)};
    scan_if_new(w, whole);
    note_as_used(w, whole);
    /* Where the catalogue is right, only this has the image's digest. */
    w->image->into->expects_damage++;
    scan_if_new(w, stated);
    w->image->into->expects_damage--;
}

static void read_descriptors(walk *w)
{
    enum { CATALOGUE = 71, ROOT_RECORD = 156 };
    for (size_t i = 0; i < MOST_DESCRIPTORS; i++) {
        cursor descriptor = cursor_from(w->image->bytes, FIRST_DESCRIPTOR + i * BLOCK);
        int type = peek_byte(&descriptor);
        if (type < 0 || type == LAST_DESCRIPTOR)
            break;
        cursor field = cursor_from(descriptor, CATALOGUE);
        if (type == BOOT_RECORD)
            list_boot_images(w, (uint64_t)take_le32(&field) * BLOCK);
        else if (type == PRIMARY || type == SUPPLEMENTARY)
            note_record(w, cursor_from(descriptor, ROOT_RECORD), false);
    }
}

void scan_other_extents(const candidate *image, disc_contents *known, uint64_t volume_end,
                        const ancestor *self)
{
    walk w = {image, known, self, .budget = overlap_budget(image->bytes.end)};
    read_descriptors(&w);
    while (!w.must_stop && w.folders.count)
        list_folder(&w, bytes_of(&w, w.folders.items[--w.folders.count]));
    for (size_t i = 0; i < w.boot_images.count && !w.must_stop; i++)
        scan_boot_image(&w, w.boot_images.items[i], volume_end);
    /* Earlier sessions and other trees of names have files there, which are only seen in pieces. */
    image->into->expects_damage++;
    if (!w.must_stop)
        unpack_gaps(image, known->used.items, known->used.count, volume_end);
    image->into->expects_damage--;
    VECTOR_FREE(&w.folders);
    VECTOR_FREE(&w.boot_images);
}
