#include "engine/compile/anchors.h"

#include <math.h>

#include "engine/match/gate.h"

enum {
    QUAD = 4,
    MOST_ANCHORS = 64,     /* For one pivot of alternatives. */
    SURPRISE_LIMIT = 256,  /* Surprise is -log2 of a probability, in quarter bits. */
    SMALL_DATABASE = 4096, /* Parts. */
};

typedef struct {
    builder *b;
    uint16_t *quad_counts; /* Indexed by a hash. */
    unsigned quad_bits;
    uint8_t surprise_of_count[256];
    uint8_t surprise_of_byte[256];
    float chance_of_surprise[SURPRISE_LIMIT];
    unsigned widest;
    map taken; /* How many parts have each anchor so far. */
    buffer surprises;
    VECTOR(float) gram_chances;
} chooser;

typedef struct {
    float cost;
    uint32_t op;
    uint32_t offset;
    unsigned width;
} choice;

static bool is_literal(const op *o)
{
    return o->kind == OP_BYTES || o->kind == OP_NOCASE;
}

/* The widths in use are few, because each costs a pass over the file. */
static unsigned width_for(const chooser *c, size_t length)
{
    return length >= c->widest ? c->widest
           : length >= 8       ? 8
           : length >= 6       ? 6
                               : (unsigned)MIN(length, 4);
}

/* What a short stride costs, as the chance of a needless hit that would cost the same. */
static float gate_cost(unsigned width)
{
    static const float by_stride[] = {[1] = 0x1p-19F, [2] = 0x1p-22F, [4] = 0x1p-26F, [8] = 0};
    return by_stride[gate_stride(width)] * (width < QUAD ? 16.0F : 1.0F);
}

static uint16_t *count_of_quad(const chooser *c, const uint8_t *bytes)
{
    return &c->quad_counts[(load32(bytes) | FOLD_32) * 0x9E3779B1U >> (32 - c->quad_bits)];
}

static void rate_bytes(chooser *c)
{
    /* Opcodes, prefixes and small operands that fill x86 code. */
    static const char frequent[] =
        "\x01\x04\x08\x0F\x10\x24\x45\x48\x4C\x83\x85\x89\x8B\x8D\xC0\xCC\xE8";
    for (int byte = 0; byte < 256; byte++) {
        bool is_text = byte >= ' ' && byte < 0x7F;
        c->surprise_of_byte[byte] = ascii_is_letter(byte) ? 17 : is_text || byte == '\n' ? 22 : 30;
    }
    for (const char *byte = frequent; *byte; byte++)
        c->surprise_of_byte[(uint8_t)*byte] = 18;
    c->surprise_of_byte[0] = c->surprise_of_byte[' '] = 6; /* These fold to the same byte. */
    c->surprise_of_byte[0xFF] = 12;
    for (int i = 0; i < SURPRISE_LIMIT; i++)
        c->chance_of_surprise[i] = exp2f((float)-i / 4);
}

static bool count_quads(chooser *c)
{
    const builder *b = c->b;
    c->quad_bits = MIN(MAX(log2_ceiling(b->bytes.count), 12), 23);
    c->quad_counts = calloc((size_t)1 << c->quad_bits, sizeof *c->quad_counts);
    if (!c->quad_counts)
        return false;
    for (const op *o = b->ops.items; o < b->ops.items + b->ops.count; o++) {
        for (size_t at = 0; is_literal(o) && at + QUAD <= o->length; at++) {
            uint16_t *count = count_of_quad(c, b->bytes.items + o->data + at);
            *count = (uint16_t)MIN(*count + 1, UINT16_MAX);
        }
    }
    /* A few signatures are a poor sample, so never take them for less than four megabytes. */
    float total = (float)MAX(b->bytes.count, 4 * MIB);
    float by_accident = 1 + (float)b->bytes.count / (float)((size_t)1 << c->quad_bits);
    for (int count = 0; count < 256; count++)
        c->surprise_of_count[count] =
            (uint8_t)(4 * log2f(total / fmaxf((float)count - by_accident, 1.0F / 64)));
    return true;
}

static unsigned surprise_of_bytes(const chooser *c, const uint8_t *bytes, size_t size)
{
    unsigned sum = 0;
    for (size_t i = 0; i < size; i++) {
        bool repeats = (i >= 1 && bytes[i] == bytes[i - 1]) || (i >= 2 && bytes[i] == bytes[i - 2]);
        sum += c->surprise_of_byte[bytes[i]] / (repeats ? 4U : 1U);
    }
    return sum;
}

