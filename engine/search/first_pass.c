#include "engine/search/first_pass.h"

enum { WORK_FOR_A_TRIGGER = 6 };

static void turn_to_shard(searcher *s, size_t shard)
{
    s->shard = shard;
    s->sweeping.rules = s->sweeping.check.rules = &s->sweeping.db->shards[shard].rules;
}

/* Turns to the part's shard. */
static const part *part_of(searcher *s, rule_id id)
{
    turn_to_shard(s, shard_of_id(id));
    return &s->sweeping.rules->parts.items[index_of_id(id)];
}

/* Among those of all the shards. */
static size_t number_of_signature(const searcher *s, uint32_t index)
{
    return s->sweeping.db->signatures_before[s->shard] + index;
}

bool searcher_init(searcher *s, const database *db, findings *report)
{
    s->sweeping.db = db;
    turn_to_shard(s, 0);
    s->sweeping.report = report;
    s->sweeping.check.work = &report->work;
    s->sweeping.matching = calloc(1, sizeof(match_scratch));
    s->is_done = calloc(db->signatures_before[db->shard_count] + 1, 1);
    return s->sweeping.matching && s->is_done;
}

void searcher_release(searcher *s)
{
    second_pass_release(&s->counting);
    free(s->sweeping.matching);
    VECTOR_FREE(&s->sweeping.window);
    VECTOR_FREE(&s->sweeping.excerpt);
    free(s->is_done);
    VECTOR_FREE(&s->done);
    VECTOR_FREE(&s->candidates);
    VECTOR_FREE(&s->candidates_of_shard);
}

static void stop_looking_for(searcher *s, uint32_t index)
{
    if (findings_check_memory(s->sweeping.report,
                              VECTOR_PUSH(&s->done, number_of_signature(s, index))))
        s->is_done[*VECTOR_LAST(&s->done)] = true;
}

static void add_candidate(searcher *s, uint32_t index)
{
    findings_check_memory(s->sweeping.report,
                          VECTOR_PUSH(&s->candidates, make_id(s->shard, index)));
    stop_looking_for(s, index);
}

/* Whether the signature applies to this haystack and still waits for a trigger. */
static bool is_of_interest(searcher *s, uint32_t index)
{
    const sweeper *w = &s->sweeping;
    if (s->is_done[number_of_signature(s, index)])
        return false;
    if (signature_applies(w->rules, &w->rules->signatures.items[index], w->in))
        return true;
    stop_looking_for(s, index);
    return false;
}

/* Finds the earliest start of the last match that is at this place. */
static bool first_start_at(const sweeper *w, const place *at, uint64_t *start)
{
    range allowed = ANY_RANGE;
    if (at->origin != FROM_ANYWHERE && !resolve_place(at, w->in, &allowed))
        return false;
    for (size_t tried = 0; next_start(&w->check, &tried, start);) {
        if (may_start_at(at, w->in, allowed, *start))
            return true;
    }
    return false;
}

/* Whether a match of this part is a hit of its signature, with no need for the second pass. */
static bool decides_alone(const signature *owner, const pattern *of, const part *p, bool list_all)
{
    if (!(owner->flags & SIGNATURE_SIMPLE))
        return false;
    if (of->part_count > 1 || of->is_helper)
        return false;
    if (!list_all)
        return true;
    /* To list every occurrence here, each must have one anchor hit, and all must be this part's. */
    return p->slack == 0 && owner->pattern_count <= 1;
}

/* Reports the signature or makes it a candidate. The verifier holds the part's match. */
static void on_trigger_match(searcher *s, const part *p)
{
    sweeper *w = &s->sweeping;
    const signature *owner = &w->rules->signatures.items[p->signature];
    if (owner->flags & SIGNATURE_YARA_STRING) {
        if (!finder_note_match(s->yara_strings, p))
            stop_looking_for(s, p->signature);
        return;
    }
    const pattern *of = &w->rules->patterns.items[p->pattern];
    bool is_first_part = p == &w->rules->parts.items[of->first_part];
    uint64_t start;
    if (!first_start_at(w, &w->rules->places.items[is_first_part ? of->place : 0], &start))
        return;

    bool all = w->report->request.all;
    if (!decides_alone(owner, of, p, all)) {
        add_candidate(s, p->signature);
        return;
    }
    bool listed = report_hit(w, owner, start);
    if (listed)
        report_evidence(w, of->name, start, earliest_end(&w->check));
    if (!listed || !all)
        stop_looking_for(s, p->signature);
}

