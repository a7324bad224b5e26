/* Answers the questions of conditions. */
#include "engine/search/yara/matches.h"

enum {
    SHORT_STRETCH = 2048, /* Tries of a part that are cheaper than asking for a sweep. */
    ALL_MATCHES = YARA_MAX_MATCHES + 1,
};

/* A question is answered once the list has so many matches, or has all that start before `until`.
 */
typedef struct {
    uint64_t matches;
    uint64_t until;
} need;

static bool is_met(string_finder *f, uint32_t string, need asked)
{
    return state_of(f, string)->matches.count >= asked.matches ||
           listed_until(f, string) >= asked.until;
}

static int by_least(const void *a, const void *b)
{
    const range *first = a;
    const range *second = b;
    return COMPARE(first->least, second->least);
}

static void sort_candidates(string_state *state)
{
    VECTOR_SORT(&state->candidates, by_least);
    range *items = state->candidates.items;
    size_t kept = 0;
    for (size_t i = 0; i < state->candidates.count; i++) {
        if (kept && items[i].least <= items[kept - 1].most)
            items[kept - 1].most = MAX(items[kept - 1].most, items[i].most);
        else
            items[kept++] = items[i];
    }
    state->candidates.count = kept;
    state->is_sorted = true;
}

typedef struct {
    string_finder *finder;
    string_state *state;
    uint64_t enough;
    bool has_stopped;
} confirmation;

static bool on_confirmed(void *user, string_match found)
{
    confirmation *c = user;
    bool is_listed = list_match(c->finder, c->state, found);
    c->state->candidates.items[c->state->next_candidate].least = found.start + is_listed;
    c->has_stopped = !is_listed || c->state->matches.count >= c->enough;
    return !c->has_stopped;
}

static void confirm_candidates(string_finder *f, uint32_t string, need asked)
{
    string_state *state = state_of(f, string);
    if (!state->is_sorted)
        sort_candidates(state);
    while (state->next_candidate < state->candidates.count && !state->is_full &&
           !is_met(f, string, asked)) {
        range *next = &state->candidates.items[state->next_candidate];
        if (next->least >= asked.until)
            return;
        range starts = {next->least, MIN(next->most, asked.until - 1)};
        confirmation c = {f, state, asked.matches};
        if (!try_starts(f, string, starts, on_confirmed, &c))
            return;
        if (!c.has_stopped)
            next->least = starts.most + 1;
        state->next_candidate += next->least > next->most;
    }
}

static bool meet(string_finder *f, uint32_t string, need asked);

static void list_chain(string_finder *f, uint32_t chain)
{
    string_state *state = state_of(f, chain);
    uint32_t first = chain - string_at(f, chain)->piece_count;
    size_t wants_before = f->wants.count;
    bool has_each = true;
    for (uint32_t piece = first; piece < chain; piece++) {
        bool is_known = meet(f, piece, (need){1, UNBOUNDED});
        has_each &= is_known;
        if (is_known && f->states[piece].matches.count == 0) {
            f->wants.count = wants_before;
            state->swept_until = UNBOUNDED;
            return;
        }
    }
    bool has_all = has_each && f->allowed >= EFFORT_LOCAL;
    for (uint32_t piece = first; has_each && piece < chain; piece++) {
        need all = {ALL_MATCHES, UNBOUNDED};
        if (has_all && piece > first && !is_met(f, piece, all))
            list_only_continuations(f, piece);
        has_all &= meet(f, piece, all);
    }
    if (has_all && join_pieces(f, chain))
        state->swept_until = UNBOUNDED;
}

/* Each sweep for a string asks for more than the last, so there cannot be many. */
static void want_sweep(string_finder *f, uint32_t string, need asked)
{
    uint64_t before = state_of(f, string)->enough;
    uint64_t matches = asked.matches > before ? asked.matches : ALL_MATCHES;
    if (string_at(f, string)->flags & STRING_COUNTED)
        matches = MAX(matches, ENOUGH_AT_FIRST);
    string_want wanted = {string, (uint32_t)MIN(MAX(matches, 16 * before), ALL_MATCHES)};
    findings_check_memory(f->sweeping->report, VECTOR_PUSH(&f->wants, wanted));
}

/* Lists more matches if that is needed and allowed. Returns whether the need is met. */
static bool meet(string_finder *f, uint32_t string, need asked)
{
    const yara_string *s = string_at(f, string);
    string_state *state = state_of(f, string);
    uint64_t size = f->sweeping->in->bytes.size;
    if (is_met(f, string, asked) || size == 0)
        return true;
    if (state->is_full) {
        f->failure = "one of its strings has too many matches";
    } else if (s->piece_count) {
        list_chain(f, string);
    } else if (state->next_candidate < state->candidates.count) {
        if (f->allowed >= EFFORT_LOCAL)
            confirm_candidates(f, string, asked);
    } else if (s->part_count) {
        want_sweep(f, string, asked);
    } else if (f->allowed >= EFFORT_FULL && !state->swept_until) {
        if (findings_check_memory(f->sweeping->report,
                                  VECTOR_PUSH(&state->candidates, (range){0, size - 1}))) {
            state->swept_until = UNBOUNDED;
            confirm_candidates(f, string, asked);
        }
    }
    return is_met(f, string, asked);
}

