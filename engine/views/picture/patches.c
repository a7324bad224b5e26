#include "engine/views/picture/patches.h"

#include "engine/views/picture/decoder.h"

enum { FILTER_BITS_FOR_A_PATCH = 256, PIXEL_BITS = 24 };

/* One direction of the hash for one prime. The factors are ready for montgomery_reduce(). */
typedef struct {
    uint64_t base;
    uint64_t leaving; /* -base^length */
} roller;

typedef struct {
    pixel_patch shape;
    fingerprint print;
    const signature *owner;
} patch_entry;

/* The patches of one size, in the order of their fingerprints. */
typedef struct {
    uint32_t width, height;
    roller down[2], along[2];
    const patch_entry *entries;
    size_t count;
} size_bucket;

struct patch_set {
    const database *db;
    VECTOR(patch_entry) entries;
    VECTOR(size_bucket) buckets;
    uint64_t *filter; /* One bit for each fingerprint, so that few are looked up. */
    unsigned filter_bits;
    uint32_t longest_side;
};

static roller roller_for(const modulus *m, uint64_t digit_bits, uint32_t length)
{
    uint64_t base = power_mod(2, digit_bits, m->prime);
    return (roller){multiply_mod(base, m->radix, m->prime),
                    multiply_mod(m->prime - power_mod(base, length, m->prime), m->radix, m->prime)};
}

static size_bucket bucket_for(const hash_keys *keys, pixel_patch shape)
{
    size_bucket b = {shape.width, shape.height};
    for (size_t i = 0; i < 2; i++) {
        b.down[i] = roller_for(&keys->moduli[i], PIXEL_BITS, shape.height);
        b.along[i] = roller_for(&keys->moduli[i], (uint64_t)PIXEL_BITS * shape.height, shape.width);
    }
    return b;
}

/* hash * base + entering - leaving * base^length */
ALWAYS_INLINE fingerprint rolled(const hash_keys *keys, const roller by[2], fingerprint hash,
                                 fingerprint entering, fingerprint leaving)
{
#pragma GCC unroll 2
    for (size_t i = 0; i < 2; i++) {
        const modulus *m = &keys->moduli[i];
        hash.residues[i] = montgomery_reduce(m, (uint128)hash.residues[i] * by[i].base +
                                                    (uint128)entering.residues[i] * m->radix +
                                                    (uint128)leaving.residues[i] * by[i].leaving);
    }
    return hash;
}

ALWAYS_INLINE fingerprint as_digit(uint32_t pixel)
{
    return (fingerprint){{pixel, pixel}};
}

static uint32_t pixel_of_patch(pixel_patch shape, size_t x, size_t y)
{
    const uint8_t *rgb = shape.pixels + PATCH_PIXEL_SIZE * (y * shape.width + x);
    return (uint32_t)rgb[0] << 16 | (uint32_t)rgb[1] << 8 | rgb[2];
}

static fingerprint fingerprint_of_patch(const hash_keys *keys, pixel_patch shape)
{
    const size_bucket b = bucket_for(keys, shape);
    fingerprint whole = {0};
    for (size_t x = 0; x < shape.width; x++) {
        fingerprint column = {0};
        for (size_t y = 0; y < shape.height; y++)
            column =
                rolled(keys, b.down, column, as_digit(pixel_of_patch(shape, x, y)), as_digit(0));
        whole = rolled(keys, b.along, whole, column, as_digit(0));
    }
    return whole;
}

ALWAYS_INLINE size_t filter_bit(const patch_set *set, fingerprint print)
{
    const uint64_t *keys = set->db->keys.slot_keys;
    return (print.residues[0] * keys[0] + print.residues[1] * keys[1]) >> (64 - set->filter_bits);
}

static int compare_prints(fingerprint one, fingerprint other)
{
    size_t i = one.residues[0] == other.residues[0];
    return COMPARE(one.residues[i], other.residues[i]);
}

static int by_size_and_print(const void *a, const void *b)
{
    const patch_entry *one = a;
    const patch_entry *other = b;
    int order = COMPARE((uint64_t)one->shape.width << 32 | one->shape.height,
                        (uint64_t)other->shape.width << 32 | other->shape.height);
    order = order ? order : compare_prints(one->print, other->print);
    return order ? order : COMPARE(one->owner, other->owner);
}

