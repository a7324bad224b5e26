#include "engine/search/first_pass.h"

enum { WORK_FOR_A_TRIGGER = 6 };

bool searcher_init(searcher *s, const database *db, findings *report)
{
    const rule_set *rules = &db->compiled.rules;
    s->sweeping.db = db;
    s->sweeping.rules = s->sweeping.check.rules = rules;
    s->sweeping.report = report;
    s->sweeping.check.work = &report->work;
    s->sweeping.matching = calloc(1, sizeof(match_scratch));
    s->is_settled = calloc(rules->signatures.count + 1, 1);
    return s->sweeping.matching && s->is_settled;
}

void searcher_release(searcher *s)
{
    second_pass_release(&s->counting);
    free(s->sweeping.matching);
    VECTOR_FREE(&s->sweeping.window);
    VECTOR_FREE(&s->sweeping.excerpt);
    free(s->is_settled);
    VECTOR_FREE(&s->settled);
    VECTOR_FREE(&s->suspects);
}

static void settle(searcher *s, uint32_t index)
{
    if (findings_check_memory(s->sweeping.report, VECTOR_PUSH(&s->settled, index)))
        s->is_settled[index] = true;
}

static void suspect(searcher *s, uint32_t index)
{
    findings_check_memory(s->sweeping.report, VECTOR_PUSH(&s->suspects, index));
    settle(s, index);
}

/* Whether the signature is still open for this haystack. */
static bool is_of_interest(searcher *s, uint32_t index)
{
    const sweeper *w = &s->sweeping;
    if (s->is_settled[index])
        return false;
    if (signature_applies(w->rules, &w->rules->signatures.items[index], w->in))
        return true;
    settle(s, index);
    return false;
}

/* The part has just been verified. */
static void pull_trigger(searcher *s, const part *p)
{
    sweeper *w = &s->sweeping;
    const signature *owner = &w->rules->signatures.items[p->signature];
    const pattern *of = &w->rules->patterns.items[p->pattern];
    range allowed = ANY_RANGE;
    if (of->place && p == &w->rules->parts.items[of->first_part] &&
        !resolve_place(&w->rules->places.items[of->place], w->in, &allowed))
        return;
    uint64_t start;
    size_t tried = 0;
    do {
        if (!next_start(&w->check, &tried, &start))
            return;
    } while (!range_holds(allowed, start));

    /* To list every occurrence here, each must have one anchor, and no other pattern may wait. */
    bool all = w->report->request.all;
    if (!(owner->flags & SIGNATURE_SIMPLE) || of->part_count > 1 || of->is_helper ||
        (all && (p->slack || owner->pattern_count > 1))) {
        suspect(s, p->signature);
        return;
    }
    bool listed = report_hit(w, owner, start);
    if (listed)
        report_evidence(w, of, start, earliest_end(&w->check));
    if (!listed || !all)
        settle(s, p->signature);
}

/* The matcher overlooks one bit of each byte, so it takes zeros for spaces. */
static bool anchor_differs(const sweeper *w, const part *p, size_t position)
{
    return w->rules->ops.items[p->first_op + p->pivot_op].kind == OP_BYTES &&
           memcmp(w->check.data + position, w->rules->bytes.items + p->anchors, p->anchor_width) !=
               0;
}

static void try_triggers(searcher *s, const anchor_hit *hit)
{
    sweeper *w = &s->sweeping;
    const part *p = NULL;
    bool is_spent = true;
    const anchor_entry *entry = hit->entry;
    do {
        p = &w->rules->parts.items[entry->id];
        w->report->work -= WORK_FOR_A_TRIGGER;
        if (!is_of_interest(s, p->signature) || anchor_differs(w, p, hit->position))
            continue;
        is_spent = false;
        if (verify_hit(w, p, hit->position))
            pull_trigger(s, p);
    } while ((entry = next_twin(entry)));
    if (is_spent)
        matcher_mute(w->matching, w->check.data + hit->position, p->anchor_width);
}

static bool on_trigger_anchors(void *user, const anchor_hit *hits, size_t count)
{
    searcher *s = user;
    for (const anchor_hit *hit = hits; hit < hits + count && s->sweeping.report->work >= 0; hit++)
        try_triggers(s, hit);
    return true;
}

static void try_without_search(searcher *s)
{
    sweeper *w = &s->sweeping;
    for (size_t i = 0; i < w->db->probes.count; i++) {
        const part *p = &w->rules->parts.items[w->db->probes.items[i]];
        if (is_of_interest(s, p->signature) && probe_at_offset(w, p))
            pull_trigger(s, p);
    }
    for (size_t i = 0; i < w->db->unconditional.count; i++) {
        if (is_of_interest(s, w->db->unconditional.items[i]))
            suspect(s, w->db->unconditional.items[i]);
    }
}

static void collect_counters(sweeper *w)
{
    sigsift_counters *total = &w->report->result.counters;
    match_counters *added = &w->matching->counters;
    total->gate_candidates += added->candidates;
    total->rolled += added->rolled;
    total->hash_hits += added->hash_hits;
    total->collisions += added->collisions;
    *added = (match_counters){0};
}

void search_patterns(searcher *s, const haystack *in)
{
    sweeper *w = &s->sweeping;
    const database *db = w->db;
    if (!(db->kinds & KIND_BIT(in->kind)))
        return;
    w->in = in;
    w->report->work =
        MAX(w->report->work, 0) + WORK_FOR_A_BYTE * (int64_t)MIN(in->bytes.size, (uint64_t)1 << 50);

    try_without_search(s);
    matcher *const *with = db->matchers[in->kind] ? &db->matchers[in->kind] : &db->shared_matcher;
    if (sweep(w, with, on_trigger_anchors, s) && s->suspects.count)
        second_pass_run(&s->counting, w, s->suspects.items, s->suspects.count);

    while (s->settled.count)
        s->is_settled[s->settled.items[--s->settled.count]] = false;
    s->suspects.count = 0;
    collect_counters(w);
}
