#include "engine/views/picture/decoder.h"

#include "engine/database/limits.h"

bool decode_picture(blob bytes, picture_sink *sink)
{
    blob_window window;
    cursor in = window_open(&window, bytes, sink->report);
    bool is_picture = decode_png(in, sink) || decode_gif(in, sink) || decode_bmp(in, sink);
    window_close(&window);
    return is_picture;
}

bool admit_pixels(picture_sink *sink, uint64_t width, uint64_t height)
{
    sink->pixels_decoded += width * height;
    if (MAX(width, height) > PICTURE_MAX_SIDE)
        findings_miss(sink->report, SIGSIFT_CAUSE_SIZE_LIMIT,
                      "limit of %d pixels for a picture's side reached", PICTURE_MAX_SIDE);
    else if (width * height > PICTURE_MAX_PIXELS)
        findings_miss(sink->report, SIGSIFT_CAUSE_SIZE_LIMIT,
                      "limit of %d pixels in a picture reached", PICTURE_MAX_PIXELS);
    else if (sink->pixels_decoded > ANIMATION_MAX_PIXELS)
        findings_miss(sink->report, SIGSIFT_CAUSE_SIZE_LIMIT,
                      "limit of %d pixels in an animation reached", ANIMATION_MAX_PIXELS);
    else
        return findings_go_on(sink->report, KIB + width * height);
    return false;
}

void report_damaged_picture(picture_sink *sink, const char *format_name)
{
    if (!sink->report->stopped)
        findings_miss(sink->report, SIGSIFT_CAUSE_DAMAGED, "damaged or unsupported %s picture",
                      format_name);
}

canvas canvas_new(picture_sink *sink, uint32_t width, uint32_t height)
{
    canvas made = {NULL, width, height};
    if (!admit_pixels(sink, width, height))
        return made;
    made.pixels = calloc((size_t)width * height + 1, sizeof *made.pixels);
    if (findings_check_memory(sink->report, made.pixels != NULL))
        canvas_clear(made, (area){0, 0, width, height});
    return made;
}

void canvas_clear(canvas on, area part)
{
    for (uint32_t y = part.y; y < part.y + part.height; y++) {
        for (uint32_t x = part.x; x < part.x + part.width; x++)
            *canvas_at(on, x, y) = WHITE;
    }
}

bool canvas_show(canvas on, area part, picture_sink *sink)
{
    bool goes_on = sink->begin(sink, part);
    for (uint32_t y = part.y; goes_on && y < part.y + part.height; y++)
        goes_on = sink->take_row(sink, canvas_at(on, part.x, y));
    return goes_on;
}
