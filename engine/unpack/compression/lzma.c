/* LZMA compression (`.lzma`). It has no magic: only its parameters, a size, and then a zero. */
#include "engine/unpack/codecs/codecs.h"
#include "engine/unpack/format.h"

enum { DICTIONARY = 1, HEADER_SIZE = 13, USUAL_PARAMETERS = 0x5D, LAST_PARAMETERS = 224 };

/* Any one field may be unusual, if the others leave no doubt. */
static bool is_lzma_header(const uint8_t *head, uint64_t file_size)
{
    enum { HIGHEST_RATIO = 8192 };
    uint32_t dictionary = load32(head + DICTIONARY);
    uint64_t size = load64(head + LZMA_PROPERTIES_SIZE);
    bool has_usual_dictionary =
        dictionary >= 4 * KIB && dictionary >> __builtin_ctz(dictionary) <= 3;
    bool has_sound_size = size >= file_size / 2 && size / HIGHEST_RATIO <= file_size;
    if (head[0] > LAST_PARAMETERS || head[HEADER_SIZE] != 0)
        return false;
    if (size == UNSTATED)
        return dictionary != UINT32_MAX || head[0] == USUAL_PARAMETERS;
    return size && has_sound_size && (has_usual_dictionary || head[0] == USUAL_PARAMETERS);
}

static probe_answer probe(const candidate *file)
{
    return maybe_if(!file->claimed_by && file->head.length > HEADER_SIZE &&
                    is_lzma_header((const uint8_t *)file->head.text, cursor_left(&file->bytes)));
}

static void unpack(const candidate *file, const ancestor *self)
{
    enum { BEYOND_CHANCE = 4096 };
    uint8_t properties[LZMA_PROPERTIES_SIZE] = {0};
    cursor in = file->bytes;
    take_copy(&in, properties, sizeof properties);
    uint64_t size = take_le64(&in);
    /* Zeros decode without a fault, to many more zeros. */
    cursor start = in;
    member m;
    if (take_le64(&start) == 0 && properties[0] != USUAL_PARAMETERS)
        return;
    if (!member_open(file->into, &m, "(lzma)"))
        return;
    decode_outcome outcome = member_decode_lzma(&m, &in, properties, size);
    bool is_surely_lzma =
        (properties[0] == USUAL_PARAMETERS && in.at > HEADER_SIZE + 64) || in.at > BEYOND_CHANCE;
    if (is_surely_lzma)
        report_outcome(file->into, "lzma", outcome);
    member_close(&m, self);
}

const format lzma_format = {
    "lzma", NULL, probe, unpack, "LZMA compression (`.lzma`)", .other_names = "other"};
