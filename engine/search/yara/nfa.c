/* Each node is written after what follows it, so that a state knows its successor when it is made.
 */
#include "engine/search/yara/nfa.h"

typedef struct {
    nfa *made;
    const rule_set *rules;
    bool backwards;
    bool has_failed;
} writer;

static uint32_t write_node(writer *w, const regex_node *n, uint32_t next);

static uint32_t add_state(writer *w, nfa_kind kind, uint32_t next, uint32_t other)
{
    bool has_room = w->made->states.count <= YARA_MAX_REGEX_STATES;
    w->has_failed |= !has_room || !VECTOR_PUSH(&w->made->states, (nfa_state){kind, next, other});
    return w->has_failed ? 0 : (uint32_t)w->made->states.count - 1;
}

static void tell_apart(nfa *a, unsigned first, unsigned last)
{
    set_add(&a->class_starts, (uint8_t)first);
    set_add(&a->class_starts, (uint8_t)(last + 1));
}

static uint32_t write_literal(writer *w, const regex_node *n, uint32_t next)
{
    for (uint32_t i = 0; i < n->count; i++) {
        uint8_t byte = w->rules->bytes.items[n->first + (w->backwards ? i : n->count - 1 - i)];
        tell_apart(w->made, byte, byte);
        if (n->nocase && ascii_is_letter(byte)) {
            tell_apart(w->made, byte ^ 0x20U, byte ^ 0x20U);
            next = add_state(w, NFA_BYTE_NOCASE, next, ascii_lower(byte));
        } else {
            next = add_state(w, NFA_BYTE, next, byte);
        }
    }
    return next;
}

static uint32_t write_set(writer *w, const regex_node *n, uint32_t next)
{
    const uint8_t *bits = w->rules->bytes.items + n->first;
    for (size_t i = 0; i < sizeof(byte_set); i++)
        w->made->class_starts.bits[i] |=
            (uint8_t)(bits[i] ^ (bits[i] << 1 | (i ? bits[i - 1] >> 7 : 0)));
    return add_state(w, NFA_SET, next, n->first);
}

static nfa_state split(const regex_node *repeat, uint32_t again, uint32_t done)
{
    return repeat->is_lazy ? (nfa_state){NFA_SPLIT, done, again}
                           : (nfa_state){NFA_SPLIT, again, done};
}

/* `x{1,3}` becomes `x(x(x)?)?`. More turns than a regex can reach are as good as any number. */
static uint32_t write_repeat(writer *w, const regex_node *n, uint32_t done)
{
    const regex_node *repeated = &w->rules->regex_nodes.items[n->first];
    bool is_endless = n->most >= YARA_REGEX_REACH && n->most > n->least;
    uint32_t next = done;
    for (uint32_t i = 0; !w->has_failed && i < (is_endless ? 1 : n->most - n->least); i++) {
        uint32_t choice = add_state(w, NFA_SPLIT, 0, 0);
        uint32_t again = write_node(w, repeated, is_endless ? choice : next);
        if (!w->has_failed)
            w->made->states.items[choice] = split(n, again, done);
        next = choice;
    }
    for (uint32_t i = 0, before = NO_MOST; !w->has_failed && i < n->least && next != before; i++) {
        before = next;
        next = write_node(w, repeated, next);
    }
    return next;
}

static uint32_t write_node(writer *w, const regex_node *n, uint32_t next)
{
    const regex_node *nodes = w->rules->regex_nodes.items;
    uint32_t choice = 0;
    switch (n->kind) {
    case RE_LITERAL:
        return write_literal(w, n, next);
    case RE_SET:
        return write_set(w, n, next);
    case RE_SEQUENCE:
        for (uint32_t i = 0; i < n->count && !w->has_failed; i++)
            next = write_node(w, &nodes[n->first + (w->backwards ? i : n->count - 1 - i)], next);
        return next;
    case RE_CHOICE:
        for (uint32_t i = n->count; i-- > 0 && !w->has_failed;) {
            uint32_t alternative = write_node(w, &nodes[n->first + i], next);
            choice = i + 1 == n->count ? alternative : add_state(w, NFA_SPLIT, alternative, choice);
        }
        return choice;
    case RE_REPEAT:
        return write_repeat(w, n, next);
    case RE_START:
        return add_state(w, w->backwards ? NFA_BEFORE_EDGE : NFA_AFTER_EDGE, next, 0);
    case RE_END:
        return add_state(w, w->backwards ? NFA_AFTER_EDGE : NFA_BEFORE_EDGE, next, 0);
    default:
        tell_apart(w->made, '0', '9');
        tell_apart(w->made, 'A', 'Z');
        tell_apart(w->made, '_', '_');
        tell_apart(w->made, 'a', 'z');
        return add_state(w, n->kind == RE_BOUNDARY ? NFA_BOUNDARY : NFA_NO_BOUNDARY, next, 0);
    }
}

bool nfa_build(nfa *a, const rule_set *rules, uint32_t regex, bool backwards)
{
    writer w = {a, rules, backwards};
    uint32_t accept = add_state(&w, NFA_ACCEPT, 0, 0);
    a->start = write_node(&w, &rules->regex_nodes.items[regex], accept);
    return !w.has_failed;
}
