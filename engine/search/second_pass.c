#include "engine/search/second_pass.h"

#include <assert.h>

#include "engine/search/evaluate.h"
#include "engine/search/number_test.h"

enum {
    WORK_FOR_A_HIT = 8,
    WORK_TO_ADD_AN_ANCHOR = 100,
    HITS_THAT_PAY_FOR_AN_ANCHOR = 8,
    REBUILD_OVERHEAD = 16, /* The fixed cost of building a matcher, counted in anchors. */
    PREFILTER_WIDTH = 8,   /* The prefilter looks for anchors that are at least this wide. */
    PREFILTER_ABOVE_SIZE = GATE_BLOCK / 4, /* For fewer bytes, an extra sweep does not pay. */
};

static void retire(second_pass *c, part_progress *progress)
{
    assert(progress->is_retired || c->active_parts > 0);
    c->active_parts -= !progress->is_retired;
    progress->is_retired = true;
}

/* Returns whether more occurrences are of use. */
static bool count_occurrence(second_pass *c, pattern_count *counted, uint64_t start, uint64_t end)
{
    bool is_first = counted->count == 0;
    if (is_first || start < counted->first_start) {
        counted->first_start = start;
        counted->first_end = end;
    }
    bool is_new_start = is_first || start != counted->last_start;
    if (counted->lists_all && is_new_start) {
        counted->lists_all = report_hit(c->sweeping, counted->owner, start);
        if (counted->lists_all)
            report_evidence(c->sweeping, counted->of->name, start, end);
    }
    counted->last_start = start;
    counted->count++;
    return counted->count < counted->enough || counted->lists_all;
}

static void retire_pattern(second_pass *c, part_progress *last)
{
    for (uint32_t i = 0; i < c->patterns.items[last->pattern].of->part_count; i++)
        retire(c, last - i);
}

/* Returns whether the end is new. */
static bool record_end(second_pass *c, part_ends *ends, part_end end, uint64_t coverage)
{
    findings *report = c->sweeping->report;
    size_t before = ends->queue.capacity;
    add_outcome outcome = part_ends_add(ends, end, coverage, &report->work);
    c->open_matches += ends->queue.capacity - before;
    if (c->open_matches > OPEN_MATCHES_MAX)
        report->work = -1;
    findings_check_memory(report, outcome != END_NO_MEMORY);
    return outcome == END_ADDED;
}

static bool may_start(const second_pass *c, const pattern_count *counted, uint64_t start)
{
    const sweeper *w = c->sweeping;
    return may_start_at(&w->rules->places.items[counted->of->place], w->in, counted->allowed,
                        start);
}

/* A pattern of one part counts once for each start. Two anchors can lead to the same one. */
static void count_starts(second_pass *c, part_progress *progress)
{
    const verifier *v = &c->sweeping->check;
    const part *p = progress->of;
    pattern_count *counted = &c->patterns.items[progress->pattern];
    part_ends_expire(&progress->ends, v->pivot - MIN(v->pivot, v->starts.nearest + p->slack));
    uint64_t start;
    for (size_t tried = 0; !progress->is_retired && next_start(v, &tried, &start);) {
        if (!may_start(c, counted, start))
            continue;
        if (p->slack) {
            bool is_new = record_end(c, &progress->ends, (part_end){start, start}, 0);
            if (!is_new)
                continue;
        }
        if (!count_occurrence(c, counted, start, earliest_end(v)))
            retire(c, progress);
    }
}

/* If the part that was just verified starts or continues a match, finds where that match began. */
static bool find_beginning(second_pass *c, part_progress *progress, bool is_first,
                           uint64_t *beginning)
{
    const part *p = progress->of;
    uint64_t start;
    for (size_t tried = 0; next_start(&c->sweeping->check, &tried, &start);) {
        if (is_first) {
            if (may_start(c, &c->patterns.items[progress->pattern], start)) {
                *beginning = start;
                return true;
            }
        } else if (start >= p->gap_least) {
            range before_gap = {start - MIN(start, p->gap_most), start - p->gap_least};
            if (part_ends_find(&progress[-1].ends, before_gap, beginning))
                return true;
        }
    }
    return false;
}