static bool fill_set(patch_set *set)
{
    const rule_set *rules = main_rules(set->db);
    for (size_t i = 0; i < rules->signatures.count; i++) {
        const signature *s = &rules->signatures.items[i];
        if (!(s->flags & SIGNATURE_PICTURE) || s->kinds == 0)
            continue;
        pixel_patch shape = patch_of(rules, s);
        if (!VECTOR_PUSH(&set->entries,
                         ((patch_entry){shape, fingerprint_of_patch(&set->db->keys, shape), s})))
            return false;
    }
    VECTOR_SORT(&set->entries, by_size_and_print);
    set->filter_bits = log2_ceiling(FILTER_BITS_FOR_A_PATCH * (set->entries.count + 1));
    if (!(set->filter = calloc(((size_t)1 << set->filter_bits) / 64 + 1, sizeof *set->filter)))
        return false;
    for (size_t i = 0; i < set->entries.count; i++) {
        const patch_entry *e = &set->entries.items[i];
        if (i == 0 || e->shape.width != e[-1].shape.width ||
            e->shape.height != e[-1].shape.height) {
            if (!VECTOR_PUSH(&set->buckets, bucket_for(&set->db->keys, e->shape)))
                return false;
            VECTOR_LAST(&set->buckets)->entries = e;
        }
        VECTOR_LAST(&set->buckets)->count++;
        size_t bit = filter_bit(set, e->print);
        set->filter[bit / 64] |= (uint64_t)1 << bit % 64;
        set->longest_side = MAX(set->longest_side, MAX(e->shape.width, e->shape.height));
    }
    return true;
}

bool patch_set_open(patch_set **set, const database *db)
{
    *set = NULL;
    if (!(db->kinds & KIND_BIT(KIND_PICTURE_VIEW)))
        return true;
    if (!(*set = calloc(1, sizeof **set)))
        return false;
    (*set)->db = db;
    return fill_set(*set);
}

void patch_set_free(patch_set *set)
{
    if (!set)
        return;
    VECTOR_FREE(&set->entries);
    VECTOR_FREE(&set->buckets);
    free(set->filter);
    free(set);
}

typedef struct {
    picture_sink sink;
    const patch_set *set;
    haystack file;
    bool *is_done; /* For each entry. */

    area current;
    uint32_t rows_seen;
    canvas last_rows;     /* A ring of one more than the highest patch has. */
    fingerprint *columns; /* For each bucket that fits, one for each pixel of a row. */
} patch_search;

static bool fits_area(const size_bucket *b, area in)
{
    return b->width <= in.width && b->height <= in.height;
}

static const uint32_t *kept_row(const patch_search *s, uint32_t y)
{
    return canvas_at(s->last_rows, 0, y % s->last_rows.height);
}

static bool lies_at(const patch_search *s, pixel_patch shape, uint32_t left, uint32_t top)
{
    for (uint32_t y = 0; y < shape.height; y++) {
        const uint32_t *row = kept_row(s, top + y) + left;
        s->sink.report->work -= shape.width;
        for (uint32_t x = 0; x < shape.width; x++) {
            if (row[x] != pixel_of_patch(shape, x, y))
                return false;
        }
    }
    return true;
}

static void try_entry(patch_search *s, const patch_entry *e, uint32_t left, uint32_t top)
{
    findings *report = s->sink.report;
    const rule_set *rules = main_rules(s->set->db);
    bool *is_done = &s->is_done[e - s->set->entries.items];
    report->work--;
    if (*is_done || (*is_done = !signature_applies(rules, e->owner, &s->file)))
        return;
    report->result.counters.hash_hits++;
    if (!lies_at(s, e->shape, left, top)) {
        report->result.counters.collisions++;
        return;
    }
    report->result.counters.verified_hits++;
    sigsift_hit hit = {
        .signature = rule_text(rules, e->owner->name),
        .offset = (uint64_t)(s->current.y + top) * SIGSIFT_PICTURE_ROW + s->current.x + left,
        .view = s->file.view,
        .description = rule_text(rules, e->owner->description),
        .source = source_name(rules, e->owner->source),
        .line = e->owner->line,
    };
    *is_done = !findings_add(report, hit) || !report->request.all;
}

