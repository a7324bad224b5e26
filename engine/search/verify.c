#include "engine/search/verify.h"

enum { WORK_FOR_AN_OP = 8, LONG_LITERAL = 64 };

/* One direction of one verification. */
typedef struct {
    verifier *v;
    size_t pivot;
    bool backwards;
    size_t room;   /* Bytes that lie this way from the pivot. */
    const op *ops; /* Those still to be matched. */
    size_t op_count;
} walk;

static size_t first_difference(const uint8_t *text, const uint8_t *wanted, size_t length,
                               bool nocase)
{
    size_t at = 0;
    while (!nocase && at + 8 <= length && load64(text + at) == load64(wanted + at))
        at += 8;
    while (at < length && (nocase ? ascii_lower(text[at]) : text[at]) == wanted[at])
        at++;
    return at;
}

/*
 * A long run of one byte is tried at every position of a file with runs that are nearly as long,
 * and fails at the same byte of the file each time. Testing that byte first keeps this linear.
 */
static bool long_literal_matches(verifier *v, const op *o, size_t at)
{
    const uint8_t *wanted = v->rules->bytes.items + o->data;
    bool nocase = o->kind == OP_NOCASE;

    mismatch *last = &v->recent[(size_t)(o - v->rules->ops.items) % COUNT_OF(v->recent)];
    uint64_t failed_before = last->position - (v->origin + at);
    if (last->literal == o && failed_before < o->length &&
        first_difference(v->data + at + failed_before, wanted + failed_before, 1, nocase) == 0)
        return false;
    size_t same = first_difference(v->data + at, wanted, o->length, nocase);
    *v->work -= (int64_t)(nocase ? same : same / 8);
    *last = (mismatch){o, v->origin + at + same};
    return same == o->length;
}

ALWAYS_INLINE bool bytes_match(verifier *v, const op *o, size_t at)
{
    const uint8_t *data = v->rules->bytes.items + o->data;
    if (o->kind == OP_SET)
        return set_holds(data, v->data[at]);
    if (o->kind != OP_MASKED && o->length < LONG_LITERAL)
        return first_difference(v->data + at, data, o->length, o->kind == OP_NOCASE) == o->length;
    if (o->kind != OP_MASKED)
        return long_literal_matches(v, o, at);
    size_t same = 0;
    while (same < o->length && (v->data[at + same] & data[2 * same + 1]) == data[2 * same])
        same++;
    *v->work -= (int64_t)same;
    return same == o->length;
}

/* Tests the character before or after a position. The edge of the file always passes. */
static bool neighbour_passes(const verifier *v, const op *o, size_t at)
{
    size_t size = o->wide ? 2 : 1;
    if ((o->kind == OP_BEHIND ? at : v->size - at) < size)
        return true;
    const uint8_t *neighbour = v->data + (o->kind == OP_BEHIND ? at - size : at);
    return (o->wide && neighbour[1]) || set_holds(v->rules->bytes.items + o->data, neighbour[0]);
}

/* Drops the dead positions at both ends of the set, and those beyond the bytes at hand. */
static void trim_reach(reach *r, size_t room)
{
    r->width = r->nearest > room ? 0 : MIN(r->width, room - r->nearest + 1);
    while (r->width && !r->live[r->width - 1])
        r->width--;
    size_t dead = 0;
    while (dead < r->width && !r->live[dead])
        dead++;
    if (dead) {
        r->nearest += dead;
        r->width -= dead;
        memmove(r->live, r->live + dead, r->width);
    }
}

/* Moves every position past an op of fixed length, and keeps those at which the op matches. */
static void step_over(const walk *w, const op *o, reach *r)
{
    bool is_edge = o->kind == OP_BEHIND || o->kind == OP_AHEAD;
    r->nearest += o->length;
    for (size_t i = 0; i < r->width && r->nearest + i <= w->room; i++) {
        size_t distance = r->nearest + i;
        size_t at = w->backwards ? w->pivot - distance : w->pivot + distance - o->length;
        if (r->live[i])
            r->live[i] = is_edge ? neighbour_passes(w->v, o, at) : bytes_match(w->v, o, at);
    }
}

/* After a gap, most positions fail on their first byte. These loops compile to vector code. */
static void filter_by_first_byte(const walk *w, const op *o, reach *r)
{
    const uint8_t wanted = w->v->rules->bytes.items[o->data] | 0x20;
    size_t nearest = r->nearest + o->length;
    size_t count = nearest > w->room ? 0 : MIN(r->width, w->room - nearest + 1);
    const uint8_t *first = w->v->data + (count == 0     ? 0
                                         : w->backwards ? w->pivot - nearest
                                                        : w->pivot + r->nearest);
    uint8_t any = 0;
    for (size_t i = 0; !w->backwards && i < count; i++)
        any |= r->live[i] &= (first[i] | 0x20) == wanted;
    for (size_t i = 0; w->backwards && i < count; i++)
        any |= r->live[i] &= (*(first - i) | 0x20) == wanted;
    r->width = any ? count : 0;
}