/* A pattern of several parts counts once for each match of its last part. */
static void extend_chain(second_pass *c, part_progress *progress, bool is_first, bool is_last)
{
    const verifier *v = &c->sweeping->check;
    uint64_t beginning;
    if (!find_beginning(c, progress, is_first, &beginning))
        return;
    if (is_last) {
        if (!count_occurrence(c, &c->patterns.items[progress->pattern], beginning, earliest_end(v)))
            retire_pattern(c, progress);
        return;
    }
    assert(progress[1].pattern == progress->pattern);
    const part *next = progress[1].of;
    uint64_t horizon = saturating_add(next->gap_most, next->longest);
    part_ends_expire(&progress->ends, v->pivot - MIN(v->pivot, horizon));
    uint64_t coverage = saturating_add(next->gap_most - next->gap_least, 1);
    for (size_t i = 0; i < v->ends.width; i++) {
        if (v->ends.live[i])
            record_end(c, &progress->ends, (part_end){earliest_end(v) + i, beginning}, coverage);
    }
    /* Before an unbounded gap only the earliest end matters, and none can be earlier now. */
    if (next->gap_most != UNBOUNDED)
        return;
    if (part_ends_find(&progress->ends, (range){0, v->pivot}, &beginning))
        retire(c, progress);
}

static void on_anchor(second_pass *c, part_progress *progress, size_t position)
{
    sweeper *w = c->sweeping;
    const pattern_count *counted = &c->patterns.items[progress->pattern];
    const part *p = progress->of;
    const part *first = &w->rules->parts.items[counted->of->first_part];
    uint64_t offset = w->check.origin + position;
    /* The sweep has passed the last offset at which this pattern may start. */
    if (p == first && offset > saturating_add(counted->allowed.most, p->longest))
        retire(c, progress);
    c->needless_hits += progress->is_retired;
    if (progress->is_retired)
        return;
    bool needs_earlier_part = p != first && !c->is_prefiltering;
    if (needs_earlier_part && progress[-1].ends.queue.count == 0)
        return;
    if (!verify_hit(w, p, position))
        return;
    if (c->is_prefiltering) {
        progress->is_unseen = false;
        retire(c, progress);
    } else if (counted->of->part_count == 1) {
        count_starts(c, progress);
    } else {
        extend_chain(c, progress, p == first, p == first + counted->of->part_count - 1);
    }
}

static bool list_active_anchors(second_pass *c)
{
    c->anchors.count = 0;
    for (uint32_t i = 0; i < c->parts.count; i++) {
        if (c->parts.items[i].is_retired)
            continue;
        if (!add_anchors_of_part(&c->anchors, c->sweeping->rules, c->parts.items[i].of, i))
            return false;
    }
    return true;
}

static bool build_matcher(second_pass *c)
{
    sweeper *w = c->sweeping;
    bool listed = list_active_anchors(c);
    w->report->work -= WORK_TO_ADD_AN_ANCHOR * (int64_t)c->anchors.count;
    c->needless_hits = 0;
    matcher_free(c->current);
    c->current = NULL;
    if (listed)
        c->current =
            matcher_new(c->anchors.items, c->anchors.count, &w->db->keys, w->db->gate_kernel);
    return findings_check_memory(w->report, c->current != NULL);
}

static bool on_anchors(void *user, const anchor_hit *hits, size_t count)
{
    second_pass *c = user;
    findings *report = c->sweeping->report;
    for (const anchor_hit *hit = hits; hit < hits + count && report->work >= 0; hit++) {
        for (const anchor_entry *entry = hit->entry; entry; entry = next_twin(entry)) {
            report->work -= WORK_FOR_A_HIT;
            on_anchor(c, &c->parts.items[entry->id], hit->position);
        }
    }
    if (c->needless_hits > HITS_THAT_PAY_FOR_AN_ANCHOR * (c->parts.count + REBUILD_OVERHEAD)) {
        if (!build_matcher(c))
            return false;
    }
    return c->active_parts > 0;
}

/* With `all`, a simple signature is reported once for each match of any of its patterns. */
static bool lists_every_match(const sweeper *w, const signature *s)
{
    return w->report->request.all && (s->flags & SIGNATURE_SIMPLE);
}

