/*
 * A state is the list of NFA states that the last character led to, best first, and what kind of
 * character that was. An assertion such as \b also depends on the next character, so a match shows
 * one step late: each transition says whether a match ended before its character.
 */
#include "engine/search/yara/dfa.h"

#include "engine/search/yara/nfa.h"

enum {
    LARGEST_AUTOMATON = 8 << 20,
    LARGEST_CACHE = 32 << 20,
    WORK_FOR_A_CHARACTER = 2,
    WORK_FOR_A_STATE = 100,
    WORK_FOR_AN_NFA_STATE = 6,
};

/* Beside the bytes, there is the edge of the file, and a wide character that is none of them. */
enum { FOREIGN = 256, EDGE, SYMBOLS };

typedef enum { OTHER_CHARACTER, WORD_CHARACTER, NO_CHARACTER, CHARACTER_KINDS } character_kind;

/* A transition is 0 until it is known. Then it is the next state's row, doubled, and this bit. */
enum { ACCEPTS = 1 };

typedef VECTOR(uint32_t) word_list;

struct dfa {
    nfa source;
    bool is_backwards; /* Then a match may begin at every step, and none is preferred. */
    uint16_t class_of[SYMBOLS];
    uint32_t row_size;

    /* A state's row has its place in `lists`, and then a transition for each class. */
    word_list rows;
    word_list lists; /* The length, the character_kind, and the NFA states. */
    map row_of;
    uint32_t dead_row;
    uint32_t first_rows[CHARACTER_KINDS];

    word_list made; /* The list of the state that is being made. */
    word_list stack;
    uint32_t *visits;
    uint32_t visit;
};

static size_t size_of_states(const dfa *d)
{
    return (d->rows.count + d->lists.count) * sizeof(uint32_t) + d->row_of.count * 32;
}

static size_t size_of(const dfa *d)
{
    return sizeof *d + size_of_states(d) + d->source.states.count * 8 * sizeof(uint32_t);
}

static void dfa_free(dfa *d)
{
    VECTOR_FREE(&d->source.states);
    VECTOR_FREE(&d->rows);
    VECTOR_FREE(&d->lists);
    VECTOR_FREE(&d->made);
    VECTOR_FREE(&d->stack);
    map_free(&d->row_of);
    free(d->visits);
    free(d);
}

void dfa_cache_release(dfa_cache *cache)
{
    for (size_t i = 0; i < cache->automata.count; i++)
        dfa_free(cache->automata.items[i]);
    VECTOR_FREE(&cache->automata);
    map_free(&cache->number_of);
    cache->size = 0;
}

/* No row starts at 0. */
static void forget_states(dfa *d)
{
    d->rows.count = 1;
    d->lists.count = d->dead_row = 0;
    map_free(&d->row_of);
    memset(d->first_rows, 0, sizeof d->first_rows);
}

static bool dfa_init(dfa *d, const rule_set *rules, uint32_t regex)
{
    if (!nfa_build(&d->source, rules, regex, d->is_backwards))
        return false;
    d->row_size = 2;
    for (unsigned symbol = 0; symbol < SYMBOLS; symbol++) {
        bool starts_class =
            symbol >= FOREIGN || set_holds(d->source.class_starts.bits, (uint8_t)symbol);
        d->row_size += symbol && starts_class;
        d->class_of[symbol] = (uint16_t)(d->row_size - 1);
    }
    size_t states = d->source.states.count;
    d->visits = calloc(states, sizeof *d->visits);
    if (!d->visits || !VECTOR_RESERVE(&d->rows, 1) || !VECTOR_RESERVE(&d->made, states + 3) ||
        !VECTOR_RESERVE(&d->stack, 2 * states + 1))
        return false;
    forget_states(d);
    return true;
}

static dfa *dfa_for(dfa_cache *cache, uint32_t regex, bool is_backwards)
{
    if (cache->size > LARGEST_CACHE)
        dfa_cache_release(cache);
    uint64_t key = 2 * (uint64_t)regex + is_backwards;
    const uint64_t *number = map_find(&cache->number_of, key);
    if (number)
        return cache->automata.items[*number];
    dfa *d = calloc(1, sizeof *d);
    if (d)
        d->is_backwards = is_backwards;
    if (d && dfa_init(d, cache->rules, regex) && VECTOR_RESERVE(&cache->automata, 1) &&
        map_put(&cache->number_of, key, cache->automata.count)) {
        cache->size += size_of(d);
        cache->report->work -= WORK_FOR_AN_NFA_STATE * (int64_t)d->source.states.count;
        return cache->automata.items[cache->automata.count++] = d;
    }
    if (d)
        dfa_free(d);
    findings_check_memory(cache->report, false);
    return NULL;
}