typedef struct {
    uint64_t count;
    uint64_t enough;
    string_match last;
} tally_of_matches;

static bool on_counted(void *user, string_match found)
{
    tally_of_matches *counted = user;
    counted->last = found;
    return ++counted->count < counted->enough;
}

/* Many rules ask for the same header at the same offset, so the last answer is kept. */
static yara_value probe(string_finder *f, uint32_t string, uint64_t offset)
{
    string_state *state = state_of(f, string);
    if (!state->was_probed || state->probed.start != offset) {
        tally_of_matches counted = {0, 1, {offset}};
        if (!try_starts(f, string, (range){offset, offset}, on_counted, &counted))
            return UNKNOWN;
        state->was_probed = true;
        state->probe_matched = counted.count;
        state->probed = counted.last;
    }
    return number_value(state->probe_matched);
}

static uint64_t listed_within(const string_state *state, range starts)
{
    return matches_before(state, starts.most + 1) - matches_before(state, starts.least);
}

yara_value count_matches(string_finder *f, uint32_t string, range starts, uint64_t enough)
{
    const yara_string *s = string_at(f, string);
    uint64_t size = f->sweeping->in->bytes.size;
    if (starts.least > starts.most || starts.least >= size)
        return number_value(0);
    /* Most questions are about a string that the first pass has looked for and not seen. */
    if ((s->flags & STRING_IN_FIRST_PASS) && f->had_first_pass && !f->states[string].is_touched)
        return number_value(0);
    if (starts.least == starts.most && !s->piece_count)
        return probe(f, string, starts.least);
    starts.most = MIN(starts.most, size - 1);

    const string_state *state = state_of(f, string);
    bool is_everywhere = starts.least == 0 && starts.most == size - 1;
    need asked = {is_everywhere ? MIN(enough, ALL_MATCHES) : ALL_MATCHES, starts.most + 1};
    if (listed_within(state, starts) < enough && !is_met(f, string, asked)) {
        bool is_short = (starts.most - starts.least) * MAX(s->part_count, 1) <= SHORT_STRETCH;
        /* A full list never gets as far as a stretch late in the file. */
        if ((is_short || state->is_full) && !s->piece_count && !is_everywhere) {
            tally_of_matches counted = {0, enough};
            bool is_known =
                f->allowed >= EFFORT_LOCAL && try_starts(f, string, starts, on_counted, &counted);
            return is_known ? number_value((int64_t)counted.count) : UNKNOWN;
        }
        if (!meet(f, string, asked) && listed_within(state, starts) < enough)
            return UNKNOWN;
    }
    return number_value((int64_t)MIN(listed_within(state, starts), enough));
}

/* Sets `*found`, unless it returns another value than a number. */
static yara_value find_match(string_finder *f, uint32_t string, int64_t number,
                             string_match **found)
{
    if (number < 1)
        return UNDEFINED;
    string_state *state = state_of(f, string);
    if (!meet(f, string, (need){MIN((uint64_t)number, ALL_MATCHES), UNBOUNDED}))
        return UNKNOWN;
    if (state->matches.count < (uint64_t)number)
        return UNDEFINED;
    /* A sweep that stopped at this match may have missed one that starts a little earlier. */
    uint64_t start = state->matches.items[number - 1].start;
    if (!meet(f, string, (need){ALL_MATCHES, start}))
        return UNKNOWN;
    *found = &state->matches.items[number - 1];
    return number_value((int64_t)(*found)->start);
}

yara_value match_start(string_finder *f, uint32_t string, int64_t number)
{
    string_match *found;
    return find_match(f, string, number, &found);
}

yara_value match_length(string_finder *f, uint32_t string, int64_t number)
{
    string_match *found = NULL;
    yara_value start = find_match(f, string, number, &found);
    if (!found)
        return start;
    return measure_match(f, string, found) ? number_value((int64_t)found->length) : UNKNOWN;
}

bool known_match(string_finder *f, uint32_t string, int64_t offset, string_match *found)
{
    const string_state *state = state_of(f, string);
    if (offset >= 0 && !string_at(f, string)->piece_count) {
        if (!is_true(count_matches(f, string, (range){(uint64_t)offset, (uint64_t)offset}, 1)))
            return false;
        *found = state->probed;
    } else if (state->matches.count) {
        *found = state->matches.items[0];
    } else {
        return false;
    }
    if (!measure_match(f, string, found))
        found->length = 0;
    return true;
}
