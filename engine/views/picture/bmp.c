/*
 * BMP. The decoders in Debian want the whole picture in memory, or load modules, or lack RLE.
 *
 *     "BM", size, reserved, offset of the pixels | header | masks | palette | rows, mostly upwards
 */
#include "engine/views/picture/decoder.h"

enum {
    FILE_HEADER_SIZE = 14,
    OLDEST_HEADER = 12,
    PLAIN_HEADER = 40,
    HEADER_WITH_ALPHA = 56,
    LARGEST_HEADER = 124
};
enum { UNCOMPRESSED, RLE8, RLE4, MASKS, MASKS_WITH_ALPHA = 6 };
enum { RED, GREEN, BLUE, ALPHA, CHANNELS };

typedef struct {
    cursor data;
    uint32_t width, height;
    bool runs_downwards;
    unsigned depth; /* Bits of a pixel. */
    uint32_t compression;
    uint32_t masks[CHANNELS];
    uint32_t palette[256];
} bitmap;

static void take_masks(cursor *header, cursor *behind, uint32_t header_size, bitmap *b)
{
    static const uint32_t of_16_bits[CHANNELS] = {0x7C00, 0x3E0, 0x1F};
    static const uint32_t of_more[CHANNELS] = {0xFF0000, 0xFF00, 0xFF};
    memcpy(b->masks, b->depth == 16 ? of_16_bits : of_more, sizeof b->masks);
    if (b->compression != MASKS && b->compression != MASKS_WITH_ALPHA)
        return;
    bool has_alpha = header_size >= HEADER_WITH_ALPHA || b->compression == MASKS_WITH_ALPHA;
    for (size_t i = 0; i < (has_alpha ? CHANNELS : ALPHA); i++)
        b->masks[i] = take_le32(header_size > PLAIN_HEADER ? header : behind);
}

/* `in` is at the header. A palette with fewer colours is followed by something, which does no harm.
 */
static bool take_header(cursor in, bitmap *b)
{
    enum { COMPRESSION_TO_COLOURS = 12 };
    uint32_t size = take_le32(&in);
    cursor header = take_cursor(&in, size - sizeof size);
    bool is_oldest = size == OLDEST_HEADER;
    int64_t width = is_oldest ? take_le16(&header) : (int32_t)take_le32(&header);
    int64_t height = is_oldest ? take_le16(&header) : (int32_t)take_le32(&header);
    cursor_skip(&header, sizeof(uint16_t)); /* The number of planes. */
    b->depth = take_le16(&header);
    b->compression = take_le32(&header);
    b->width = (uint32_t)width;
    b->height = (uint32_t)llabs(height);
    b->runs_downwards = height < 0;
    cursor_skip(&header, COMPRESSION_TO_COLOURS);
    uint64_t colours = take_le32(&header);
    cursor_skip(&header, sizeof(uint32_t)); /* How many of them are important. */
    take_masks(&header, &in, size, b);
    /* Viewers take an offset that does not lead past the header to mean "behind the palette". */
    if (b->data.at <= in.at && b->depth <= 8)
        b->data = cursor_from(in, (colours ? colours : 1U << b->depth) * (is_oldest ? 3 : 4));
    else if (b->data.at < in.at)
        b->data = in;
    for (size_t i = 0; b->depth <= 8 && i < 1U << b->depth; i++)
        b->palette[i] = take_number(&in, is_oldest ? 3 : 4, false) & WHITE;

    if (b->compression == RLE8 || b->compression == RLE4)
        return width > 0 && b->depth == (b->compression == RLE8 ? 8 : 4);
    bool has_masks = b->compression == MASKS || b->compression == MASKS_WITH_ALPHA;
    bool is_known_depth = b->depth == 24 || (__builtin_popcount(b->depth) == 1 && b->depth <= 32);
    return width > 0 && is_known_depth &&
           (b->compression == UNCOMPRESSED || (has_masks && b->depth >= 16));
}

static unsigned channel_of(uint32_t value, uint32_t mask, unsigned if_missing)
{
    if (mask == 0)
        return if_missing;
    uint64_t most = mask >> __builtin_ctz(mask);
    uint64_t level = (value & mask) >> __builtin_ctz(mask);
    return (unsigned)(most == 255 ? level : (level * 255 + most / 2) / most);
}

static uint32_t pixel_in_row(const bitmap *b, const uint8_t *row, size_t x)
{
    const uint8_t *bytes = row + x * b->depth / 8;
    if (b->depth <= 8)
        return b->palette[*bytes >> (8 - b->depth - x * b->depth % 8) & ((1U << b->depth) - 1)];
    uint32_t value = 0;
    for (size_t i = b->depth / 8; i-- > 0;)
        value = value << 8 | bytes[i];
    return pixel_on_white(
        channel_of(value, b->masks[RED], 0), channel_of(value, b->masks[GREEN], 0),
        channel_of(value, b->masks[BLUE], 0), channel_of(value, b->masks[ALPHA], 255));
}

