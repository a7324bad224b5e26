/* Records what a sweep finds, in the first pass or in one for the strings that are wanted. */
#include "engine/search/yara/matches.h"

enum {
    MOST_CANDIDATES = 4096, /* Beyond so many stretches, the rest of the file is one. */
    GAP_WORTH_BRIDGING = 4,
    WORK_FOR_A_HIT = 8,
    WORK_TO_ADD_AN_ANCHOR = 100,
    HITS_THAT_PAY_FOR_AN_ANCHOR = 16,
};

bool finder_init(string_finder *f, sweeper *sweeping)
{
    size_t count = sweeping->rules->yara_strings.count;
    f->sweeping = sweeping;
    f->automata = (dfa_cache){sweeping->rules, sweeping->report};
    f->states = calloc(count + 1, sizeof *f->states);
    return f->states && VECTOR_RESERVE(&f->touched, count) && VECTOR_RESERVE(&f->to_sweep, count);
}

void clear_matches(string_finder *f, string_state *state)
{
    f->listed -= state->matches.count;
    VECTOR_FREE(&state->matches);
    VECTOR_FREE(&state->candidates);
    state->next_candidate = 0;
    state->is_sorted = state->is_full = false;
}

void finder_reset(string_finder *f)
{
    while (f->touched.count) {
        string_state *state = &f->states[f->touched.items[--f->touched.count]];
        clear_matches(f, state);
        *state = (string_state){0};
    }
    f->wants.count = f->to_sweep.count = 0;
    f->had_first_pass = false;
    f->failure = NULL;
}

void finder_release(string_finder *f)
{
    finder_reset(f);
    dfa_cache_release(&f->automata);
    free(f->states);
    VECTOR_FREE(&f->touched);
    VECTOR_FREE(&f->wants);
    VECTOR_FREE(&f->to_sweep);
    VECTOR_FREE(&f->window);
    VECTOR_FREE(&f->marks);
}

string_state *state_of(string_finder *f, uint32_t string)
{
    string_state *state = &f->states[string];
    if (state->is_touched)
        return state;
    const yara_string *s = string_at(f, string);
    state->is_touched = true;
    f->touched.items[f->touched.count++] = string;
    if (s->flags & STRING_IN_FIRST_PASS) {
        state->swept_until = UNBOUNDED;
        state->enough = s->flags & STRING_COUNTED ? ENOUGH_AT_FIRST : 1;
    }
    return state;
}

