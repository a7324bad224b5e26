/* GIF, through giflib. Frames are laid over each other, since one picture may come in many tiles.
 */
#include <gif_lib.h>

#include "engine/views/picture/decoder.h"

typedef struct {
    cursor in;
    picture_sink *sink;
    GifFileType *library;
    canvas screen;
    GraphicsControlBlock control; /* For the next frame. */
    area changed;                 /* Since the screen was last shown. */
    GifPixelType line[UINT16_MAX];
} gif_reader;

typedef enum { GOES_ON, ENDED, DAMAGED } progress;

static const GraphicsControlBlock no_control = {.TransparentColor = NO_TRANSPARENT_COLOR};

static int on_read(GifFileType *library, GifByteType *into, int size)
{
    gif_reader *r = library->UserData;
    return take_copy(&r->in, into, (size_t)size) ? size : 0;
}

static area clipped(area part, canvas to)
{
    uint32_t x = MIN(part.x, to.width);
    uint32_t y = MIN(part.y, to.height);
    return (area){x, y, MIN(part.width, to.width - x), MIN(part.height, to.height - y)};
}

static area with_margin(area part, uint32_t margin)
{
    uint32_t left = MIN(part.x, margin);
    uint32_t top = MIN(part.y, margin);
    return (area){part.x - left, part.y - top, left + part.width + margin,
                  top + part.height + margin};
}

static bool covers(area outer, area inner)
{
    return outer.x <= inner.x && outer.y <= inner.y &&
           outer.x + outer.width >= inner.x + inner.width &&
           outer.y + outer.height >= inner.y + inner.height;
}

static bool show(gif_reader *r, area part)
{
    part = clipped(with_margin(part, r->sink->margin), r->screen);
    return admit_pixels(r->sink, part.width, part.height) && canvas_show(r->screen, part, r->sink);
}

static bool show_changes(gif_reader *r, area drawn)
{
    if (r->changed.width == 0 || covers(drawn, r->changed))
        return show(r, drawn);
    return show(r, r->changed) && (covers(r->changed, drawn) || show(r, drawn));
}

static void copy_area(canvas from, area part, canvas to, uint32_t x, uint32_t y)
{
    for (uint32_t row = 0; row < part.height; row++)
        memcpy(canvas_at(to, x, y + row), canvas_at(from, part.x, part.y + row),
               part.width * sizeof *to.pixels);
}

static bool draw_line(gif_reader *r, area frame, uint32_t y)
{
    const ColorMapObject *map =
        r->library->Image.ColorMap ? r->library->Image.ColorMap : r->library->SColorMap;
    if (!map || DGifGetLine(r->library, r->line, (int)frame.width) != GIF_OK)
        return false;
    area visible = clipped((area){frame.x, frame.y + y, frame.width, 1}, r->screen);
    for (uint32_t x = 0; x < visible.width * visible.height; x++) {
        int index = r->line[x];
        GifColorType colour = index < map->ColorCount ? map->Colors[index] : (GifColorType){0};
        if (index != r->control.TransparentColor)
            *canvas_at(r->screen, visible.x + x, visible.y) =
                pixel_on_white(colour.Red, colour.Green, colour.Blue, 255);
    }
    return findings_go_on(r->sink->report, frame.width);
}

static bool draw_frame(gif_reader *r, area frame)
{
    static const struct {
        uint32_t first, step;
    } passes[] = {{0, 8}, {4, 8}, {2, 4}, {1, 2}};
    bool is_interlaced = r->library->Image.Interlace;
    for (size_t pass = 0; pass < (is_interlaced ? COUNT_OF(passes) : 1); pass++) {
        for (uint32_t y = passes[pass].first; y < frame.height;
             y += is_interlaced ? passes[pass].step : 1) {
            if (!draw_line(r, frame, y))
                return false;
        }
    }
    return true;
}