/* The matcher ignores the case bit of each byte, so it also confuses zeros with spaces. */
static bool anchor_differs(const sweeper *w, const part *p, size_t position)
{
    if (w->rules->ops.items[p->first_op + p->pivot_op].kind != OP_BYTES)
        return false;
    const uint8_t *wanted = w->rules->bytes.items + p->anchors;
    return memcmp(w->check.data + position, wanted, p->anchor_width) != 0;
}

/* Verifies every part that has this anchor. If none of them wants these bytes, mutes them. */
static void try_triggers(searcher *s, const anchor_hit *hit)
{
    sweeper *w = &s->sweeping;
    const part *p = NULL;
    bool is_unwanted = true;
    const anchor_entry *entry = hit->entry;
    do {
        p = part_of(s, entry->id);
        w->report->work -= WORK_FOR_A_TRIGGER;
        if (!is_of_interest(s, p->signature) || anchor_differs(w, p, hit->position))
            continue;
        is_unwanted = false;
        if (verify_hit(w, p, hit->position))
            on_trigger_match(s, p);
    } while ((entry = next_twin(entry)));
    if (is_unwanted)
        matcher_mute(w->matching, w->check.data + hit->position, p->anchor_width);
}

static bool on_trigger_anchors(void *user, const anchor_hit *hits, size_t count)
{
    searcher *s = user;
    for (const anchor_hit *hit = hits; hit < hits + count && s->sweeping.report->work >= 0; hit++)
        try_triggers(s, hit);
    return true;
}

static void try_probes_that_need(searcher *s, uint8_t first_byte)
{
    sweeper *w = &s->sweeping;
    const offset_probe *probes = w->db->probes[w->in->kind].items;
    size_t count = w->db->probes[w->in->kind].count;
    size_t i = 0;
    for (size_t high = count; i < high;) {
        size_t middle = (i + high) / 2;
        if (probes[middle].first_byte < first_byte)
            i = middle + 1;
        else
            high = middle;
    }
    for (; i < count && probes[i].first_byte == first_byte; i++) {
        const part *p = part_of(s, probes[i].part);
        if (is_of_interest(s, p->signature) && probe_at_offset(w, p))
            on_trigger_match(s, p);
    }
}

/* Handles the signatures that are not in the matcher: fixed offsets, and those with no trigger. */
static void try_without_search(searcher *s)
{
    sweeper *w = &s->sweeping;
    if (w->db->probes[w->in->kind].count && w->in->bytes.size && load_window(w, 0, 1, 0)) {
        try_probes_that_need(s, w->check.data[0] | FOLD_BYTE);
        try_probes_that_need(s, 0);
    }
    for (size_t i = 0; i < w->db->unconditional.count; i++) {
        rule_id id = w->db->unconditional.items[i];
        turn_to_shard(s, shard_of_id(id));
        if (is_of_interest(s, index_of_id(id)))
            add_candidate(s, index_of_id(id));
    }
}

static void run_second_passes(searcher *s)
{
    sweeper *w = &s->sweeping;
    if (!findings_check_memory(w->report,
                               VECTOR_RESERVE(&s->candidates_of_shard, s->candidates.count)))
        return;
    for (size_t shard = 0; shard < w->db->shard_count && !w->report->stopped; shard++) {
        size_t count = 0;
        for (size_t i = 0; i < s->candidates.count; i++) {
            if (shard_of_id(s->candidates.items[i]) == shard)
                s->candidates_of_shard.items[count++] = index_of_id(s->candidates.items[i]);
        }
        turn_to_shard(s, shard);
        if (count)
            second_pass_run(&s->counting, w, s->candidates_of_shard.items, count);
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

bool search_patterns(searcher *s, const haystack *in)
{
    sweeper *w = &s->sweeping;
    const database *db = w->db;
    if (!(db->kinds & KIND_BIT(in->kind)))
        return true;
    w->in = in;
    const uint64_t largest_counted_size = (uint64_t)1 << 50; /* The budget must not overflow. */
    w->report->work = MAX(w->report->work, 0) +
                      WORK_FOR_A_BYTE * (int64_t)MIN(in->bytes.size, largest_counted_size);

    try_without_search(s);
    matcher *const *with = db->matchers[in->kind] ? &db->matchers[in->kind] : &db->shared_matcher;
    bool swept = sweep(w, with, on_trigger_anchors, s);
    if (swept && s->candidates.count)
        run_second_passes(s);
    turn_to_shard(s, 0);

    while (s->done.count)
        s->is_done[s->done.items[--s->done.count]] = false;
    s->candidates.count = 0;
    collect_counters(w);
    return swept;
}