static void look_up(patch_search *s, const size_bucket *b, fingerprint print, uint32_t left)
{
    size_t i = 0;
    for (size_t high = b->count; i < high;) {
        size_t middle = (i + high) / 2;
        if (compare_prints(b->entries[middle].print, print) < 0)
            i = middle + 1;
        else
            high = middle;
    }
    for (; i < b->count && compare_prints(b->entries[i].print, print) == 0 &&
           s->sink.report->work >= 0;
         i++)
        try_entry(s, &b->entries[i], left, s->rows_seen - b->height);
}

/* The newest row is among the kept ones. */
static void search_row(patch_search *s, const size_bucket *b, fingerprint *columns)
{
    const patch_set *set = s->set;
    const hash_keys *keys = &set->db->keys;
    const uint32_t width = s->current.width;
    const uint32_t *entering = kept_row(s, s->rows_seen - 1);
    const uint32_t *leaving =
        s->rows_seen > b->height ? kept_row(s, s->rows_seen - 1 - b->height) : NULL;
    for (uint32_t x = 0; x < width; x++)
        columns[x] = rolled(keys, b->down, columns[x], as_digit(entering[x]),
                            as_digit(leaving ? leaving[x] : 0));
    if (s->rows_seen < b->height)
        return;
    fingerprint print = {0};
    for (uint32_t x = 0; x < width; x++) {
        print = rolled(keys, b->along, print, columns[x],
                       x >= b->width ? columns[x - b->width] : as_digit(0));
        size_t bit = filter_bit(set, print);
        if ((set->filter[bit / 64] >> bit % 64 & 1) && x + 1 >= b->width)
            look_up(s, b, print, x + 1 - b->width);
    }
}

static bool take_row(picture_sink *sink, const uint32_t *pixels)
{
    patch_search *s = CONTAINER_OF(sink, patch_search, sink);
    const uint32_t width = s->current.width;
    memcpy(canvas_at(s->last_rows, 0, s->rows_seen++ % s->last_rows.height), pixels,
           width * sizeof *pixels);
    sink->report->work += WORK_FOR_A_BYTE * (int64_t)width;
    fingerprint *columns = s->columns;
    for (size_t i = 0; i < s->set->buckets.count && findings_go_on(sink->report, width); i++) {
        if (fits_area(&s->set->buckets.items[i], s->current)) {
            search_row(s, &s->set->buckets.items[i], columns);
            columns += width;
        }
    }
    return findings_have_work(sink->report, 0);
}

static bool begin(picture_sink *sink, area next)
{
    patch_search *s = CONTAINER_OF(sink, patch_search, sink);
    size_t fitting = 0;
    uint32_t rows = 1;
    for (size_t i = 0; i < s->set->buckets.count; i++) {
        const size_bucket *b = &s->set->buckets.items[i];
        fitting += fits_area(b, next);
        rows = fits_area(b, next) ? MAX(rows, b->height + 1) : rows;
    }
    if (fitting * next.width > PICTURE_MAX_COLUMNS) {
        findings_miss(sink->report, SIGSIFT_CAUSE_SIZE_LIMIT,
                      "the picture has too many pixels in a row for so many sizes of patch");
        return false;
    }
    free(s->last_rows.pixels);
    free(s->columns);
    s->current = next;
    s->rows_seen = 0;
    s->last_rows =
        (canvas){calloc((size_t)rows * next.width + 1, sizeof(uint32_t)), next.width, rows};
    s->columns = calloc(fitting * next.width + 1, sizeof *s->columns);
    return findings_check_memory(sink->report, s->last_rows.pixels && s->columns);
}

void search_patches(const patch_set *set, const haystack *file, findings *report)
{
    patch_search s = {{begin, take_row, set->longest_side - 1, report},
                      set,
                      *file,
                      calloc(set->entries.count + 1, sizeof(bool))};
    if (findings_check_memory(report, s.is_done != NULL))
        decode_picture(file->bytes, &s.sink);
    free(s.is_done);
    free(s.last_rows.pixels);
    free(s.columns);
}
