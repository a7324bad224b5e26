/*
 * Runs an automaton. A state is the set of nodes that the bytes so far can have led to. Each move
 * between states is worked out when it is first needed, and is one look-up from then on.
 */
#include "base/map.h"

#include "engine/search/regex_automaton.h"
#include <assert.h>

enum { MOST_STATES = 1024, UNKNOWN_STATE = 0, WORK_FOR_A_MOVE = 2, WORK_FOR_A_NODE = 4 };

typedef struct {
    uint64_t bits[AUTOMATON_MAX_NODES / 64];
} node_set;

typedef struct {
    const automaton *of;
    findings *report;
    int64_t work_floor;
    map by_nodes;
    uint16_t last_state;
    uint16_t current;
    node_set states[MOST_STATES];
    uint16_t moves[MOST_STATES][256];
} automaton_run;

static bool has_node(const node_set *set, size_t number)
{
    return set->bits[number / 64] >> number % 64 & 1;
}

/* Adds a node, and all that can be reached from it without taking a byte. */
static void add_reachable(const automaton *a, node_set *set, uint16_t first)
{
    uint16_t waiting[AUTOMATON_MAX_NODES + 1];
    waiting[0] = first;
    for (size_t count = 1; count;) {
        uint16_t number = waiting[--count];
        if (number == NO_NODE || has_node(set, number))
            continue;
        set->bits[number / 64] |= (uint64_t)1 << number % 64;
        const automaton_node *added = &a->nodes.items[number];
        if (!added->takes_byte) {
            waiting[count++] = added->next;
            waiting[count++] = added->other;
        }
    }
}

static uint16_t state_of(automaton_run *r, const node_set *set)
{
    uint64_t key = hash_bytes(set, sizeof *set, 0);
    const uint64_t *known = map_find(&r->by_nodes, key);
    if (known && memcmp(&r->states[*known], set, sizeof *set) == 0)
        return (uint16_t)*known;
    uint16_t added = ++r->last_state;
    assert(added < MOST_STATES);
    r->states[added] = *set;
    memset(r->moves[added], 0, sizeof r->moves[added]);
    (void)map_put(&r->by_nodes, key, added); /* If it fails, the state is merely made twice. */
    return added;
}

/* Returns false if the byte completes a match, or if the work has run out. */
static bool work_out_move(automaton_run *r, uint8_t byte)
{
    const automaton *a = r->of;
    node_set from = r->states[r->current];
    node_set to = {0};
    add_reachable(a, &to, a->start);
    for (size_t number = 0; number < a->nodes.count; number++) {
        const automaton_node *n = &a->nodes.items[number];
        if (has_node(&from, number) && n->takes_byte && set_holds(n->bytes.bits, byte))
            add_reachable(a, &to, n->next);
    }
    /* When the table of states is full, it starts again from the current one. */
    if (r->last_state + 2 >= MOST_STATES) {
        map_free(&r->by_nodes);
        r->last_state = UNKNOWN_STATE;
        r->current = state_of(r, &from);
    }
    uint16_t next = state_of(r, &to);
    r->moves[r->current][byte] = next;
    r->current = next;
    r->report->work -= (int64_t)(sizeof to + WORK_FOR_A_NODE * a->nodes.count);
    return !has_node(&to, a->accept) && r->report->work > r->work_floor;
}

static bool run_over(void *user, const uint8_t *bytes, size_t size)
{
    automaton_run *r = user;
    for (size_t i = 0; i < size; i++) {
        uint16_t next = r->moves[r->current][bytes[i]];
        if (next != UNKNOWN_STATE)
            r->current = next;
        else if (!work_out_move(r, bytes[i]))
            return false;
    }
    r->report->work -= WORK_FOR_A_MOVE * (int64_t)size;
    return true;
}

bool automaton_may_match(const automaton *a, const blob *bytes, range stretch, buffer *room,
                         findings *report, int64_t work_floor)
{
    automaton_run *r = calloc(1, sizeof *r);
    if (!r)
        return true;
    r->of = a;
    r->report = report;
    r->work_floor = work_floor;
    node_set first = {0};
    add_reachable(a, &first, a->start);
    r->current = state_of(r, &first);
    bool matches_empty_text = has_node(&first, a->accept);
    bool reached_end = false;
    if (!matches_empty_text)
        reached_end = blob_each_chunk(bytes, stretch.least, stretch.most - stretch.least, room,
                                      report, run_over, r);
    map_free(&r->by_nodes);
    free(r);
    return !reached_end;
}