/* Moves every position past a gap, which turns each one into a range. */
static void skip(const op *o, reach *r)
{
    size_t width = r->width;
    r->nearest += o->length;
    r->width += o->extra;
    if (width == 1) {
        memset(r->live, true, r->width);
        return;
    }
    for (size_t i = 0, covered_to = 0; o->extra && i < r->width; i++) {
        if (i < width && r->live[i])
            covered_to = i + o->extra;
        r->live[i] = i <= covered_to;
    }
}

static void copy_reach(reach *to, const reach *from)
{
    memcpy(to, from, offsetof(reach, live) + from->width);
}

static bool reaches(const reach *r, size_t distance)
{
    return distance - r->nearest < r->width && r->live[distance - r->nearest];
}

static void unite(reach *all, const reach *added)
{
    if (all->width == 0) {
        copy_reach(all, added);
    } else if (added->width) {
        reach earlier;
        copy_reach(&earlier, all);
        all->nearest = MIN(earlier.nearest, added->nearest);
        all->width =
            MAX(earlier.nearest + earlier.width, added->nearest + added->width) - all->nearest;
        for (size_t i = 0; i < all->width; i++)
            all->live[i] = reaches(&earlier, all->nearest + i) || reaches(added, all->nearest + i);
    }
}

typedef struct {
    reach before;
    reach matched;
} open_choice;

/* After a negated choice, the positions that go on are those that no alternative reached. */
static void leave_choice(const open_choice *choice, const op *o, reach *r)
{
    copy_reach(r, o->negated ? &choice->before : &choice->matched);
    if (!o->negated)
        return;
    r->nearest += o->length;
    for (size_t i = 0; i < r->width; i++)
        r->live[i] = r->live[i] && !reaches(&choice->matched, r->nearest + i);
}

/* Most attempts fail before the first gap or choice, and until then have only one position. */
ALWAYS_INLINE bool walk_fixed_ops(walk *w, reach *r)
{
    size_t distance = 0;
    for (; w->op_count; w->op_count--, w->ops += !w->backwards) {
        const op *o = &w->ops[w->backwards ? w->op_count - 1 : 0];
        if (o->kind > OP_SKIP || (o->kind == OP_SKIP && o->extra))
            break;
        *w->v->work -= WORK_FOR_AN_OP;
        size_t at = w->backwards ? w->pivot - distance - o->length : w->pivot + distance;
        distance += o->length;
        if (distance > w->room || (o->kind != OP_SKIP && !bytes_match(w->v, o, at)))
            return false;
    }
    r->nearest = distance;
    r->width = r->live[0] = 1;
    return true;
}

/* This is not inlined, because its stack frame is large and most attempts never get here. */
__attribute__((noinline)) static bool walk_ops(walk rest, reach *r)
{
    const walk *w = &rest;
    open_choice choices[CHOICE_MAX_DEPTH];
    size_t depth = 0;
    op_kind opening = w->backwards ? OP_CLOSE : OP_OPEN;
    for (size_t i = 0; i < w->op_count && (r->width || depth); i++) {
        const op *o = &w->ops[w->backwards ? w->op_count - 1 - i : i];
        *w->v->work -= WORK_FOR_AN_OP + 2 * (int64_t)r->width;
        if (o->kind == opening) {
            copy_reach(&choices[depth].before, r);
            choices[depth++].matched.width = 0;
        } else if (depth && o->kind >= OP_OPEN && o->kind <= OP_CLOSE) {
            unite(&choices[depth - 1].matched, r);
            if (o->kind == OP_BAR)
                copy_reach(r, &choices[depth - 1].before);
            else
                leave_choice(&choices[--depth], o, r);
        } else if (r->width && o->kind == OP_SKIP) {
            skip(o, r);
        } else {
            if (r->width > 1 && o->kind <= OP_NOCASE)
                filter_by_first_byte(w, o, r);
            step_over(w, o, r);
        }
        trim_reach(r, w->room);
    }
    return r->width != 0;
}

static bool verify_from(verifier *v, const part *p, size_t pivot_op, size_t pivot)
{
    const op *ops = &v->rules->ops.items[p->first_op];
    v->pivot = v->origin + pivot;
    walk ahead = {v, pivot, false, v->size - pivot, ops + pivot_op, p->op_count - pivot_op};
    walk behind = {v, pivot, true, pivot, ops, pivot_op};
    return walk_fixed_ops(&ahead, &v->ends) && walk_fixed_ops(&behind, &v->starts) &&
           (ahead.op_count == 0 || walk_ops(ahead, &v->ends)) &&
           (behind.op_count == 0 || walk_ops(behind, &v->starts));
}

bool verify_at_anchor(verifier *v, const part *p, size_t position)
{
    return position >= p->anchor_offset &&
           verify_from(v, p, p->pivot_op, position - p->anchor_offset);
}

bool verify_at_start(verifier *v, const part *p, size_t position)
{
    return verify_from(v, p, 0, position);
}
