/*
 * UPX makes a Windows program's first section an empty place, and puts the compressed image and the
 * code that unpacks it into the second. The image has all the sections as they lie in memory, and
 * then the original headers, from which the file is put together again.
 *
 * A header of UPX's own names the method. Malware often wipes it, so then each method is tried.
 */
#include "engine/unpack/programs/upx.h"

typedef struct {
    cursor data;
    unsigned method; /* 0 if the header is gone. */
    size_t size;
    unsigned filter;
    uint8_t mark;
} packing;

/* The code starts by pointing at the data. A library first checks why it was called. */
static cursor find_data_by_code(const candidate *file)
{
    enum { CODE_WITHIN = 64 };
    const program_layout *layout = file->layout;
    cursor code = bytes_at_address(file->bytes, layout, layout->entry_address);
    uint64_t start = code.at;
    code.end = MIN(code.end, start + CODE_WITHIN);
    const char *pointing = layout->is_64_bit ? "\x55\x48\x8D\x35" : "\x60\xBE";
    cursor_find(&code, pointing);
    cursor_skip(&code, strlen(pointing));
    uint32_t operand = take_le32(&code);
    uint32_t base = layout->is_64_bit ? (uint32_t)(layout->entry_address + code.at - start)
                                      : -(uint32_t)layout->image_base;
    bool goes_on_as_upx =
        take_if(&code, layout->is_64_bit ? BYTES("\x48\x8D\xBE") : BYTES("\x8D\xBE"));
    return bytes_at_address(file->bytes, layout,
                            goes_on_as_upx ? (uint32_t)(base + operand) : UNBOUNDED);
}

bool is_upx_program(const candidate *file)
{
    const program_layout *layout = file->layout;
    if (file->kind != KIND_PE || !layout || layout->sections.count < 2 ||
        layout->sections.items[0].size)
        return false;
    return strcmp(layout->sections.items[0].name, "UPX0") == 0 ||
           !find_data_by_code(file).has_failed;
}

static packing read_packing(const candidate *file)
{
    enum { HEADER_SIZE = 32, METHOD = 6, SIZE = 16, FILTER = 28, MARK = 29 };
    const section *sections = file->layout->sections.items;
    packing found = {find_data_by_code(file),
                     .size = sections[0].memory_size + sections[1].memory_size};
    if (found.data.has_failed)
        found.data = cursor_at(file->bytes, sections[1].offset, sections[1].size);
    cursor before = cursor_from(file->bytes, found.data.at - HEADER_SIZE);
    const uint8_t *header = cursor_peek(&before, HEADER_SIZE);
    if (header && memcmp(header, "UPX!", 4) == 0 && load32(header + SIZE) <= found.size + MIB)
        found = (packing){found.data, header[METHOD], load32(header + SIZE), header[FILTER],
                          header[MARK]};
    return found;
}

/* The last four bytes of the image say where its headers are. */
static bool points_to_headers(const buffer *image)
{
    if (image->count < 8)
        return false;
    size_t at = load32(image->items + image->count - 4);
    return at < image->count - 8 && memcmp(image->items + at, "PE\0\0", 4) == 0;
}

/* The methods are so alike that a wrong one may seem to work. */
static bool decompress_somehow(const candidate *file, const packing *how, buffer *image)
{
    static const unsigned methods[] = {UPX_NRV2B, UPX_NRV2D, UPX_NRV2E, UPX_LZMA};
    bool is_as_stated =
        how->method && upx_decompress(file->into, how->data, how->method, how->size, image);
    if (is_as_stated && points_to_headers(image))
        return true;
    const section *sections = file->layout->sections.items;
    size_t most = sections[0].memory_size + sections[1].memory_size;
    unsigned next_best = 0;
    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        if (!upx_decompress(file->into, how->data, methods[i], most, image))
            continue;
        if (points_to_headers(image))
            return true;
        next_best = next_best ? next_best : methods[i];
    }
    if (is_as_stated)
        return upx_decompress(file->into, how->data, how->method, most, image) ||
               upx_decompress(file->into, how->data, how->method, how->size, image);
    return next_best && upx_decompress(file->into, how->data, next_best, most, image);
}

enum {
    SECTION_COUNT = 6,
    OPTIONAL_SIZE = 20,
    OPTIONAL = 24,
    CODE_SIZE = 28,
    CODE_ADDRESS = 44,
    ROW_SIZE = 40
};

