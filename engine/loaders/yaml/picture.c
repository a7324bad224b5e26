#include "engine/loaders/yaml/picture.h"

static bool load_side(builder *b, const document_node *value, uint64_t *side, problem *why)
{
    if (!expect_number(value, 1, PATCH_MAX_SIDE, side, why))
        return false;
    builder_add_bytes(b, &(uint32_t){(uint32_t)*side}, sizeof(uint32_t));
    return true;
}

static bool load_pixels(builder *b, const document_node *value, uint64_t wanted, problem *why)
{
    enum { DIGITS = 2 * PATCH_PIXEL_SIZE };
    slice text;
    uint64_t count = 0;
    if (!expect_bytes(value, &text, why))
        return false;
    for (; (text = slice_trim(text)).length; text = slice_from(text, DIGITS), count++) {
        uint8_t pixel[PATCH_PIXEL_SIZE];
        if (text.length < DIGITS || !hex_decode((slice){text.text, DIGITS}, pixel))
            return FAIL_AT(value, why, "pixel %lu is not six hex digits, as in ff8000", count + 1);
        builder_add_bytes(b, pixel, sizeof pixel);
    }
    return count == wanted ||
           FAIL_AT(value, why, "there are %lu pixels, but width and height make %lu", count,
                   wanted);
}

bool load_yaml_picture(builder *b, const document_node *mapping, signature_draft *draft,
                       problem *why)
{
    if (!expect_mapping(mapping, (const char *[]){"width", "height", "pixels", NULL}, why))
        return false;
    const document_node *width = document_get(mapping, "width");
    const document_node *height = document_get(mapping, "height");
    const document_node *pixels = document_get(mapping, "pixels");
    if (!width || !height || !pixels)
        return FAIL_AT(mapping, why, "a picture needs width, height and pixels");
    draft->kinds = KIND_BIT(KIND_PICTURE_VIEW);
    draft->condition = (uint32_t)b->bytes.count;
    uint64_t columns;
    uint64_t rows;
    return load_side(b, width, &columns, why) && load_side(b, height, &rows, why) &&
           load_pixels(b, pixels, columns * rows, why);
}
