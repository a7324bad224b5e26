#include "engine/search/second_pass.h"

#include "engine/search/evaluate.h"

enum {
    WORK_FOR_A_HIT = 8,
    WORK_TO_ADD_AN_ANCHOR = 100,
    HITS_THAT_PAY_FOR_AN_ANCHOR = 8,
    SURVEYED_WIDTH = 8
};

static void retire(second_pass *c, part_progress *progress)
{
    c->active_parts -= !progress->is_retired;
    progress->is_retired = true;
}

/* Returns whether more occurrences are of use. */
static bool count_occurrence(second_pass *c, pattern_count *counted, uint64_t start, uint64_t end)
{
    if (counted->count == 0 || start < counted->first_start) {
        counted->first_start = start;
        counted->first_end = end;
    }
    if (counted->lists_all && (counted->count == 0 || start != counted->last_start)) {
        counted->lists_all = report_hit(c->sweeping, counted->owner, start);
        if (counted->lists_all)
            report_evidence(c->sweeping, counted->of, start, end);
    }
    counted->last_start = start;
    return ++counted->count < counted->enough || counted->lists_all;
}

static void retire_pattern(second_pass *c, part_progress *last)
{
    for (uint32_t i = 0; i < c->patterns.items[last->pattern].of->part_count; i++)
        retire(c, last - i);
}

/* Returns whether the mark is new. */
static bool leave_mark(second_pass *c, part_ends *marks, part_end mark, uint64_t coverage)
{
    findings *report = c->sweeping->report;
    size_t before = marks->marks.capacity;
    add_outcome outcome = part_ends_add(marks, mark, coverage, &report->work);
    c->open_matches += marks->marks.capacity - before;
    if (c->open_matches > OPEN_MATCHES_MAX)
        report->work = -1;
    findings_check_memory(report, outcome != END_NO_MEMORY);
    return outcome == END_ADDED;
}

/* A pattern of one part counts once for each start. Two anchors can lead to the same one. */
static void count_starts(second_pass *c, part_progress *progress)
{
    const verifier *v = &c->sweeping->check;
    const part *p = progress->of;
    pattern_count *counted = &c->patterns.items[progress->pattern];
    part_ends_expire(&progress->marks, v->pivot - MIN(v->pivot, v->starts.nearest + p->slack));
    uint64_t start;
    for (size_t tried = 0; !progress->is_retired && next_start(v, &tried, &start);) {
        if (range_holds(counted->allowed, start) &&
            (!p->slack || leave_mark(c, &progress->marks, (part_end){start, start}, 0)) &&
            !count_occurrence(c, counted, start, earliest_end(v)))
            retire(c, progress);
    }
}

