/* PNG, through libpng. */
#include <png.h>

#include "engine/views/picture/decoder.h"

#define MAGIC BYTES("\x89PNG\r\n\x1A\n")

typedef struct {
    cursor in;
    picture_sink *sink;
    png_structp library;
    png_infop info;
    bool is_cut_short;
    bool awaits_showing; /* An interlaced picture is shown at the end, even after damage. */
    canvas rows; /* One, or all if they are interlaced. libpng writes RGBA bytes into them. */
} png_reader;

/* libpng reads ahead. The last read is filled up, or it would lose the rows before the cut. */
static void on_read(png_structp library, png_bytep into, size_t size)
{
    png_reader *r = png_get_io_ptr(library);
    size_t present = MIN(size, cursor_left(&r->in));
    if ((size && present == 0) || !take_copy(&r->in, into, present) ||
        !findings_go_on(r->sink->report, size))
        png_error(library, "cut short");
    memset(into + present, 0, size - present);
    r->is_cut_short |= present < size;
}

static void on_error(png_structp library, png_const_charp message)
{
    (void)message;
    png_longjmp(library, 1);
}

static void on_warning(png_structp library, png_const_charp message)
{
    (void)library;
    (void)message;
}

static void put_on_white(uint32_t *pixels, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint8_t rgba[4];
        memcpy(rgba, &pixels[i], sizeof rgba);
        pixels[i] = pixel_on_white(rgba[0], rgba[1], rgba[2], rgba[3]);
    }
}

/* Viewers show a picture whose checksums are wrong. Chunks that hold no pixels are passed over. */
static void read_header(png_reader *r)
{
    png_set_read_fn(r->library, r, on_read);
    png_set_user_limits(r->library, PNG_UINT_31_MAX, PNG_UINT_31_MAX);
    png_set_crc_action(r->library, PNG_CRC_QUIET_USE, PNG_CRC_QUIET_USE);
    png_set_option(r->library, PNG_IGNORE_ADLER32, PNG_OPTION_ON);
    png_set_keep_unknown_chunks(r->library, PNG_HANDLE_CHUNK_NEVER, NULL, -1);
    png_read_info(r->library, r->info);
    png_set_expand(r->library);
    png_set_strip_16(r->library);
    png_set_gray_to_rgb(r->library);
    png_set_add_alpha(r->library, 0xFF, PNG_FILLER_AFTER);
}

static void read_in_order(png_reader *r, area whole)
{
    if (!admit_pixels(r->sink, whole.width, whole.height))
        return;
    r->rows = canvas_new(r->sink, whole.width, 1);
    bool goes_on = r->rows.pixels && r->sink->begin(r->sink, whole);
    for (uint32_t y = 0; goes_on && y < whole.height; y++) {
        png_read_row(r->library, (png_bytep)r->rows.pixels, NULL);
        put_on_white(r->rows.pixels, whole.width);
        goes_on = r->sink->take_row(r->sink, r->rows.pixels);
    }
}

static void read_interlaced(png_reader *r, area whole)
{
    int passes = png_set_interlace_handling(r->library);
    r->rows = canvas_new(r->sink, whole.width, whole.height);
    r->awaits_showing = r->rows.pixels != NULL;
    for (int pass = 0; r->awaits_showing && pass < passes; pass++) {
        for (uint32_t y = 0; y < whole.height && findings_go_on(r->sink->report, whole.width); y++)
            png_read_row(r->library, (png_bytep)canvas_at(r->rows, 0, y), NULL);
    }
}

/* libpng jumps back here at damage. */
static bool read_pixels(png_reader *r)
{
    if (setjmp(png_jmpbuf(r->library)))
        return false;
    read_header(r);
    area whole = {0, 0, png_get_image_width(r->library, r->info),
                  png_get_image_height(r->library, r->info)};
    if (png_get_interlace_type(r->library, r->info) == PNG_INTERLACE_NONE)
        read_in_order(r, whole);
    else
        read_interlaced(r, whole);
    return true;
}

/* libpng does not know the frames that browsers show after the first, or in its place. */
static bool has_further_frames(cursor in)
{
    enum { CHECKSUM_SIZE = 4, TYPE_SIZE = 4 };
    while (cursor_left(&in)) {
        uint64_t size = take_number(&in, sizeof(uint32_t), true);
        if (take_if(&in, BYTES("fdAT")))
            return true;
        if (take_if(&in, BYTES("IEND")))
            break;
        cursor_skip(&in, TYPE_SIZE + size + CHECKSUM_SIZE);
    }
    return false;
}

bool decode_png(cursor in, picture_sink *sink)
{
    png_reader r = {in, sink};
    if (!take_if(&in, MAGIC))
        return false;
    r.library = png_create_read_struct(PNG_LIBPNG_VER_STRING, NULL, on_error, on_warning);
    r.info = png_create_info_struct(r.library);
    if (findings_check_memory(sink->report, r.info != NULL) && (!read_pixels(&r) || r.is_cut_short))
        report_damaged_picture(sink, "PNG");
    if (r.awaits_showing) {
        put_on_white(r.rows.pixels, (size_t)r.rows.width * r.rows.height);
        canvas_show(r.rows, (area){0, 0, r.rows.width, r.rows.height}, sink);
    }
    png_destroy_read_struct(&r.library, &r.info, NULL);
    free(r.rows.pixels);
    if (has_further_frames(in))
        findings_miss(sink->report, SIGSIFT_CAUSE_UNSUPPORTED,
                      "unsupported: the further frames of an animated PNG");
    return true;
}