/* The row of the state in `d->made`, or 0 if memory ran out. */
static uint32_t row_of_made(dfa_cache *cache, dfa *d)
{
    size_t size = d->made.count * sizeof(uint32_t);
    d->made.items[0] = (uint32_t)d->made.count;
    uint64_t key = hash_bytes(d->made.items, size, 0);
    const uint64_t *known = map_find(&d->row_of, key);
    const uint32_t *list = known ? &d->lists.items[d->rows.items[*known]] : NULL;
    if (list && list[0] == d->made.count && memcmp(list, d->made.items, size) == 0)
        return (uint32_t)*known;

    uint32_t row = (uint32_t)d->rows.count;
    size_t size_before = size_of_states(d);
    bool had_memory = VECTOR_RESERVE(&d->rows, d->row_size) &&
                      VECTOR_RESERVE(&d->lists, d->made.count) && map_put(&d->row_of, key, row);
    if (!findings_check_memory(cache->report, had_memory))
        return 0;
    memset(d->rows.items + row, 0, d->row_size * sizeof(uint32_t));
    d->rows.items[row] = (uint32_t)d->lists.count;
    memcpy(d->lists.items + d->lists.count, d->made.items, size);
    d->rows.count += d->row_size;
    d->lists.count += d->made.count;
    cache->size += size_of_states(d) - size_before;
    return row;
}

static character_kind kind_of(unsigned symbol)
{
    if (symbol == EDGE)
        return NO_CHARACTER;
    return symbol < FOREIGN && (ascii_is_alnum((int)symbol) || symbol == '_') ? WORD_CHARACTER
                                                                              : OTHER_CHARACTER;
}

static void begin_state(dfa *d, character_kind last)
{
    d->made.count = 2;
    d->made.items[1] = last;
}

static uint32_t first_row(dfa_cache *cache, dfa *d, unsigned symbol_before)
{
    character_kind last = kind_of(symbol_before);
    if (!d->first_rows[last]) {
        begin_state(d, last);
        if (!d->is_backwards)
            d->made.items[d->made.count++] = d->source.start;
        d->first_rows[last] = row_of_made(cache, d);
    }
    return d->first_rows[last];
}

static bool takes(const dfa_cache *cache, const nfa_state *s, unsigned symbol)
{
    if (symbol >= FOREIGN)
        return false;
    if (s->kind == NFA_SET)
        return set_holds(cache->rules->bytes.items + s->other, (uint8_t)symbol);
    return s->other == (s->kind == NFA_BYTE ? symbol : ascii_lower((uint8_t)symbol));
}

static bool assertion_holds(nfa_kind kind, character_kind last, character_kind next)
{
    if (kind == NFA_AFTER_EDGE || kind == NFA_BEFORE_EDGE)
        return (kind == NFA_AFTER_EDGE ? last : next) == NO_CHARACTER;
    return ((last == WORD_CHARACTER) != (next == WORD_CHARACTER)) == (kind == NFA_BOUNDARY);
}

/* Follows all that needs no character from one NFA state on. Returns whether a match ends here. */
static bool follow(dfa_cache *cache, dfa *d, uint32_t from, character_kind last, unsigned symbol)
{
    bool accepts = false;
    size_t depth = 0;
    d->stack.items[depth++] = from;
    while (depth && (d->is_backwards || !accepts)) {
        uint32_t index = d->stack.items[--depth];
        const nfa_state *s = &d->source.states.items[index];
        if (d->visits[index] == d->visit)
            continue;
        d->visits[index] = d->visit;
        cache->report->work -= WORK_FOR_AN_NFA_STATE;
        if (s->kind == NFA_ACCEPT) {
            accepts = true;
        } else if (s->kind == NFA_SPLIT) {
            d->stack.items[depth++] = s->other;
            d->stack.items[depth++] = s->next;
        } else if (s->kind > NFA_SPLIT) {
            if (assertion_holds(s->kind, last, kind_of(symbol)))
                d->stack.items[depth++] = s->next;
        } else if (takes(cache, s, symbol)) {
            d->made.items[d->made.count++] = s->next;
        }
    }
    return accepts;
}