static bool add_pattern(second_pass *c, const signature *owner, const pattern *p)
{
    sweeper *w = c->sweeping;
    const place *at = &w->rules->places.items[p->place];
    pattern_count added = {.of = p, .owner = owner, .enough = owner->enough};
    bool can_match = resolve_place(at, w->in, &added.allowed);
    added.is_ruled_out = !can_match;
    added.is_pending = can_match && p->part_count == 0;
    added.lists_all = lists_every_match(w, owner) && !p->is_helper;
    if (!VECTOR_PUSH(&c->patterns, added))
        return false;

    if (!can_match)
        return true;

    const part *parts = &w->rules->parts.items[p->first_part];
    if (p->part_count == 1 && place_is_exact(at)) {
        pattern_count *probed = VECTOR_LAST(&c->patterns);
        probed->is_ruled_out = !probe_at_offset(w, parts);
        if (!probed->is_ruled_out)
            count_occurrence(c, probed, w->check.pivot, earliest_end(&w->check));
        return true;
    }
    for (uint32_t i = 0; i < p->part_count; i++) {
        if (!VECTOR_PUSH(&c->parts, (part_progress){.of = &parts[i],
                                                    .pattern = (uint32_t)c->patterns.count - 1}))
            return false;
    }
    return true;
}

/* The evaluation of one candidate's condition. */
typedef struct {
    second_pass *whole;
    pattern_count *patterns;
    pattern_count *running; /* The regex that is being searched for. */
} evaluation;

static bool on_regex_match(void *user, uint64_t start, uint64_t end)
{
    evaluation *e = user;
    return count_occurrence(e->whole, e->running, start, end);
}

static void test_number(evaluation *e, pattern_count *counted)
{
    sweeper *w = e->whole->sweeping;
    const node *after = &w->rules->nodes.items[counted->of->guard];
    uint64_t last_start = 0;
    for (uint32_t i = 0; i < after->span; i++)
        last_start = MAX(last_start, e->patterns[after->value + i].last_start);
    number_test test;
    memcpy(&test, w->rules->bytes.items + counted->of->regex, sizeof test);
    uint64_t start = last_start + (uint64_t)test.distance;
    if (number_passes(&test, &w->in->bytes, start, w->report))
        count_occurrence(e->whole, counted, start, start + test.length);
}

/* A regex is run here, when its count is first asked for, and only if its guard holds. */
static uint64_t count_of(void *user, uint32_t index)
{
    evaluation *e = user;
    sweeper *w = e->whole->sweeping;
    pattern_count *counted = &e->patterns[index];
    if (!counted->is_pending)
        return counted->count;
    counted->is_pending = false;
    uint32_t guard = counted->of->guard;
    if (guard && !condition_holds(&(evaluator){w->rules, count_of, e}, guard))
        return counted->count;
    if (counted->of->is_number_test) {
        test_number(e, counted);
        return counted->count;
    }
    e->running = counted;
    regex_search(&e->whole->regexes, w, counted->owner, counted->of, counted->allowed,
                 on_regex_match, e);
    return counted->count;
}

static bool is_evidence(const pattern_count *p)
{
    return p->count && !p->of->is_helper;
}

static void evaluate_candidate(second_pass *c, const signature *s, pattern_count *patterns)
{
    sweeper *w = c->sweeping;
    evaluation e = {c, patterns, NULL};
    if (lists_every_match(w, s)) {
        for (uint32_t i = 0; i < s->pattern_count; i++)
            count_of(&e, i); /* Lists each occurrence. */
        return;
    }
    /* A regex that was cut short has too low a count, which `not` could turn into a hit. */
    uint64_t failures = regex_failures(c->regexes);
    if (!condition_holds(&(evaluator){w->rules, count_of, &e}, s->condition))
        return;
    if (regex_failures(c->regexes) != failures)
        return;
    uint64_t offset = UNBOUNDED;
    for (const pattern_count *p = patterns; p < patterns + s->pattern_count; p++) {
        if (is_evidence(p))
            offset = MIN(offset, p->first_start);
    }
    if (!report_hit(w, s, offset == UNBOUNDED ? 0 : offset))
        return;
    for (const pattern_count *p = patterns; p < patterns + s->pattern_count; p++) {
        if (is_evidence(p))
            report_evidence(w, p->of->name, p->first_start, p->first_end);
    }
}

static uint64_t may_match(void *user, uint32_t index)
{
    const evaluation *e = user;
    return !e->patterns[index].is_ruled_out;
}