size_t matches_before(const string_state *state, uint64_t offset)
{
    size_t low = 0;
    for (size_t high = state->matches.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (state->matches.items[middle].start < offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool list_match(string_finder *f, string_state *state, string_match added)
{
    size_t count = state->matches.count;
    bool is_last = count == 0 || VECTOR_LAST(&state->matches)->start < added.start;
    size_t at = is_last ? count : matches_before(state, added.start);
    if (at < count && state->matches.items[at].start == added.start) {
        /* Two forms match here, and the narrow one counts. */
        state->matches.items[at].length = MIN(state->matches.items[at].length, added.length);
        return true;
    }
    state->is_full |= count == YARA_MAX_MATCHES || (count && f->listed >= YARA_MAX_MATCHES_IN_ALL);
    if (state->is_full ||
        !findings_check_memory(f->sweeping->report, VECTOR_RESERVE(&state->matches, 1)))
        return false;
    string_match *items = state->matches.items;
    memmove(items + at + 1, items + at, (count - at) * sizeof *items);
    f->sweeping->report->work -= (int64_t)(count - at);
    items[at] = added;
    state->matches.count++;
    f->listed++;
    return true;
}

uint64_t listed_until(string_finder *f, uint32_t string)
{
    const string_state *state = state_of(f, string);
    if (!f->had_first_pass)
        return 0;
    if (state->next_candidate == state->candidates.count)
        return state->swept_until;
    return state->is_sorted ? state->candidates.items[state->next_candidate].least : 0;
}

static bool add_candidates(string_finder *f, string_state *state, range starts)
{
    if (state->candidates.count &&
        starts.least <= VECTOR_LAST(&state->candidates)->most + GAP_WORTH_BRIDGING) {
        range *last = VECTOR_LAST(&state->candidates);
        *last = (range){MIN(last->least, starts.least), MAX(last->most, starts.most)};
        return true;
    }
    return findings_check_memory(f->sweeping->report, VECTOR_PUSH(&state->candidates, starts));
}

static bool note_candidates(string_finder *f, string_state *state, const place *before)
{
    const verifier *v = &f->sweeping->check;
    uint64_t latest = v->pivot - v->starts.nearest;
    uint64_t earliest = latest - (v->starts.width - 1);
    uint64_t nearest = (uint64_t)before->delta;
    if (latest < nearest)
        return true;
    range starts = {earliest - MIN(earliest, nearest + before->range), latest - nearest};
    if (state->candidates.count < MOST_CANDIDATES)
        return add_candidates(f, state, starts);
    /* A later hit may be of another part, which reaches further back. */
    uint64_t furthest = f->sweeping->db->longest_part + YARA_REGEX_REACH;
    add_candidates(f, state,
                   (range){earliest - MIN(earliest, furthest), f->sweeping->in->bytes.size - 1});
    return false;
}

/* No hit that is still to come can be of a match that starts before this. */
static uint64_t horizon_of(const string_finder *f, const yara_string *s)
{
    const sweeper *w = f->sweeping;
    uint64_t longest = 0;
    for (uint32_t i = 0; i < s->part_count; i++)
        longest = MAX(longest, w->rules->parts.items[s->first_part + i].longest);
    return w->check.pivot - MIN(w->check.pivot, longest);
}

/* The signature that holds a string's parts has no condition, and keeps the string's number there.
 */
static uint32_t string_of_part(const sweeper *w, const part *p)
{
    return w->rules->signatures.items[p->signature].condition;
}

bool finder_note_match(string_finder *f, const part *p)
{
    const sweeper *w = f->sweeping;
    uint32_t string = string_of_part(w, p);
    const yara_string *s = string_at(f, string);
    string_state *state = state_of(f, string);
    if (!(s->flags & STRING_EXACT))
        return note_candidates(f, state,
                               &w->rules->places.items[w->rules->patterns.items[p->pattern].place]);

    bool has_room = true;
    uint64_t start;
    for (size_t tried = 0; has_room && next_start(&w->check, &tried, &start);)
        has_room = list_match(f, state, (string_match){start, s->regex ? UNMEASURED : p->longest});
    if (has_room && state->matches.count < state->enough)
        return true;
    state->swept_until = horizon_of(f, s);
    return false;
}

void finder_keep_wants(string_finder *f, size_t from)
{
    for (size_t i = from; i < f->wants.count; i++) {
        string_state *state = state_of(f, f->wants.items[i].string);
        if (state->wanted == 0)
            f->to_sweep.items[f->to_sweep.count++] = f->wants.items[i].string;
        state->wanted = MAX(state->wanted, f->wants.items[i].matches);
    }
    f->wants.count = from;
}

void finder_drop_wants(string_finder *f)
{
    f->wants.count = 0;
    while (f->to_sweep.count)
        f->states[f->to_sweep.items[--f->to_sweep.count]].wanted = 0;
}

/* A sweep for the strings in `to_sweep`. One whose `wanted` has gone back to 0 is done. */
typedef struct {
    string_finder *finder;
    anchor_list anchors;
    matcher *current;
    size_t active;
    size_t needless_hits;
} string_sweep;

static bool build_matcher(string_sweep *pass)
{
    string_finder *f = pass->finder;
    sweeper *w = f->sweeping;
    bool is_listed = true;
    pass->anchors.count = pass->needless_hits = 0;
    for (size_t i = 0; i < f->to_sweep.count; i++) {
        const yara_string *s = string_at(f, f->to_sweep.items[i]);
        uint32_t count = f->states[f->to_sweep.items[i]].wanted ? s->part_count : 0;
        for (uint32_t id = s->first_part; is_listed && id < s->first_part + count; id++)
            is_listed =
                add_anchors_of_part(&pass->anchors, w->rules, &w->rules->parts.items[id], id);
    }
    w->report->work -= WORK_TO_ADD_AN_ANCHOR * (int64_t)pass->anchors.count;
    matcher_free(pass->current);
    pass->current = is_listed ? matcher_new(pass->anchors.items, pass->anchors.count, &w->db->keys,
                                            w->db->gate_kernel)
                              : NULL;
    return findings_check_memory(w->report, pass->current != NULL);
}

static void on_anchor(string_sweep *pass, const part *p, size_t position)
{
    string_finder *f = pass->finder;
    sweeper *w = f->sweeping;
    string_state *state = &f->states[string_of_part(w, p)];
    w->report->work -= WORK_FOR_A_HIT;
    pass->needless_hits += !state->wanted;
    if (state->wanted && verify_hit(w, p, position) && !finder_note_match(f, p)) {
        state->wanted = 0;
        pass->active--;
    }
}

static bool on_anchors(void *user, const anchor_hit *hits, size_t count)
{
    string_sweep *pass = user;
    const sweeper *w = pass->finder->sweeping;
    for (const anchor_hit *hit = hits; hit < hits + count && w->report->work >= 0; hit++) {
        for (const anchor_entry *entry = hit->entry; entry; entry = next_twin(entry))
            on_anchor(pass, &w->rules->parts.items[entry->id], hit->position);
    }
    if (pass->active == 0)
        return false;
    bool pays = pass->needless_hits > HITS_THAT_PAY_FOR_AN_ANCHOR * (pass->anchors.count + 16);
    return !pays || build_matcher(pass);
}

bool finder_sweep(string_finder *f)
{
    if (f->to_sweep.count == 0)
        return false;
    for (size_t i = 0; i < f->to_sweep.count; i++) {
        string_state *state = &f->states[f->to_sweep.items[i]];
        clear_matches(f, state);
        state->enough = state->wanted;
        state->swept_until = UNBOUNDED;
    }
    string_sweep pass = {f, .active = f->to_sweep.count};
    f->sweeping->report->work -= (int64_t)f->sweeping->in->bytes.size;
    bool is_whole = build_matcher(&pass) && sweep(f->sweeping, &pass.current, on_anchors, &pass);
    while (f->to_sweep.count) {
        string_state *state = &f->states[f->to_sweep.items[--f->to_sweep.count]];
        if (!is_whole && state->wanted) {
            clear_matches(f, state);
            state->swept_until = 0;
            state->is_full = true;
        }
        state->wanted = 0;
    }
    matcher_free(pass.current);
    VECTOR_FREE(&pass.anchors);
    return is_whole;
}
