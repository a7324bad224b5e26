#include "engine/search/sweep.h"

#include <assert.h>

#include "engine/search/repetition.h"

enum {
    EDGE_BYTES = 2,              /* A word boundary looks this far beyond a match. */
    MANY_HITS = GATE_BLOCK / 64, /* This many false hits in a block suggest repeating bytes. */
};

bool load_window(sweeper *s, uint64_t from, uint64_t to, size_t margin)
{
    const blob *bytes = &s->in->bytes;
    verifier *v = &s->check;
    v->origin = from - MIN(from, margin);
    v->size = MIN(to + margin, bytes->size) - v->origin;
    v->data = blob_read(bytes, v->origin, v->size, &s->window, s->report);
    return v->data != NULL;
}

typedef struct {
    matcher *const *with;
    hits_fn *on_hits;
    void *user;
    repetition repeating;
    bool is_finished;
} pass;

static bool sweep_window(sweeper *s, pass *p, size_t from, size_t to)
{
    const verifier *v = &s->check;
    const uint64_t *verified = &s->report->result.counters.verified_hits;
    while (!p->is_finished) {
        if (p->repeating.period)
            from = skip_repetition(p->repeating, v->data, v->size, from, to);
        assert(from <= to);
        if (from == to)
            break;
        size_t start = from;
        uint64_t verified_before = *verified;
        uint64_t muted_before = s->matching->counters.muted;
        s->longest_tried = 0;
        size_t count = matcher_next_block(*p->with, s->matching, v->data, v->size, &from, to);
        if (count)
            p->is_finished = !p->on_hits(p->user, s->matching->hits, count);
        if (!findings_have_work(s->report, GATE_BLOCK))
            return false;
        count += s->matching->counters.muted - muted_before;
        bool has_many_false_hits = count >= MANY_HITS && *verified == verified_before;
        p->repeating = (repetition){.reach = s->longest_tried + WINDOW_MAX_WIDTH + EDGE_BYTES};
        if (has_many_false_hits && from - start >= LONGEST_PERIOD)
            p->repeating.period = find_period(v->data, from);
    }
    return findings_go_on(s->report, p->repeating.period ? BLOB_CHUNK : 0);
}

bool sweep(sweeper *s, matcher *const *with, hits_fn *on_hits, void *user)
{
    const blob *bytes = &s->in->bytes;
    size_t margin = s->db->longest_part + LONGEST_PERIOD + GATE_OVERREAD + GATE_STEP;
    uint64_t stretch =
        bytes->memory ? bytes->size : round_up(MAX(BLOB_CHUNK, 4 * margin), GATE_BLOCK);
    pass p = {with, on_hits, user};
    matcher_unmute(s->matching);
    for (uint64_t start = 0; start < bytes->size && !p.is_finished; start += stretch) {
        uint64_t end = MIN(start + stretch, bytes->size);
        if (!load_window(s, start, end, margin))
            return false;
        if (!sweep_window(s, &p, start - s->check.origin, end - s->check.origin))
            return false;
    }
    return true;
}

static bool count_if_verified(sweeper *s, bool matched)
{
    s->report->result.counters.verified_hits += matched;
    return matched;
}

bool probe_at_offset(sweeper *s, const part *p)
{
    const pattern *of = &s->rules->patterns.items[p->pattern];
    range starts;
    if (!resolve_place(&s->rules->places.items[of->place], s->in, &starts))
        return false;
    if (!load_window(s, starts.least, starts.least + p->longest, EDGE_BYTES))
        return false;
    return count_if_verified(s, verify_at_start(&s->check, p, starts.least - s->check.origin));
}

bool verify_hit(sweeper *s, const part *p, size_t position)
{
    s->longest_tried = MAX(s->longest_tried, p->longest);
    return count_if_verified(s, verify_at_anchor(&s->check, p, position));
}

bool next_start(const verifier *v, size_t *tried, uint64_t *start)
{
    while (*tried < v->starts.width) {
        size_t i = v->starts.width - ++*tried;
        if (v->starts.live[i]) {
            *start = v->pivot - v->starts.nearest - i;
            return true;
        }
    }
    return false;
}

bool report_hit(sweeper *s, const signature *matched, uint64_t offset)
{
    s->further_kinds |= matched->further_kinds;
    if (matched->flags & SIGNATURE_SILENT)
        return false;
    sigsift_hit hit = {
        .signature = rule_text(s->rules, matched->name),
        .offset = offset,
        .view = s->in->view,
        .description = rule_text(s->rules, matched->description),
        .source = source_name(s->rules, matched->source),
        .line = matched->line,
    };
    return findings_add(s->report, hit);
}

void report_evidence(sweeper *s, uint32_t name, uint64_t offset, uint64_t end)
{
    enum { ROW = 16 };
    if (!s->report->request.explain)
        return;
    sigsift_evidence found = {
        .pattern = rule_text(s->rules, name), .offset = offset, .length = end - offset};
    found.context_offset = (offset - MIN(offset, ROW)) / ROW * ROW;
    uint64_t context_end = MIN(round_up(end + ROW, ROW), s->in->bytes.size);
    found.context_size = MIN(context_end - found.context_offset, sizeof found.context);
    const uint8_t *context =
        blob_read(&s->in->bytes, found.context_offset, found.context_size, &s->excerpt, s->report);
    if (!context)
        return;
    memcpy(found.context, context, found.context_size);
    findings_add_evidence(s->report, &found);
}