/* Drops each candidate whose condition is false even if all that is not yet ruled out matches. */
static void eliminate_candidates(second_pass *c)
{
    for (size_t i = 0; i < c->parts.count; i++)
        c->patterns.items[c->parts.items[i].pattern].is_ruled_out |= c->parts.items[i].is_unseen;
    for (size_t first = 0; first < c->patterns.count;
         first += c->patterns.items[first].owner->pattern_count) {
        pattern_count *patterns = &c->patterns.items[first];
        const signature *s = patterns->owner;
        const evaluator optimistic = {c->sweeping->rules, may_match,
                                      &(evaluation){c, patterns, NULL}};
        for (pattern_count *p = patterns; p < patterns + s->pattern_count; p++) {
            if (p->of->guard)
                p->is_ruled_out |= !condition_may_hold(&optimistic, p->of->guard);
        }
        patterns->is_eliminated = !condition_may_hold(&optimistic, s->condition);
        if (!patterns->is_eliminated)
            continue;
        for (uint32_t i = 0; i < s->pattern_count; i++)
            patterns[i].is_ruled_out = true;
    }
}

/* Activates the parts that still matter and have anchors at least this wide. Returns how many. */
static size_t activate(second_pass *c, unsigned least_width)
{
    c->active_parts = 0;
    for (size_t i = 0; i < c->parts.count; i++) {
        part_progress *p = &c->parts.items[i];
        p->is_retired =
            c->patterns.items[p->pattern].is_ruled_out || p->of->anchor_width < least_width;
        p->is_unseen = c->is_prefiltering && !p->is_retired;
        c->active_parts += !p->is_retired;
    }
    return c->active_parts;
}

static bool search_active_parts(second_pass *c)
{
    if (c->active_parts == 0)
        return true;
    if (!build_matcher(c))
        return false;
    return sweep(c->sweeping, &c->current, on_anchors, c);
}

/* Looks for the long parts alone, and drops the candidates that need one which is not there. */
static bool prefilter(second_pass *c)
{
    size_t all_parts = activate(c, 0);
    c->is_prefiltering = true;
    bool has_short_parts = activate(c, PREFILTER_WIDTH) < all_parts;
    bool completed = true;
    if (has_short_parts) {
        completed = search_active_parts(c);
        eliminate_candidates(c);
    }
    c->is_prefiltering = false;
    return completed;
}

static bool count_matches(second_pass *c)
{
    eliminate_candidates(c);
    if (c->sweeping->in->bytes.size > PREFILTER_ABOVE_SIZE) {
        if (!prefilter(c))
            return false;
    }
    activate(c, 0);
    return search_active_parts(c);
}

static void reset(second_pass *c)
{
    for (size_t i = 0; i < c->parts.count; i++)
        VECTOR_FREE(&c->parts.items[i].ends.queue);
    matcher_free(c->current);
    c->current = NULL;
    c->patterns.count = c->parts.count = c->active_parts = c->open_matches = 0;
}

static bool add_candidates(second_pass *c, const uint32_t *candidates, size_t count)
{
    const rule_set *rules = c->sweeping->rules;
    for (size_t i = 0; i < count; i++) {
        const signature *s = &rules->signatures.items[candidates[i]];
        for (uint32_t k = 0; k < s->pattern_count; k++) {
            if (!add_pattern(c, s, &rules->patterns.items[s->first_pattern + k]))
                return false;
        }
    }
    return true;
}

static void evaluate_candidates(second_pass *c)
{
    size_t first = 0;
    while (first < c->patterns.count && !c->sweeping->report->stopped) {
        pattern_count *patterns = &c->patterns.items[first];
        if (!patterns->is_eliminated)
            evaluate_candidate(c, patterns->owner, patterns);
        first += patterns->owner->pattern_count;
    }
}

void second_pass_run(second_pass *c, sweeper *sweeping, const uint32_t *candidates, size_t count)
{
    assert(c->patterns.count == 0);
    assert(c->parts.count == 0);
    c->sweeping = sweeping;
    if (findings_check_memory(sweeping->report, add_candidates(c, candidates, count))) {
        if (count_matches(c))
            evaluate_candidates(c);
    }
    reset(c);
}

void second_pass_release(second_pass *c)
{
    VECTOR_FREE(&c->patterns);
    VECTOR_FREE(&c->parts);
    VECTOR_FREE(&c->anchors);
    regex_runner_free(c->regexes);
}
