/*
 * Every window of a literal gets a cost: roughly the chance that it matches at a position of a
 * clean file, plus a penalty for being narrow. The cheapest window becomes the anchor.
 *
 * Chances are kept as "surprise", which is -log2 of the chance in quarter bits, so that they can be
 * added. A letter has a surprise of 17, so the quad (four bytes) "stag" has 68: a chance of 2^-17.
 */
#include "engine/compile/anchors.h"

#include <assert.h>
#include <math.h>

#include "engine/match/gate.h"

enum {
    QUAD = 4,
    MOST_ANCHORS = 64,     /* For one pivot of alternatives. */
    SURPRISE_LIMIT = 256,  /* A greater surprise counts as no greater. */
    SMALL_DATABASE = 4096, /* Parts. */
};

/* The surprise of a single byte. */
enum {
    SURPRISE_OF_BLANK = 6,
    SURPRISE_OF_ALL_ONES = 12,
    SURPRISE_OF_LETTER = 17,
    SURPRISE_OF_COMMON_CODE = 18,
    SURPRISE_OF_OTHER_TEXT = 22,
    SURPRISE_OF_OTHER_BYTE = 30,
};

typedef struct {
    builder *b;
    uint16_t *quad_counts; /* Indexed by a hash. */
    unsigned quad_bits;
    uint8_t surprise_of_count[256];
    uint8_t surprise_of_byte[256];
    float chance_of_surprise[SURPRISE_LIMIT];
    unsigned widest;
    uint8_t *user_counts; /* How many parts have an anchor so far, by its hash. */
    unsigned user_bits;
    buffer surprises;
    VECTOR(float) costs;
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
    if (length >= c->widest)
        return c->widest;
    if (length >= 8)
        return 8;
    if (length >= 6)
        return 6;
    return (unsigned)MIN(length, QUAD);
}

/* The price of a short stride, expressed as the chance of a false hit that would cost as much. */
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
        bool is_printable = byte >= ' ' && byte < 0x7F;
        if (ascii_is_letter(byte))
            c->surprise_of_byte[byte] = SURPRISE_OF_LETTER;
        else if (is_printable || byte == '\n')
            c->surprise_of_byte[byte] = SURPRISE_OF_OTHER_TEXT;
        else
            c->surprise_of_byte[byte] = SURPRISE_OF_OTHER_BYTE;
    }
    for (const char *byte = frequent; *byte; byte++)
        c->surprise_of_byte[(uint8_t)*byte] = SURPRISE_OF_COMMON_CODE;
    /* The matcher cannot tell a zero from a space. */
    c->surprise_of_byte[0] = c->surprise_of_byte[' '] = SURPRISE_OF_BLANK;
    c->surprise_of_byte[0xFF] = SURPRISE_OF_ALL_ONES;
    for (int i = 0; i < SURPRISE_LIMIT; i++)
        c->chance_of_surprise[i] = exp2f((float)-i / 4);
}

static bool count_quads(chooser *c)
{
    const builder *b = c->b;
    c->quad_bits = MIN(MAX(log2_ceiling(b->bytes.count), 12), 23);
    c->quad_counts = allocate_scattered(sizeof *c->quad_counts << c->quad_bits);
    if (!c->quad_counts)
        return false;
    for (const op *o = b->ops.items; o < b->ops.items + b->ops.count; o++) {
        if (!is_literal(o))
            continue;
        for (size_t at = 0; at + QUAD <= o->length; at++) {
            uint16_t *count = count_of_quad(c, b->bytes.items + o->data + at);
            *count = (uint16_t)MIN(*count + 1, UINT16_MAX);
        }
    }
    /* A few signatures are a poor sample, so the counts are taken to be out of at least 4 MiB. */
    float total = (float)MAX(b->bytes.count, 4 * MIB);
    float by_accident = 1 + (float)b->bytes.count / (float)((size_t)1 << c->quad_bits);
    for (int count = 0; count < 256; count++)
        c->surprise_of_count[count] =
            (uint8_t)(4 * log2f(total / fmaxf((float)count - by_accident, 1.0F / 64)));
    return true;
}

ALWAYS_INLINE unsigned surprise_of_bytes(const chooser *c, const uint8_t *bytes, size_t size)
{
    unsigned sum = 0;
#pragma GCC unroll 4
    for (size_t i = 0; i < size; i++) {
        unsigned repeats = (unsigned)(i >= 1 && bytes[i] == bytes[i - 1]) |
                           (unsigned)(i >= 2 && bytes[i] == bytes[i - 2]);
        sum += (unsigned)c->surprise_of_byte[bytes[i]] >> 2 * repeats;
    }
    return sum;
}

