/*
 * NSIS strips bzip2's headers and checksums, so libbz2 cannot read it. A block is the usual chain
 * backwards: prefix codes, runs of zeros, move-to-front, the Burrows-Wheeler transform, and runs.
 */
#include "engine/unpack/codecs/bits.h"

enum { BLOCK_MARK = 0x31, END_MARK = 0x17, LARGEST_BLOCK = 900000 };
enum { MOST_CODES = 6, MOST_SELECTORS = 32768, SYMBOLS_PER_SELECTOR = 50, LAST_RUN_SYMBOL = 1 };

typedef struct {
    bit_reader bits;
    uint8_t recent_bytes[256]; /* Those that occur, the last used first. */
    size_t byte_count;
    prefix_code codes[MOST_CODES];
    uint8_t selectors[MOST_SELECTORS];
    size_t selector_count;
    uint32_t block[LARGEST_BLOCK]; /* A byte, and above it the place of the next one. */
    size_t size;
} decoder;

static uint8_t move_to_front(uint8_t *list, size_t index)
{
    uint8_t moved = list[index];
    memmove(list + 1, list, index);
    return list[0] = moved;
}

static void read_used_bytes(decoder *d)
{
    d->byte_count = 0;
    uint32_t rows = take_bits(&d->bits, 16);
    for (unsigned byte = 0; byte < 256; byte++) {
        if ((rows << byte / 16 & 0x8000) && take_bits(&d->bits, 1))
            d->recent_bytes[d->byte_count++] = (uint8_t)byte;
    }
}

/* Each length is told as steps up or down from the one before. */
static bool read_code(decoder *d, prefix_code *code)
{
    uint8_t lengths[256 + 2];
    unsigned length = take_bits(&d->bits, 5);
    for (size_t i = 0; i < d->byte_count + 2; i++) {
        while (length - 1 < LONGEST_CODE && take_bits(&d->bits, 1))
            length = take_bits(&d->bits, 1) ? length - 1 : length + 1;
        if (length - 1 >= LONGEST_CODE)
            return false;
        lengths[i] = (uint8_t)length;
    }
    prefix_code_build(code, lengths, d->byte_count + 2);
    return true;
}

static bool read_codes(decoder *d)
{
    uint8_t recent_codes[MOST_CODES] = {0, 1, 2, 3, 4, 5};
    size_t count = take_bits(&d->bits, 3);
    d->selector_count = take_bits(&d->bits, 15);
    bool is_sound = count >= 2 && count <= MOST_CODES && d->byte_count > 0;
    for (size_t i = 0; is_sound && i < d->selector_count; i++) {
        size_t index = 0;
        while (index < count && take_bits(&d->bits, 1))
            index++;
        is_sound = index < count;
        d->selectors[i] = move_to_front(recent_codes, is_sound ? index : 0);
    }
    for (size_t i = 0; is_sound && i < count; i++)
        is_sound = read_code(d, &d->codes[i]);
    return is_sound;
}

/* The two lowest symbols are the digits 1 and 2 of a run's length, the lowest digit first. */
static bool read_symbols(decoder *d)
{
    size_t weight = 1;
    d->size = 0;
    for (size_t i = 0; i / SYMBOLS_PER_SELECTOR < d->selector_count && !d->bits.in->has_failed;
         i++) {
        size_t symbol = take_symbol(&d->bits, &d->codes[d->selectors[i / SYMBOLS_PER_SELECTOR]]);
        if (symbol > d->byte_count)
            return symbol == d->byte_count + 1;
        bool is_run = symbol <= LAST_RUN_SYMBOL;
        size_t count = is_run ? weight << symbol : 1;
        uint8_t byte = move_to_front(d->recent_bytes, is_run ? 0 : symbol - 1);
        weight = is_run ? 2 * weight : 1;
        if (count > LARGEST_BLOCK - d->size)
            return false;
        while (count--)
            d->block[d->size++] = byte;
    }
    return false;
}

static void link_bytes(decoder *d)
{
    uint32_t next_place[256 + 1] = {0};
    for (size_t i = 0; i < d->size; i++)
        next_place[d->block[i] + 1]++;
    for (size_t byte = 1; byte < 256; byte++)
        next_place[byte] += next_place[byte - 1];
    for (uint32_t i = 0; i < d->size; i++)
        d->block[next_place[d->block[i] & 0xFF]++] |= i << 8;
}

/* After four equal bytes, the next says how many more there are. */
static void put_block(const decoder *d, size_t origin, member *m)
{
    unsigned equal = 0;
    uint8_t last = 0;
    uint32_t entry = d->block[origin];
    for (size_t i = 0; i < d->size && !m->is_cut_short; i++) {
        entry = d->block[entry >> 8];
        uint8_t byte = (uint8_t)entry;
        if (equal == 4) {
            for (equal = 0; byte; byte--)
                member_put(m, last);
            continue;
        }
        equal = byte == last ? equal + 1 : 1;
        member_put(m, last = byte);
    }
}

static bool read_blocks(decoder *d, member *m)
{
    unsigned mark;
    while ((mark = take_bits(&d->bits, 8)) == BLOCK_MARK && may_decode_more(m, d->bits.in)) {
        size_t origin = take_bits(&d->bits, 24);
        read_used_bytes(d);
        if (!read_codes(d) || !read_symbols(d) || origin >= d->size ||
            !findings_go_on(m->of->report, KIB + d->size))
            return false;
        link_bytes(d);
        put_block(d, origin, m);
    }
    return mark == END_MARK;
}

decode_outcome member_decode_nsis_bzip2(member *m, cursor *in)
{
    decoder *d = malloc(sizeof *d);
    if (!findings_check_memory(m->of->report, d != NULL))
        return DECODE_STOPPED;
    d->bits = (bit_reader){in, .is_high_bit_first = true};
    bool is_sound = read_blocks(d, m);
    free(d);
    return outcome_of(m, in, is_sound);
}
