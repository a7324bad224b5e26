/*
 * Pictures are decoded into rows of pixels as a viewer shows them on a white page: 0xRRGGBB,
 * whatever the file's colour type.
 */
#pragma once

#include "engine/content/cursor.h"

enum { WHITE = 0xFFFFFF };

typedef struct {
    uint32_t x, y, width, height;
} area;

/* Takes a picture, and of an animation each further area that changes. False means stop. */
typedef struct picture_sink {
    bool (*begin)(struct picture_sink *sink, area next);
    bool (*take_row)(struct picture_sink *sink, const uint32_t *pixels);
    uint32_t margin; /* How far around a change it wants to see again. */
    findings *report;
    uint64_t pixels_decoded;
} picture_sink;

/* False if it is none of the formats below. Damage and limits are reported. */
bool decode_picture(blob bytes, picture_sink *sink);

/* Each returns false, having done nothing, if the bytes are not of its format. */
bool decode_png(cursor in, picture_sink *sink);
bool decode_gif(cursor in, picture_sink *sink);
bool decode_bmp(cursor in, picture_sink *sink);

/* The rest is for the decoders. */

/* Counts a picture or a frame against the limits. False, reported, beyond them. */
bool admit_pixels(picture_sink *sink, uint64_t width, uint64_t height);

void report_damaged_picture(picture_sink *sink, const char *format_name);

static inline uint32_t pixel_on_white(unsigned red, unsigned green, unsigned blue, unsigned alpha)
{
    unsigned page = 255 * (255 - alpha) + 127;
    return (red * alpha + page) / 255 << 16 | (green * alpha + page) / 255 << 8 |
           (blue * alpha + page) / 255;
}

/* For the formats whose rows do not come in order. */
typedef struct {
    uint32_t *pixels;
    uint32_t width, height;
} canvas;

/* All white. Free its pixels, which are NULL, reported, on failure. */
canvas canvas_new(picture_sink *sink, uint32_t width, uint32_t height);
void canvas_clear(canvas on, area part);
bool canvas_show(canvas on, area part, picture_sink *sink);

static inline uint32_t *canvas_at(canvas on, uint32_t x, uint32_t y)
{
    return on.pixels + (size_t)y * on.width + x;
}