/* For each quad of a literal: how rare it is among the signatures, or else its bytes are. */
static void rate_quads(const chooser *c, const uint8_t *bytes, size_t count, uint8_t *quads)
{
    /* The counts are fetched first, so that the waits for memory overlap. */
    for (size_t at = 0; at < count; at++) {
        unsigned seen = *count_of_quad(c, bytes + at);
        /* Beyond the table, look up a count that is 32 times smaller, and take off those five bits.
         */
        quads[at] = (uint8_t)(seen < 256 ? c->surprise_of_count[seen]
                                         : c->surprise_of_count[MIN(seen / 32, 255)] - 5U * 4);
    }
    for (size_t at = 0; at < count; at++)
        quads[at] = (uint8_t)MIN(quads[at], surprise_of_bytes(c, bytes + at, QUAD));
}

/*
 * Turns the surprises of runs of `half` bytes into those of `count` runs of `size`. Neighbouring
 * bytes are far from independent, so the less surprising half is discounted.
 */
ALWAYS_INLINE void rate_longer_runs(const uint8_t *halves, unsigned half, unsigned size,
                                    size_t count, uint8_t *runs)
{
    for (size_t at = 0; at < count; at++) {
        unsigned first = halves[at];
        unsigned second = halves[at + size - half];
        runs[at] =
            (uint8_t)MIN(MAX(first, second) + MIN(first, second) * (size - half) / (2 * half),
                         SURPRISE_LIMIT - 1);
    }
}

static float chance(const chooser *c, unsigned surprise)
{
    return c->chance_of_surprise[MIN(surprise, SURPRISE_LIMIT - 1)];
}

static uint8_t *users_of_anchor(const chooser *c, const uint8_t *bytes, unsigned width)
{
    uint8_t folded[WINDOW_MAX_WIDTH];
    for (unsigned i = 0; i < width; i++)
        folded[i] = bytes[i] | FOLD_BYTE;
    return &c->user_counts[hash_bytes(folded, width, 0) >> (64 - c->user_bits)];
}

/*
 * Keeps the cheaper choice. A shared anchor costs extra, since each hit verifies all of its parts.
 */
static void consider(const chooser *c, choice *best, choice candidate, const uint8_t *bytes)
{
    if (candidate.cost >= best->cost)
        return;
    const float cost_of_sharing = 0x1p-34F;
    unsigned users = *users_of_anchor(c, bytes, candidate.width);
    candidate.cost += (float)(users * users) * cost_of_sharing;
    if (candidate.cost < best->cost)
        *best = candidate;
}

/* Sets the cost of each window of a literal. `room` has three bytes for each of its own. */
static void rate_windows(const chooser *c, slice literal, unsigned width, uint8_t *room,
                         float *costs)
{
    const float gram_weight = 1.0F / 64; /* A gram that passes costs far less than a hit. */
    size_t windows = literal.length - width + 1;
    unsigned gram = gate_gram_size(width);
    uint8_t *quads = room;
    uint8_t *grams = room + literal.length;
    uint8_t *wholes = room + 2 * literal.length;
    rate_quads(c, (const uint8_t *)literal.text, literal.length - QUAD + 1, quads);
    rate_longer_runs(quads, QUAD, gram, literal.length - gram + 1, grams);
    if (width <= 2 * QUAD) {
        rate_longer_runs(quads, QUAD, width, windows, wholes);
    } else {
        rate_longer_runs(quads, QUAD, 2 * QUAD, literal.length - 2 * (size_t)QUAD + 1, quads);
        rate_longer_runs(quads, 2 * QUAD, width, windows, wholes);
    }
    /* The sum over a window's grams is made by doubling. Each cost replaces its first gram's. */
    size_t gram_count = windows + gate_stride(width) - 1;
    for (size_t at = 0; at < gram_count; at++)
        costs[at] = gram_weight * chance(c, grams[at]);
    for (size_t span = 1; span < gate_stride(width); span *= 2) {
        for (size_t at = 0; at + span < gram_count; at++)
            costs[at] += costs[at + span];
    }
    for (size_t at = 0; at < windows; at++)
        costs[at] += gate_cost(width) + chance(c, wholes[at]);
}

static bool consider_literal(chooser *c, choice *best, const op *o, uint32_t index)
{
    const uint8_t *bytes = c->b->bytes.items + o->data;
    unsigned width = width_for(c, o->length);
    if (width < QUAD) {
        float cost = gate_cost(width) + chance(c, surprise_of_bytes(c, bytes, width));
        consider(c, best, (choice){cost, index, 0, width}, bytes);
        return true;
    }
    if (!VECTOR_RESERVE(&c->surprises, 3 * (size_t)o->length) ||
        !VECTOR_RESERVE(&c->costs, o->length))
        return false;
    const float *costs = c->costs.items;
    rate_windows(c, (slice){(const char *)bytes, o->length}, width, c->surprises.items,
                 c->costs.items);
    uint32_t cheapest = 0;
    for (uint32_t at = 1; at + width <= o->length; at++)
        cheapest = costs[at] < costs[cheapest] ? at : cheapest;
    /* Unless that one is shared, no other gets as far as a look-up. */
    consider(c, best, (choice){costs[cheapest], index, cheapest, width}, bytes + cheapest);
    for (uint32_t at = 0; best->cost > costs[cheapest] && at + width <= o->length; at++)
        consider(c, best, (choice){costs[at], index, at, width}, bytes + at);
    return true;
}

