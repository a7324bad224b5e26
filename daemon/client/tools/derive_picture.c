/* sigsift derive --picture */
#include "daemon/client/tools/derive_picture.h"

#include "daemon/client/client.h"

enum { X, Y, WIDTH, HEIGHT, CROP_NUMBERS };
enum { LONGEST_SIDE = 1024, ENOUGH_DETAIL = 24, PIXELS_IN_A_LINE = 12 };

static bool parse_crop(slice text, uint64_t crop[CROP_NUMBERS])
{
    for (size_t i = 0; i < CROP_NUMBERS; i++) {
        if ((i > 0 && !slice_take(&text, ",")) || !slice_take_number(&text, &crop[i]) ||
            crop[i] > UINT32_MAX)
            return false;
    }
    return text.length == 0 && crop[WIDTH] && crop[HEIGHT];
}

static bool choose_crop(const char *path, const sigsift_picture *of, const char *text,
                        uint64_t crop[CROP_NUMBERS])
{
    memcpy(crop, (uint64_t[]){0, 0, of->width, of->height}, CROP_NUMBERS * sizeof *crop);
    if (text && !parse_crop(slice_of(text), crop))
        complain("--crop takes X,Y,WIDTH,HEIGHT in pixels, such as 10,20,64,32");
    else if (crop[X] + crop[WIDTH] > of->width || crop[Y] + crop[HEIGHT] > of->height)
        complain("--crop reaches beyond %s, which has %u by %u pixels", path, of->width,
                 of->height);
    else if (MAX(crop[WIDTH], crop[HEIGHT]) > LONGEST_SIDE)
        complain("a patch may have %d pixels a side; choose a part of %s with --crop", LONGEST_SIDE,
                 path);
    else
        return true;
    return false;
}

/*
 * Counts the pixels that their neighbours above and to the left do not foretell. Flat colour,
 * straight lines and even gradients have none, and ordinary pictures are full of those.
 */
static size_t count_details(const uint32_t *corner, size_t row_length, const uint64_t *crop)
{
    size_t details = 0;
    for (size_t y = 1; y < crop[HEIGHT]; y++) {
        const uint32_t *row = corner + y * row_length;
        const uint32_t *above = row - row_length;
        for (size_t x = 1; x < crop[WIDTH]; x++)
            details += row[x] != row[x - 1] + above[x] - above[x - 1];
    }
    return details;
}

static void write_patch(buffer *yaml, const uint32_t *corner, size_t row_length,
                        const uint64_t *crop)
{
    PRINT(yaml, "    picture:\n      width: %lu\n      height: %lu\n      pixels: |", crop[WIDTH],
          crop[HEIGHT]);
    for (size_t y = 0; y < crop[HEIGHT]; y++) {
        for (size_t x = 0; x < crop[WIDTH]; x++)
            PRINT(yaml, "%s%06x", x % PIXELS_IN_A_LINE ? " " : "\n        ",
                  corner[y * row_length + x]);
    }
    PRINT(yaml, "\n");
}

bool append_picture(buffer *yaml, const char *path, slice file, const char *crop_text)
{
    uint64_t crop[CROP_NUMBERS];
    sigsift_picture whole = sigsift_decode_picture(file.text, file.length);
    if (!whole.pixels)
        complain("%s: %s", path, whole.problem);
    bool has_patch = whole.pixels && choose_crop(path, &whole, crop_text, crop);
    if (has_patch) {
        const uint32_t *corner = whole.pixels + crop[Y] * whole.width + crop[X];
        if (count_details(corner, whole.width, crop) < ENOUGH_DETAIL)
            complain("warning: this patch is so plain that ordinary pictures will hold it; choose "
                     "a part with more detail");
        write_patch(yaml, corner, whole.width, crop);
    }
    free(whole.pixels);
    return has_patch;
}