static uint8_t surprise_of_quad(const chooser *c, const uint8_t *bytes)
{
    unsigned count = *count_of_quad(c, bytes);
    unsigned seen = count < 256 ? c->surprise_of_count[count]
                                : c->surprise_of_count[MIN(count / 32, 255)] - 20U;
    return (uint8_t)MIN(seen, surprise_of_bytes(c, bytes, QUAD));
}

/* Neighbouring bytes are far from independent, so the duller half counts for half. */
static unsigned surprise_of_run(const uint8_t *quads, unsigned size)
{
    unsigned half = size > 8 ? 8 : QUAD;
    unsigned first = size > 8 ? surprise_of_run(quads, half) : quads[0];
    unsigned second = size > 8 ? surprise_of_run(quads + size - half, half) : quads[size - half];
    return MAX(first, second) + MIN(first, second) * (size - half) / (2 * half);
}

static float chance(const chooser *c, unsigned surprise)
{
    return c->chance_of_surprise[MIN(surprise, SURPRISE_LIMIT - 1)];
}

static uint64_t key_of_anchor(const uint8_t *bytes, unsigned width)
{
    uint8_t folded[WINDOW_MAX_WIDTH];
    for (unsigned i = 0; i < width; i++)
        folded[i] = bytes[i] | FOLD_BYTE;
    return hash_bytes(folded, width, 0);
}

/* Every part that shares an anchor is verified at each of its hits. */
static void consider(const chooser *c, choice *best, choice candidate, const uint8_t *bytes)
{
    if (candidate.cost >= best->cost)
        return;
    const uint64_t *sharers = map_find(&c->taken, key_of_anchor(bytes, candidate.width));
    if (sharers)
        candidate.cost += (float)(*sharers * *sharers) * 0x1p-34F;
    if (candidate.cost < best->cost)
        *best = candidate;
}

static bool consider_literal(chooser *c, choice *best, const op *o, uint32_t index)
{
    const float gram_weight = 1.0F / 64; /* A gram that passes costs far less than a hit. */
    const uint8_t *bytes = c->b->bytes.items + o->data;
    unsigned width = width_for(c, o->length);
    if (width < QUAD) {
        float cost = gate_cost(width) + chance(c, surprise_of_bytes(c, bytes, width));
        consider(c, best, (choice){cost, index, 0, width}, bytes);
        return true;
    }
    if (!VECTOR_RESERVE(&c->surprises, o->length) || !VECTOR_RESERVE(&c->gram_chances, o->length))
        return false;
    uint8_t *quads = c->surprises.items;
    float *grams = c->gram_chances.items;
    unsigned gram = gate_gram_size(width);
    for (size_t at = 0; at + QUAD <= o->length; at++)
        quads[at] = surprise_of_quad(c, bytes + at);
    for (size_t at = 0; at + gram <= o->length; at++)
        grams[at] = gram_weight * chance(c, surprise_of_run(quads + at, gram));
    for (uint32_t at = 0; at + width <= o->length; at++) {
        float cost = gate_cost(width) + chance(c, surprise_of_run(quads + at, width));
        for (unsigned i = 0; i < gate_stride(width); i++)
            cost += grams[at + i];
        consider(c, best, (choice){cost, index, at, width}, bytes + at);
    }
    return true;
}

/* Lists the literals that the alternatives start with. Returns 0 unless they all start with one. */
static size_t leading_literals(const op *open, const op *leaders[MOST_ANCHORS])
{
    size_t count = 0;
    int depth = 0;
    for (const op *o = open; !open->negated; o++) {
        depth += (o->kind == OP_OPEN) - (o->kind == OP_CLOSE);
        if (depth == 0)
            return count;
        if (depth > 1 || (o != open && o->kind != OP_BAR))
            continue;
        if (!is_literal(o + 1) || count == MOST_ANCHORS)
            break;
        leaders[count++] = o + 1;
    }
    return 0;
}

static void consider_alternatives(const chooser *c, choice *best, const op *open, uint32_t index)
{
    const op *leaders[MOST_ANCHORS];
    size_t count = leading_literals(open, leaders);
    choice candidate = {0, index, 0, WINDOW_MAX_WIDTH};
    for (size_t i = 0; i < count; i++)
        candidate.width = MIN(candidate.width, width_for(c, leaders[i]->length));
    for (size_t i = 0; i < count; i++) {
        unsigned surprise =
            surprise_of_bytes(c, c->b->bytes.items + leaders[i]->data, candidate.width);
        candidate.cost += gate_cost(candidate.width) + chance(c, surprise * 2 / 3);
    }
    if (count && candidate.cost < best->cost)
        *best = candidate;
}