/* Lists the literals that the alternatives start with. Returns 0 unless they all start with one. */
static size_t leading_literals(const op *open, const op *leaders[MOST_ANCHORS])
{
    size_t count = 0;
    int depth = 0;
    if (open->negated)
        return 0;
    for (const op *o = open;; o++) {
        depth += (o->kind == OP_OPEN) - (o->kind == OP_CLOSE);
        if (depth == 0)
            return count;
        bool starts_alternative = o == open || o->kind == OP_BAR;
        if (depth > 1 || !starts_alternative)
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

static void add_every_first_byte(builder *b, part *p, const op *pivot)
{
    for (int byte = 0; byte < 256; byte++) {
        if (can_start_with(b, pivot, (uint8_t)byte))
            add_anchor(b, p, &(uint8_t){(uint8_t)byte});
    }
}

static bool set_anchors(chooser *c, part *p, choice chosen)
{
    builder *b = c->b;
    const op *pivot = &b->ops.items[p->first_op + chosen.op];
    p->pivot_op = chosen.op;
    p->anchor_offset = chosen.offset;
    assert(chosen.width >= 1);
    assert(chosen.width <= WINDOW_MAX_WIDTH);
    p->anchor_width = (uint8_t)chosen.width;
    if (is_literal(pivot)) {
        p->anchors = pivot->data + chosen.offset;
        p->anchor_count = 1;
        uint8_t *users = users_of_anchor(c, b->bytes.items + p->anchors, chosen.width);
        *users = (uint8_t)MIN(*users + 1, UINT8_MAX);
        return true;
    }
    p->anchors = (uint32_t)b->bytes.count;
    const op *leaders[MOST_ANCHORS];
    size_t count = pivot->kind == OP_OPEN ? leading_literals(pivot, leaders) : 0;
    for (size_t i = 0; i < count; i++)
        add_anchor(b, p, b->bytes.items + leaders[i]->data);
    if (count == 0)
        add_every_first_byte(b, p, pivot);
    return !b->out_of_memory;
}

static bool choose_for_part(chooser *c, part *p, float *cost)
{
    /* The last resort is every byte that the part can start with. */
    choice best = {.cost = 2, .width = 1};
    size_t fixed_bytes = 1;
    int depth = 0;
    for (uint32_t i = 0; i < p->op_count; i++) {
        const op *o = &c->b->ops.items[p->first_op + i];
        bool is_in_choice = depth != 0;
        depth += (o->kind == OP_OPEN) - (o->kind == OP_CLOSE);
        if (is_in_choice)
            continue;
        if (is_literal(o)) {
            fixed_bytes += o->length;
            if (!consider_literal(c, &best, o, i))
                return false;
        } else if (o->kind == OP_OPEN) {
            consider_alternatives(c, &best, o, i);
        } else if (o->kind == OP_MASKED || o->kind == OP_SET) {
            if (best.cost > 1)
                best = (choice){.cost = 1, .op = i, .width = 1};
        }
    }
    /* The more there is beyond the anchor, the more of its hits end at verification. */
    *cost = best.cost * (1.0F / 16 + (float)best.width / (float)fixed_bytes);
    return set_anchors(c, p, best);
}

/*
 * Each width in use costs a pass. In a small database, if the shortest of the long literals has 13
 * bytes, then all long literals get anchors of 13, and one pass serves them all.
 */
static unsigned widest_anchor(const builder *b)
{
    unsigned widest = WINDOW_MAX_WIDTH;
    if (b->parts.count > SMALL_DATABASE || b->is_shard || b->shards.count)
        return widest;
    for (size_t i = 0; i < b->ops.count; i++) {
        const op *o = &b->ops.items[i];
        if (is_literal(o) && o->length < widest && gate_stride(o->length) == GATE_MAX_STRIDE)
            widest = o->length;
    }
    return widest;
}

static bool choose_for_all_parts(chooser *c, float *costs)
{
    rate_bytes(c);
    c->user_bits = MIN(log2_ceiling(c->b->parts.count) + 4, 24);
    c->user_counts = allocate_scattered((size_t)1 << c->user_bits);
    if (!c->user_counts || !count_quads(c))
        return false;
    for (size_t i = 0; i < c->b->parts.count; i++) {
        if (!choose_for_part(c, &c->b->parts.items[i], &costs[i]))
            return false;
    }
    return true;
}

bool choose_anchors(builder *b, float *costs)
{
    if (b->parts.count == 0)
        return true;
    chooser c = {.b = b, .widest = widest_anchor(b)};
    bool done = choose_for_all_parts(&c, costs);
    free(c.quad_counts);
    free(c.user_counts);
    VECTOR_FREE(&c.surprises);
    VECTOR_FREE(&c.costs);
    return done;
}