/* The last ones in the image whose first section is where the packed program has its own. */
static slice find_original_headers(const buffer *image, uint64_t first_address)
{
    enum { MOST_SECTIONS = 96, ROW_ADDRESS = 12, SHORTEST = 224 };
    for (size_t at = image->count - MIN(image->count, OPTIONAL); at--;) {
        const uint8_t *header = image->items + at;
        if (memcmp(header, "PE\0\0", 4) != 0)
            continue;
        size_t table = OPTIONAL + (size_t)load16(header + OPTIONAL_SIZE);
        size_t count = load16(header + SECTION_COUNT);
        size_t size = table + count * ROW_SIZE;
        if (count - 1 < MOST_SECTIONS && table >= SHORTEST && size <= image->count - at &&
            load32(header + table + ROW_ADDRESS) == first_address)
            return (slice){(const char *)header, size};
    }
    return slice_of("");
}

static void pad_to(member *m, uint64_t *written, uint64_t offset)
{
    for (; *written < offset && !m->is_cut_short; ++*written)
        member_put(m, 0);
}

static void put_at(member *m, uint64_t *written, uint64_t offset, slice bytes)
{
    pad_to(m, written, offset);
    bytes = slice_from(bytes, MIN(*written - MIN(*written, offset), bytes.length));
    member_write(m, bytes);
    *written += bytes.length;
}

/* Each section goes to its old place. What they leave out of the image is appended. */
static void rebuild(member *m, const buffer *image, slice headers, uint64_t first_address)
{
    static const char start[64] = {'M', 'Z', [0x3C] = sizeof start};
    slice whole = {(const char *)image->items, image->count};
    uint64_t written = 0;
    put_at(m, &written, 0, (slice){start, sizeof start});
    put_at(m, &written, sizeof start, headers);
    size_t used = 0;
    for (size_t at = OPTIONAL + (size_t)load16(headers.text + OPTIONAL_SIZE); at < headers.length;
         at += ROW_SIZE) {
        const char *row = headers.text + at;
        size_t from = MIN(load32(row + 12) - first_address, whole.length);
        size_t size = MIN(load32(row + 16), whole.length - from);
        if (size == 0 || load32(row + 20) > 2 * whole.length + MIB)
            continue;
        put_at(m, &written, load32(row + 20), (slice){whole.text + from, size});
        used = from + size;
    }
    member_write(m, slice_from(whole, used));
}

static void scan_image(const candidate *file, const buffer *image, const char *name,
                       ancestor container)
{
    uint64_t first_address = file->layout->sections.items[0].address;
    slice headers = find_original_headers(image, first_address);
    member m;
    if (!member_open(file->into, &m, name))
        return;
    container.member_kinds = KIND_BIT(KIND_PE);
    if (headers.length)
        rebuild(&m, image, headers, first_address);
    else
        member_write(&m, (slice){(const char *)image->items, image->count});
    member_close(&m, &container);
}

static void undo_filter(const candidate *file, buffer *image, packing how)
{
    uint64_t first_address = file->layout->sections.items[0].address;
    slice headers = find_original_headers(image, first_address);
    if (headers.length == 0)
        return;
    size_t start = MIN(load32(headers.text + CODE_ADDRESS) - first_address, image->count);
    size_t size = MIN(load32(headers.text + CODE_SIZE), image->count - start);
    upx_undo_filter(image->items + start, size, how.filter, how.mark, (uint32_t)start);
}

static probe_answer probe(const candidate *file)
{
    return maybe_if(is_upx_program(file));
}

static void unpack(const candidate *file, const ancestor *self)
{
    packing how = read_packing(file);
    buffer image = {0};
    if (!decompress_somehow(file, &how, &image)) {
        report_unsupported(file->into, "a program with a packer: UPX, in a changed form");
    } else if (how.filter) {
        /* ClamAV leaves the filter on, so its signatures may have been made from either form. */
        ancestor of_second_form = *self;
        of_second_form.of_member = SEARCH_ONLY;
        scan_image(file, &image, "(UPX)", of_second_form);
        undo_filter(file, &image, how);
        scan_image(file, &image, "(UPX)", *self);
    } else {
        scan_image(file, &image, "(UPX)", *self);
    }
    VECTOR_FREE(&image);
}

const format upx_pe_format = {
    "upx", NULL, probe, unpack, "Windows programs packed by UPX", .other_names = "pe"};
