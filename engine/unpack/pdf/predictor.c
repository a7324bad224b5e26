#include "engine/unpack/pdf/filters.h"

enum { TIFF = 2, MOST_COLORS = 256, LONGEST_ROW = 16 * 1024 * 1024 };
enum { PNG_NONE, PNG_LEFT, PNG_ABOVE, PNG_AVERAGE, PNG_PAETH };

/* Of three neighbours, the one that is closest to left + above - corner. */
static uint8_t paeth(uint8_t left, uint8_t above, uint8_t corner)
{
    int from_left = abs(above - corner);
    int from_above = abs(left - corner);
    int from_corner = abs(left + above - 2 * corner);
    uint8_t nearer = from_above <= from_corner ? above : corner;
    return from_left <= MIN(from_above, from_corner) ? left : nearer;
}

/* Both rows have a pixel of zeros before their start. */
static void undo_png_row(uint8_t method, uint8_t *row, const uint8_t *above, size_t size,
                         size_t pixel)
{
    const uint8_t *left = row - pixel;
    const uint8_t *corner = above - pixel;
    if (method == PNG_LEFT) {
        for (size_t i = 0; i < size; i++)
            row[i] += left[i];
    } else if (method == PNG_ABOVE) {
        for (size_t i = 0; i < size; i++)
            row[i] += above[i];
    } else if (method == PNG_AVERAGE) {
        for (size_t i = 0; i < size; i++)
            row[i] += (uint8_t)((left[i] + above[i]) / 2);
    } else if (method == PNG_PAETH) {
        for (size_t i = 0; i < size; i++)
            row[i] += paeth(left[i], above[i], corner[i]);
    }
}

/* Samples of up to 8 bits are packed from a byte's high end. Those of 16 are big-endian. */
static unsigned sample_at(const uint8_t *row, size_t index, unsigned bits)
{
    if (bits == 16)
        return (unsigned)row[2 * index] << 8 | row[2 * index + 1];
    return row[index * bits / 8] >> (8 - bits - index * bits % 8) & ((1U << bits) - 1);
}

static void set_sample(uint8_t *row, size_t index, unsigned bits, unsigned value)
{
    if (bits == 16) {
        row[2 * index] = (uint8_t)(value >> 8);
        row[2 * index + 1] = (uint8_t)value;
        return;
    }
    unsigned changed = (value ^ sample_at(row, index, bits)) & ((1U << bits) - 1);
    row[index * bits / 8] ^= (uint8_t)(changed << (8 - bits - index * bits % 8));
}

static void undo_tiff_row(uint8_t *row, size_t size, predictor used)
{
    unsigned bits = (unsigned)used.bits;
    size_t colors = (size_t)used.colors;
    size_t count = MIN(8 * size / bits, colors * (size_t)used.columns);
    for (size_t i = colors; i < count; i++)
        set_sample(row, i, bits, sample_at(row, i, bits) + sample_at(row, i - colors, bits));
}

static bool is_sound(predictor used)
{
    bool has_known_bits = used.bits > 0 && used.bits <= 16 && (used.bits & (used.bits - 1)) == 0;
    return has_known_bits && used.colors > 0 && used.colors <= MOST_COLORS && used.columns > 0;
}

decode_outcome member_undo_predictor(member *m, cursor *in, predictor used)
{
    if (!is_sound(used))
        return DECODE_DAMAGED;
    size_t pixel_bits = (size_t)(used.colors * used.bits);
    size_t pixel = (pixel_bits + 7) / 8;
    size_t row_size = (MIN((size_t)used.columns, UINT32_MAX) * pixel_bits + 7) / 8;
    row_size = MIN(row_size, cursor_left(in));
    if (row_size > LONGEST_ROW)
        return DECODE_DAMAGED;
    uint8_t *rows = calloc(2, pixel + row_size);
    if (!findings_check_memory(m->of->report, rows != NULL))
        return DECODE_STOPPED;

    for (size_t number = 0; cursor_left(in) && !m->is_cut_short; number++) {
        uint8_t *row = rows + pixel + number % 2 * (pixel + row_size);
        const uint8_t *above = rows + pixel + (number + 1) % 2 * (pixel + row_size);
        uint8_t method = used.method == TIFF ? PNG_NONE : take_byte(in);
        size_t size = MIN(row_size, cursor_left(in));
        if (!take_copy(in, row, size))
            break;
        if (used.method == TIFF)
            undo_tiff_row(row, size, used);
        else
            undo_png_row(method, row, above, size, pixel);
        member_write(m, (slice){(const char *)row, size});
    }
    free(rows);
    return DECODED;
}