/* Browsers enlarge the screen for the first frame, and clip the others. */
static bool open_screen(gif_reader *r, area first)
{
    r->screen = canvas_new(r->sink, MAX((uint32_t)r->library->SWidth, first.x + first.width),
                           MAX((uint32_t)r->library->SHeight, first.y + first.height));
    r->changed = (area){0, 0, r->screen.width, r->screen.height};
    return r->screen.pixels != NULL;
}

static progress read_frame(gif_reader *r)
{
    const GifImageDesc *stated = &r->library->Image;
    if (DGifGetImageHeader(r->library) != GIF_OK || stated->Width == 0 || stated->Height == 0)
        return DAMAGED;
    area frame = {(uint32_t)stated->Left, (uint32_t)stated->Top, (uint32_t)stated->Width,
                  (uint32_t)stated->Height};
    if (!r->screen.pixels && !open_screen(r, frame))
        return ENDED;
    area visible = clipped(frame, r->screen);
    if (!admit_pixels(r->sink, frame.width, frame.height))
        return ENDED;

    int disposal = r->control.DisposalMode;
    canvas beneath = {0};
    if (disposal == DISPOSE_PREVIOUS) {
        if (!(beneath = canvas_new(r->sink, visible.width, visible.height)).pixels)
            return ENDED;
        copy_area(r->screen, visible, beneath, 0, 0);
    }
    bool is_whole = draw_frame(r, frame);
    bool is_wanted = show_changes(r, visible);
    if (disposal == DISPOSE_BACKGROUND)
        canvas_clear(r->screen, visible);
    if (beneath.pixels)
        copy_area(beneath, (area){0, 0, beneath.width, beneath.height}, r->screen, visible.x,
                  visible.y);
    free(beneath.pixels);
    r->changed =
        disposal == DISPOSE_BACKGROUND || disposal == DISPOSE_PREVIOUS ? visible : (area){0};
    r->control = no_control;
    return !is_whole ? DAMAGED : is_wanted ? GOES_ON : ENDED;
}

static progress read_extension(gif_reader *r)
{
    int code;
    GifByteType *block;
    if (DGifGetExtension(r->library, &code, &block) != GIF_OK)
        return DAMAGED;
    if (block && code == GRAPHICS_EXT_FUNC_CODE)
        DGifExtensionToGCB(block[0], block + 1, &r->control);
    while (block) {
        if (DGifGetExtensionNext(r->library, &block) != GIF_OK)
            return DAMAGED;
    }
    return GOES_ON;
}

static progress read_record(gif_reader *r)
{
    GifRecordType type;
    while (peek_byte(&r->in) == 0) /* Some programs write one between records. */
        cursor_skip(&r->in, 1);
    if (cursor_left(&r->in) == 0 && r->screen.pixels) /* Many lack their last byte. */
        return ENDED;
    if (DGifGetRecordType(r->library, &type) != GIF_OK)
        return DAMAGED;
    if (type == IMAGE_DESC_RECORD_TYPE)
        return read_frame(r);
    return type == EXTENSION_RECORD_TYPE ? read_extension(r) : ENDED;
}

bool decode_gif(cursor in, picture_sink *sink)
{
    cursor magic = in;
    if (!take_if(&magic, BYTES("GIF87a")) && !take_if(&magic, BYTES("GIF89a")))
        return false;
    gif_reader *r = calloc(1, sizeof *r);
    if (!r) {
        findings_check_memory(sink->report, false);
        return true;
    }
    r->in = in;
    r->sink = sink;
    r->control = no_control;
    r->library = DGifOpen(r, on_read, NULL);
    progress state = r->library ? GOES_ON : DAMAGED;
    while (state == GOES_ON)
        state = read_record(r);
    if (state == DAMAGED)
        report_damaged_picture(sink, "GIF");
    DGifCloseFile(r->library, NULL);
    free(r->screen.pixels);
    free(r);
    return true;
}
