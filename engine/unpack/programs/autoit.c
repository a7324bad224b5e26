/*
 * Compiled AutoIt: an interpreter that carries a script and the files that the script installs.
 *
 * After a mark, a version and 16 bytes of key come the files. Each has a tag, a path, sizes and
 * bytes, all masked with constants or with a random generator that starts from one. The versions
 * EA05 and EA06 differ in those constants, in the generator, and in the width of characters.
 */
#include "engine/unpack/programs/autoit.h"

#include "engine/unpack/codecs/bits.h"
#include "engine/unpack/embedded.h"

enum { MARK_SIZE = 16, KEY_SIZE = 16, LONGEST_NAME = 1024 };
enum { TWISTER_WORDS = 624, TWISTER_REACH = 397, RANROT_WORDS = 17, RANROT_REACH = 10 };

typedef struct {
    uint32_t words[TWISTER_WORDS];
    unsigned at;
} generator;

/* EA05 has the Mersenne twister. */
static void twister_start(generator *g, uint32_t seed)
{
    for (uint32_t i = 0; i < TWISTER_WORDS; i++) {
        g->words[i] = seed;
        seed = 0x6C078965 * (seed ^ seed >> 30) + i + 1;
    }
    g->at = 0;
}

static uint8_t twister_next(generator *g)
{
    unsigned next = (g->at + 1) % TWISTER_WORDS;
    uint32_t y = (g->words[g->at] & 0x80000000) | (g->words[next] & 0x7FFFFFFF);
    y = g->words[(g->at + TWISTER_REACH) % TWISTER_WORDS] ^ y >> 1 ^ (y & 1 ? 0x9908B0DF : 0);
    g->words[g->at] = y;
    g->at = next;
    y ^= y >> 11;
    y ^= y << 7 & 0x9D2C5680;
    y ^= y << 15 & 0xEFC60000;
    return (uint8_t)((y ^ y >> 18) >> 1);
}

/* EA06 has RANROT, which adds two earlier words after rotating them. */
static uint32_t ranrot_step(generator *g)
{
    uint32_t a = g->words[g->at];
    uint32_t b = g->words[(g->at + RANROT_REACH) % RANROT_WORDS];
    uint32_t sum = (a << 9 | a >> 23) + (b << 13 | b >> 19);
    g->words[g->at] = sum;
    g->at = (g->at + RANROT_WORDS - 1) % RANROT_WORDS;
    return sum;
}

static void ranrot_start(generator *g, uint32_t seed)
{
    enum { DISCARDED = 9 };
    for (size_t i = 0; i < RANROT_WORDS; i++)
        g->words[i] = seed = 1 - seed * 0x53A9B4FB;
    g->at = 0;
    for (int i = 0; i < DISCARDED; i++)
        ranrot_step(g);
}

static uint8_t ranrot_next(generator *g)
{
    ranrot_step(g);
    return (uint8_t)(ranrot_step(g) >> 24);
}

typedef struct {
    uint32_t length_mask, seed; /* The length is added to the seed. */
} text_keys;

typedef struct {
    void (*start)(generator *g, uint32_t seed);
    uint8_t (*next)(generator *g);
    unsigned character_size;
    unsigned literal_bit;
    uint32_t file_seed, size_mask, data_seed;
    text_keys tag, path;
} version;

static const version ea05 = {twister_start,    twister_next,    1, 0, 0x16FA, 0x45AA, 0x22AF,
                             {0x29BC, 0xA25E}, {0x29AC, 0xF25E}};
static const version ea06 = {ranrot_start,     ranrot_next,     2, 1, 0x18EE, 0x87BC, 0x2477,
                             {0xADBC, 0xB33F}, {0xF820, 0xF479}};

typedef struct {
    char tag[LONGEST_NAME];
    bool is_compressed;
    cursor data;
} record;

static void take_text(const version *v, cursor *in, text_keys keys, char *into)
{
    uint32_t length = take_le32(in) ^ keys.length_mask;
    cursor masked = take_cursor(in, (uint64_t)length * v->character_size);
    generator g;
    v->start(&g, keys.seed + length);
    char *at = into;
    while (cursor_left(&masked) && at < into + LONGEST_NAME - 4) {
        unsigned unit = take_byte(&masked) ^ v->next(&g);
        if (v->character_size == 2)
            unit |= (unsigned)(take_byte(&masked) ^ v->next(&g)) << 8;
        at = utf8_put(at, (uint16_t)unit);
    }
    *at = '\0';
}

/* False after the last. If that is cut short, `in` fails and its data is what is there. */
static bool take_record(const version *v, cursor *in, record *r)
{
    enum { SIZE_CHECKSUM_AND_TIMES = 24 };
    char sign[] = "FILE";
    generator g;
    v->start(&g, v->file_seed);
    for (size_t i = 0; i < sizeof sign - 1; i++)
        sign[i] = (char)(sign[i] ^ v->next(&g));
    if (!take_if(in, (slice){sign, sizeof sign - 1}))
        return false;
    char path_when_compiled[LONGEST_NAME];
    take_text(v, in, v->tag, r->tag);
    take_text(v, in, v->path, path_when_compiled);
    r->is_compressed = take_byte(in) == 1;
    uint32_t size = take_le32(in) ^ v->size_mask;
    cursor_skip(in, SIZE_CHECKSUM_AND_TIMES);
    r->data = take_cursor(in, size);
    return true;
}