/* Where the pattern began, if the part that was just verified continues it. */
static bool find_beginning(second_pass *c, part_progress *progress, bool is_first,
                           uint64_t *beginning)
{
    const part *p = progress->of;
    uint64_t start;
    for (size_t tried = 0; next_start(&c->sweeping->check, &tried, &start);) {
        if (is_first && range_holds(c->patterns.items[progress->pattern].allowed, start)) {
            *beginning = start;
            return true;
        }
        if (!is_first && start >= p->gap_least &&
            part_ends_find(&progress[-1].marks,
                           (range){start - MIN(start, p->gap_most), start - p->gap_least},
                           beginning))
            return true;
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
    const part *next = progress[1].of;
    uint64_t horizon = saturating_add(next->gap_most, next->longest);
    part_ends_expire(&progress->marks, v->pivot - MIN(v->pivot, horizon));
    uint64_t coverage = saturating_add(next->gap_most - next->gap_least, 1);
    for (size_t i = 0; i < v->ends.width; i++) {
        if (v->ends.live[i])
            leave_mark(c, &progress->marks, (part_end){earliest_end(v) + i, beginning}, coverage);
    }
    /* Before an unbounded gap only the earliest end matters, and none can be earlier now. */
    if (next->gap_most == UNBOUNDED &&
        part_ends_find(&progress->marks, (range){0, v->pivot}, &beginning))
        retire(c, progress);
}

static void on_anchor(second_pass *c, part_progress *progress, size_t position)
{
    sweeper *w = c->sweeping;
    const pattern_count *counted = &c->patterns.items[progress->pattern];
    const part *p = progress->of;
    const part *first = &w->rules->parts.items[counted->of->first_part];
    uint64_t offset = w->check.origin + position;
    if (p == first && offset > saturating_add(counted->allowed.most, p->longest))
        retire(c, progress);
    c->needless_hits += progress->is_retired;
    bool can_follow = p == first || c->is_surveying || progress[-1].marks.marks.count > 0;
    if (progress->is_retired || !can_follow || !verify_hit(w, p, position))
        return;
    if (c->is_surveying) {
        progress->is_sought = false;
        retire(c, progress);
    } else if (counted->of->part_count == 1) {
        count_starts(c, progress);
    } else {
        extend_chain(c, progress, p == first, p == first + counted->of->part_count - 1);
    }
}

static bool build_matcher(second_pass *c)
{
    sweeper *w = c->sweeping;
    bool listed = true;
    c->anchors.count = c->needless_hits = 0;
    for (uint32_t i = 0; listed && i < c->parts.count; i++) {
        if (!c->parts.items[i].is_retired)
            listed = add_anchors_of_part(&c->anchors, w->rules, c->parts.items[i].of, i);
    }
    w->report->work -= WORK_TO_ADD_AN_ANCHOR * (int64_t)c->anchors.count;
    matcher_free(c->current);
    c->current =
        listed ? matcher_new(c->anchors.items, c->anchors.count, &w->db->keys, w->db->gate_kernel)
               : NULL;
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
    if (c->needless_hits > HITS_THAT_PAY_FOR_AN_ANCHOR * (c->parts.count + 16))
        return build_matcher(c) && c->active_parts;
    return c->active_parts > 0;
}

static bool enrol_pattern(second_pass *c, const signature *owner, const pattern *p)
{
    sweeper *w = c->sweeping;
    const place *at = &w->rules->places.items[p->place];
    pattern_count added = {.of = p, .owner = owner, .enough = owner->enough};
    bool can_match = resolve_place(at, w->in, &added.allowed);
    added.is_ruled_out = !can_match;
    added.is_pending = can_match && p->part_count == 0;
    added.lists_all = w->report->request.all && (owner->flags & SIGNATURE_SIMPLE) && !p->is_helper;
    if (!VECTOR_PUSH(&c->patterns, added))
        return false;

    const part *parts = &w->rules->parts.items[p->first_part];
    if (can_match && p->part_count == 1 && place_is_exact(at)) {
        pattern_count *probed = VECTOR_LAST(&c->patterns);
        probed->is_ruled_out = !probe_at_offset(w, parts);
        if (!probed->is_ruled_out)
            count_occurrence(c, probed, w->check.pivot, earliest_end(&w->check));
        return true;
    }
    for (uint32_t i = 0; can_match && i < p->part_count; i++) {
        if (!VECTOR_PUSH(&c->parts, (part_progress){.of = &parts[i],
                                                    .pattern = (uint32_t)c->patterns.count - 1}))
            return false;
    }
    return true;
}

/* One signature's share of the second pass. */
typedef struct {
    second_pass *whole;
    pattern_count *patterns;
    pattern_count *running;
} trial;

static bool on_regex_match(void *user, uint64_t start, uint64_t end)
{
    trial *t = user;
    return count_occurrence(t->whole, t->running, start, end);
}

static uint64_t count_of(void *user, uint32_t index)
{
    trial *t = user;
    sweeper *w = t->whole->sweeping;
    pattern_count *counted = &t->patterns[index];
    if (!counted->is_pending)
        return counted->count;
    counted->is_pending = false;
    if (!counted->of->guard ||
        condition_holds(&(evaluator){w->rules, count_of, t}, counted->of->guard)) {
        t->running = counted;
        regex_search(&t->whole->regexes, w, counted->owner, counted->of, counted->allowed,
                     on_regex_match, t);
    }
    return counted->count;
}

static void judge(second_pass *c, const signature *s, pattern_count *patterns)
{
    sweeper *w = c->sweeping;
    trial t = {c, patterns, NULL};
    if (w->report->request.all && (s->flags & SIGNATURE_SIMPLE)) {
        for (uint32_t i = 0; i < s->pattern_count; i++)
            count_of(&t, i); /* Lists each occurrence. */
        return;
    }
    /* A regex that was cut short has too low a count, which `not` could turn into a hit. */
    uint64_t failures = regex_failures(c->regexes);
    if (!condition_holds(&(evaluator){w->rules, count_of, &t}, s->condition) ||
        regex_failures(c->regexes) != failures)
        return;
    uint64_t offset = UNBOUNDED;
    for (const pattern_count *p = patterns; p < patterns + s->pattern_count; p++) {
        if (p->count && !p->of->is_helper)
            offset = MIN(offset, p->first_start);
    }
    if (!report_hit(w, s, offset == UNBOUNDED ? 0 : offset))
        return;
    for (const pattern_count *p = patterns; p < patterns + s->pattern_count; p++) {
        if (p->count && !p->of->is_helper)
            report_evidence(w, p->of, p->first_start, p->first_end);
    }
}

static uint64_t may_match(void *user, uint32_t index)
{
    const trial *t = user;
    return !t->patterns[index].is_ruled_out;
}

static void clear_suspects(second_pass *c)
{
    for (size_t i = 0; i < c->parts.count; i++)
        c->patterns.items[c->parts.items[i].pattern].is_ruled_out |= c->parts.items[i].is_sought;
    for (size_t first = 0; first < c->patterns.count;
         first += c->patterns.items[first].owner->pattern_count) {
        pattern_count *patterns = &c->patterns.items[first];
        const signature *s = patterns->owner;
        const evaluator hopeful = {c->sweeping->rules, may_match, &(trial){c, patterns, NULL}};
        for (pattern_count *p = patterns; p < patterns + s->pattern_count; p++)
            p->is_ruled_out |= p->of->guard && !condition_may_hold(&hopeful, p->of->guard);
        patterns->is_cleared = !condition_may_hold(&hopeful, s->condition);
        for (uint32_t i = 0; patterns->is_cleared && i < s->pattern_count; i++)
            patterns[i].is_ruled_out = true;
    }
}

/* Puts the parts that still matter to work, if their anchors are this wide. Returns how many. */
static size_t activate(second_pass *c, unsigned least_width)
{
    c->active_parts = 0;
    for (size_t i = 0; i < c->parts.count; i++) {
        part_progress *p = &c->parts.items[i];
        p->is_retired =
            c->patterns.items[p->pattern].is_ruled_out || p->of->anchor_width < least_width;
        p->is_sought = c->is_surveying && !p->is_retired;
        c->active_parts += !p->is_retired;
    }
    return c->active_parts;
}

static bool search_active_parts(second_pass *c)
{
    return c->active_parts == 0 ||
           (build_matcher(c) && sweep(c->sweeping, &c->current, on_anchors, c));
}

static bool count_matches(second_pass *c)
{
    clear_suspects(c);
    size_t all = activate(c, 0);
    c->is_surveying = true;
    bool is_worth_it =
        c->sweeping->in->bytes.size > GATE_BLOCK / 4 && activate(c, SURVEYED_WIDTH) < all;
    bool surveyed = !is_worth_it || search_active_parts(c);
    c->is_surveying = false;
    if (is_worth_it)
        clear_suspects(c);
    activate(c, 0);
    return surveyed && search_active_parts(c);
}

static void reset(second_pass *c)
{
    for (size_t i = 0; i < c->parts.count; i++)
        VECTOR_FREE(&c->parts.items[i].marks.marks);
    matcher_free(c->current);
    c->current = NULL;
    c->patterns.count = c->parts.count = c->active_parts = c->open_matches = 0;
}

void second_pass_run(second_pass *c, sweeper *sweeping, const uint32_t *suspects, size_t count)
{
    const rule_set *rules = sweeping->rules;
    c->sweeping = sweeping;
    bool enrolled = true;
    for (size_t i = 0; i < count; i++) {
        const signature *s = &rules->signatures.items[suspects[i]];
        for (uint32_t k = 0; enrolled && k < s->pattern_count; k++)
            enrolled = enrol_pattern(c, s, &rules->patterns.items[s->first_pattern + k]);
    }
    bool counted = findings_check_memory(sweeping->report, enrolled) && count_matches(c);

    pattern_count *next = c->patterns.items;
    for (size_t i = 0; counted && !sweeping->report->stopped && i < count; i++) {
        const signature *s = &rules->signatures.items[suspects[i]];
        if (!next->is_cleared)
            judge(c, s, next);
        next += s->pattern_count;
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