/* Adds one more anchor to a part, unless it has an equal one. */
static void add_anchor(builder *b, part *p, const uint8_t *bytes)
{
    uint8_t folded[WINDOW_MAX_WIDTH];
    for (size_t i = 0; i < p->anchor_width; i++)
        folded[i] = bytes[i] | FOLD_BYTE;
    for (size_t i = 0; i < p->anchor_count; i++) {
        if (memcmp(b->bytes.items + p->anchors + i * p->anchor_width, folded, p->anchor_width) == 0)
            return;
    }
    builder_add_bytes(b, folded, p->anchor_width);
    p->anchor_count += !b->out_of_memory;
}

static bool can_start_with(const builder *b, const op *o, uint8_t byte)
{
    if (o->kind == OP_MASKED)
        return (byte & b->bytes.items[o->data + 1]) == b->bytes.items[o->data];
    return o->kind != OP_SET || set_holds(b->bytes.items + o->data, byte);
}

static bool adopt(chooser *c, part *p, choice chosen)
{
    builder *b = c->b;
    const op *pivot = &b->ops.items[p->first_op + chosen.op];
    p->pivot_op = chosen.op;
    p->anchor_offset = chosen.offset;
    p->anchor_width = (uint8_t)chosen.width;
    if (is_literal(pivot)) {
        p->anchors = pivot->data + chosen.offset;
        p->anchor_count = 1;
        uint64_t key = key_of_anchor(b->bytes.items + p->anchors, chosen.width);
        const uint64_t *sharers = map_find(&c->taken, key);
        return map_put(&c->taken, key, sharers ? *sharers + 1 : 1);
    }
    p->anchors = (uint32_t)b->bytes.count;
    const op *leaders[MOST_ANCHORS];
    size_t count = pivot->kind == OP_OPEN ? leading_literals(pivot, leaders) : 0;
    for (size_t i = 0; i < count; i++)
        add_anchor(b, p, b->bytes.items + leaders[i]->data);
    for (int byte = 0; count == 0 && byte < 256; byte++) {
        if (can_start_with(b, pivot, (uint8_t)byte))
            add_anchor(b, p, &(uint8_t){(uint8_t)byte});
    }
    return !b->out_of_memory;
}

static bool choose_for_part(chooser *c, part *p, float *cost)
{
    /* The last resort is every byte that the part can start with. */
    choice best = {2, 0, 0, 1};
    size_t fixed_bytes = 1;
    int depth = 0;
    for (uint32_t i = 0; i < p->op_count; i++) {
        const op *o = &c->b->ops.items[p->first_op + i];
        if (depth == 0 && is_literal(o)) {
            fixed_bytes += o->length;
            if (!consider_literal(c, &best, o, i))
                return false;
        } else if (depth == 0 && o->kind == OP_OPEN) {
            consider_alternatives(c, &best, o, i);
        } else if (depth == 0 && (o->kind == OP_MASKED || o->kind == OP_SET) && best.cost > 1) {
            best = (choice){1, i, 0, 1};
        }
        depth += (o->kind == OP_OPEN) - (o->kind == OP_CLOSE);
    }
    /* The more there is beyond the anchor, the more of its hits end at verification. */
    *cost = best.cost * (1.0F / 16 + (float)best.width / (float)fixed_bytes);
    return adopt(c, p, best);
}

/* In a small database, a slightly narrower top bucket can spare a pass for a few stragglers. */
static unsigned widest_anchor(const builder *b)
{
    unsigned widest = WINDOW_MAX_WIDTH;
    for (size_t i = 0; b->parts.count <= SMALL_DATABASE && i < b->ops.count; i++) {
        const op *o = &b->ops.items[i];
        if (is_literal(o) && o->length < widest && gate_stride(o->length) == GATE_MAX_STRIDE)
            widest = o->length;
    }
    return widest;
}

bool choose_anchors(builder *b, float *costs)
{
    chooser c = {.b = b, .widest = widest_anchor(b)};
    rate_bytes(&c);
    bool done = b->parts.count == 0 || count_quads(&c);
    for (size_t i = 0; done && i < b->parts.count; i++)
        done = choose_for_part(&c, &b->parts.items[i], &costs[i]);
    free(c.quad_counts);
    map_free(&c.taken);
    VECTOR_FREE(&c.surprises);
    VECTOR_FREE(&c.gram_chances);
    return done;
}