/* Moves to the first record. NULL for a version that has no reader. */
static const version *take_header(cursor *in, uint32_t *data_seed)
{
    cursor_skip(in, MARK_SIZE);
    const version *v = take_if(in, BYTES("AU3!EA05"))   ? &ea05
                       : take_if(in, BYTES("AU3!EA06")) ? &ea06
                                                        : NULL;
    uint32_t sum = 0;
    for (int i = 0; i < KEY_SIZE; i++)
        sum += take_byte(in);
    *data_seed = v ? v->data_seed + (v == &ea05 ? sum : 0) : 0;
    return v;
}

/* The interpreter has the mark too, but no version after it. */
uint64_t measure_autoit(cursor from_start)
{
    cursor in = cursor_from(from_start, MARK_SIZE);
    if (!take_if(&in, BYTES("AU3!EA0")))
        return 0;
    in = from_start;
    uint32_t data_seed;
    const version *v = take_header(&in, &data_seed);
    for (record r; v && take_record(v, &in, &r);)
        continue;
    return in.at - from_start.at;
}

/* A field that is all ones is added to the next, which may be wider. */
static uint64_t take_length(bit_reader *b)
{
    static const unsigned widths[] = {2, 3, 5, 8};
    uint64_t length = 3;
    for (size_t i = 0;; i += i + 1 < COUNT_OF(widths)) {
        uint32_t field = take_bits(b, widths[i]);
        length += field;
        if (field != (1U << widths[i]) - 1)
            return length;
    }
}

static bool decompress(const version *v, member *m, cursor in)
{
    enum { MAGIC_SIZE = 4, DISTANCE_BITS = 15 };
    cursor_skip(&in, MAGIC_SIZE);
    uint64_t size = take_number(&in, sizeof(uint32_t), true);
    bit_reader b = {&in, .is_high_bit_first = true};
    history h = {m};
    while (h.size < size && may_decode_more(m, &in)) {
        if (take_bits(&b, 1) == v->literal_bit) {
            history_put(&h, (uint8_t)take_bits(&b, 8));
            continue;
        }
        size_t distance = take_bits(&b, DISTANCE_BITS);
        uint64_t length = take_length(&b);
        history_repeat(&h, distance, MIN(length, size - h.size));
    }
    return !in.has_failed;
}

static void unmask(const version *v, member *m, cursor in, uint32_t seed)
{
    generator g;
    v->start(&g, seed);
    while (cursor_left(&in) && may_decode_more(m, &in))
        member_put(m, take_byte(&in) ^ v->next(&g));
}

/* A file is unmasked, perhaps decompressed, and perhaps turned from tokens into source. */
static bool scan_record(unpacker *u, const version *v, const record *r, uint32_t seed,
                        const ancestor *self)
{
    bool is_script = r->tag[0] == '>';
    bool has_tokens = strcmp(r->tag, ">>>AUTOIT SCRIPT<<<") == 0;
    member unmasked;
    member unpacked;
    member scanned;
    draft_open(u, &unmasked);
    unmask(v, &unmasked, r->data, seed);
    cursor bytes = member_read(&unmasked);
    draft_open(u, &unpacked);
    bool is_sound = !r->is_compressed || decompress(v, &unpacked, bytes);
    if (r->is_compressed)
        bytes = member_read(&unpacked);
    bool is_open = member_open(u, &scanned, is_script ? "(script)" : r->tag);
    if (is_open && has_tokens)
        is_sound &= write_autoit_source(&scanned, bytes);
    else if (is_open)
        member_refer(&scanned, bytes);
    if (is_open && !is_sound)
        report_damage(u, "AutoIt", NULL);
    if (is_open)
        member_close(&scanned, self);
    member_drop(&unpacked);
    member_drop(&unmasked);
    return is_open;
}

static void unpack(const candidate *file, const ancestor *self)
{
    cursor in = file->bytes;
    uint32_t seed;
    const version *v = take_header(&in, &seed);
    size_t count = 0;
    for (record r; v && take_record(v, &in, &r); count++) {
        if (cursor_left(&r.data) && !scan_record(file->into, v, &r, seed, self))
            return;
    }
    if (count == 0)
        report_unsupported(file->into, "a compiled AutoIt script, in a changed form");
    else if (in.has_failed)
        report_outcome(file->into, "AutoIt", DECODE_CUT_SHORT);
}

const format autoit_format = {
    "autoit", "AUTOIT", NULL, unpack,
    "Compiled AutoIt: the script's source, and the files that it installs"};