/* Returns the transition, or 0 on failure. All rows but the one that it leads to may be gone. */
static uint32_t make_transition(dfa_cache *cache, dfa *d, uint32_t row, unsigned symbol)
{
    if (++d->visit == 0) {
        memset(d->visits, 0, d->source.states.count * sizeof *d->visits);
        d->visit = 1;
    }
    const uint32_t *list = &d->lists.items[d->rows.items[row]];
    begin_state(d, kind_of(symbol));
    bool accepts = d->is_backwards && follow(cache, d, d->source.start, list[1], symbol);
    for (uint32_t i = 2; i < list[0] && (d->is_backwards || !accepts); i++)
        accepts |= follow(cache, d, list[i], list[1], symbol);

    bool is_dead = d->made.count == 2 && !d->is_backwards;
    if (is_dead)
        begin_state(d, OTHER_CHARACTER);
    bool is_full = size_of_states(d) > LARGEST_AUTOMATON;
    if (is_full) {
        cache->size -= size_of_states(d);
        forget_states(d);
    }
    uint32_t next = row_of_made(cache, d);
    cache->report->work -= WORK_FOR_A_STATE;
    if (!next || cache->report->work < 0)
        return 0;
    d->dead_row = is_dead ? next : d->dead_row;
    if (!is_full)
        d->rows.items[row + d->class_of[symbol]] = 2 * next + accepts;
    return 2 * next + accepts;
}

ALWAYS_INLINE uint32_t step(dfa_cache *cache, dfa *d, uint32_t row, unsigned symbol)
{
    uint32_t known = d->rows.items[row + d->class_of[symbol]];
    return known ? known : make_transition(cache, d, row, symbol);
}

ALWAYS_INLINE unsigned symbol_after(const regex_input *in, uint64_t offset)
{
    if (offset >= in->file_size)
        return EDGE;
    const uint8_t *at = in->data + (offset - in->origin);
    return in->is_wide && (offset + 1 == in->file_size || at[1]) ? FOREIGN : at[0];
}

ALWAYS_INLINE unsigned symbol_before(const regex_input *in, uint64_t offset)
{
    if (offset <= in->is_wide)
        return offset ? FOREIGN : EDGE;
    return symbol_after(in, offset - 1 - in->is_wide);
}

static bool charge(dfa_cache *cache, uint64_t characters)
{
    cache->report->work -= WORK_FOR_A_CHARACTER * (int64_t)(characters + 1);
    return cache->report->work >= 0 && findings_go_on(cache->report, characters);
}

static bool mark_from(dfa_cache *cache, dfa *d, regex_input in, range starts, uint64_t end,
                      uint8_t *marks)
{
    uint64_t width = 1U + in.is_wide;
    uint32_t row = first_row(cache, d, symbol_after(&in, end));
    for (uint64_t at = end; row; at -= width) {
        uint32_t transition = step(cache, d, row, symbol_before(&in, at));
        if ((transition & ACCEPTS) && at <= starts.most)
            marks[at - starts.least] = true;
        row = transition / 2;
        if (at < starts.least + width)
            break;
    }
    return row && charge(cache, (end - starts.least) / width);
}

bool dfa_mark_starts(dfa_cache *cache, uint32_t regex, const regex_input *in, range starts,
                     uint64_t end, uint8_t *marks)
{
    dfa *d = dfa_for(cache, regex, true);
    if (!d || !mark_from(cache, d, *in, starts, end, marks))
        return false;
    /* Wide characters may lie at even or at odd offsets. */
    return !in->is_wide || end == starts.least || mark_from(cache, d, *in, starts, end - 1, marks);
}

bool dfa_match(dfa_cache *cache, uint32_t regex, const regex_input *in, range bytes,
               length_wanted wanted, uint64_t *length)
{
    dfa *d = dfa_for(cache, regex, false);
    uint32_t row = d ? first_row(cache, d, symbol_before(in, bytes.least)) : 0;
    uint64_t at = bytes.least;
    *length = NO_MATCH;
    for (; row && row != d->dead_row && at <= bytes.most; at += 1U + in->is_wide) {
        uint32_t transition = step(cache, d, row, symbol_after(in, at));
        row = transition / 2;
        if (!(transition & ACCEPTS))
            continue;
        *length = at - bytes.least;
        if (wanted == ANY_LENGTH)
            break;
    }
    return row && charge(cache, at - bytes.least);
}