/* Browsers take a picture with no opaque pixel at all for one that has no alpha. */
static bool uses_alpha(const bitmap *b, findings *report)
{
    cursor in = b->data;
    for (uint64_t left = (uint64_t)b->width * b->height;
         left && cursor_left(&in) && findings_go_on(report, 1); left--) {
        if (take_number(&in, b->depth / 8, false) & b->masks[ALPHA])
            return true;
    }
    return false;
}

/* The rows mostly lie in reverse, so what is read ahead must come from before this one. */
static const uint8_t *row_at(cursor data, uint64_t offset, size_t size)
{
    cursor row = cursor_from(data, offset);
    if (cursor_bytes_at_hand(&row) < size && cursor_left(&row) >= size) {
        cursor earlier = cursor_from(data, offset - MIN(offset, 8 * KIB));
        (void)cursor_peek(&earlier, row.at - earlier.at + size);
    }
    return take_bytes(&row, size);
}

/* Rows that a short file lacks are white. Returns whether it has them all. */
static bool read_rows(const bitmap *b, picture_sink *sink)
{
    if (!admit_pixels(sink, b->width, b->height))
        return true;
    size_t used = ((size_t)b->width * b->depth + 7) / 8;
    canvas line = canvas_new(sink, b->width, 1);
    bool goes_on = line.pixels && sink->begin(sink, (area){0, 0, b->width, b->height});
    bool is_whole = true;
    for (uint32_t y = 0; goes_on && y < b->height; y++) {
        const uint8_t *row =
            row_at(b->data, (b->runs_downwards ? y : b->height - 1 - y) * round_up(used, 4), used);
        for (uint32_t x = 0; x < b->width; x++)
            line.pixels[x] = row ? pixel_in_row(b, row, x) : WHITE;
        is_whole &= row != NULL;
        goes_on = sink->take_row(sink, line.pixels);
    }
    free(line.pixels);
    return is_whole;
}

/* Pairs of a count and colours. A count of 0 is followed by a command, or by a literal's length. */
static bool draw_runs(const bitmap *b, canvas on, findings *report)
{
    enum { END_OF_ROW, END_OF_PICTURE, MOVE };
    cursor in = b->data;
    for (uint64_t x = 0, y = 0; y < b->height && findings_go_on(report, 2);) {
        unsigned repeats = take_byte(&in);
        uint8_t second = take_byte(&in);
        bool is_literal = repeats == 0 && second > MOVE;
        size_t count = is_literal ? second : repeats;
        const uint8_t *colours =
            is_literal ? take_bytes(&in, round_up((count * b->depth + 7) / 8, 2)) : &second;
        if (in.has_failed)
            return x >= b->width && y + 1 == b->height;
        for (size_t i = 0; i < count && x < b->width; i++, x++)
            *canvas_at(on, (uint32_t)x, (uint32_t)(b->runs_downwards ? y : b->height - 1 - y)) =
                pixel_in_row(b, colours, is_literal ? i : i % (8 / b->depth));
        if (count)
            continue;
        if (second == END_OF_PICTURE)
            break;
        x = second == MOVE ? x + take_byte(&in) : 0;
        y += second == MOVE ? take_byte(&in) : 1;
    }
    return true;
}

static bool read_runs(const bitmap *b, picture_sink *sink)
{
    canvas whole = canvas_new(sink, b->width, b->height);
    if (!whole.pixels)
        return true;
    bool is_whole = draw_runs(b, whole, sink->report);
    canvas_show(whole, (area){0, 0, b->width, b->height}, sink);
    free(whole.pixels);
    return is_whole;
}

bool decode_bmp(cursor in, picture_sink *sink)
{
    cursor file = in;
    if (!take_if(&in, BYTES("BM")))
        return false;
    cursor_skip(&in, 2 * sizeof(uint32_t));
    bitmap b = {cursor_from(file, take_le32(&in))};
    uint32_t header_size = take_le32(&in);
    if (header_size < OLDEST_HEADER || header_size > LARGEST_HEADER || header_size % 4)
        return false;
    bool is_sound = take_header(cursor_from(file, FILE_HEADER_SIZE), &b);
    if (is_sound && b.masks[ALPHA] && !uses_alpha(&b, sink->report))
        b.masks[ALPHA] = 0;
    bool has_runs = b.compression == RLE8 || b.compression == RLE4;
    if (!is_sound || !(has_runs ? read_runs(&b, sink) : read_rows(&b, sink)))
        report_damaged_picture(sink, "BMP");
    return true;
}
