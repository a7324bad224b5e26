#include "engine/compile/yara/reach.h"

enum { ATOM_LENGTH = 4 };

/* libyara's measure of how rare some bytes are. */
static int quality_of_atom(const uint8_t *bytes, size_t length)
{
    int quality = 0;
    for (size_t i = 0; i < length; i++) {
        bool is_filler = bytes[i] == 0 || bytes[i] == ' ' || bytes[i] == 0xCC || bytes[i] == 0xFF;
        bool is_new = memchr(bytes, bytes[i], i) == NULL;
        quality += (is_filler ? 12 : ascii_is_letter(bytes[i]) ? 18 : 20) + 2 * is_new;
    }
    return quality;
}

static int quality_of_item(const regex_tree *t, const regex_node *n)
{
    int best = 0;
    for (uint32_t i = 0; n->kind == RE_LITERAL && i < n->count; i++) {
        int one = quality_of_atom(t->bytes.items + n->first + i, MIN(ATOM_LENGTH, n->count - i));
        best = MAX(best, one);
    }
    for (uint32_t i = 0; (n->kind == RE_CHOICE || n->kind == RE_SEQUENCE) && i < n->count; i++) {
        int one = quality_of_item(t, &tree_children(t, n)[i]);
        best = n->kind == RE_CHOICE && i > 0 ? MIN(best, one) : MAX(best, one);
    }
    return best;
}

static bool is_endless(const regex_tree *t, const regex_node *n)
{
    return tree_measure(t, n).most >= YARA_REGEX_REACH;
}

regex_node libyara_middle_of(const regex_tree *t, const regex_node *sequence)
{
    regex_node none = {RE_SEQUENCE};
    if (sequence->kind != RE_SEQUENCE)
        return none;
    const regex_node *items = tree_children(t, sequence);
    uint32_t chosen = 0;
    int best = 0;
    for (uint32_t i = 0; i < sequence->count; i++) {
        int quality = quality_of_item(t, &items[i]);
        chosen = quality > best ? i : chosen;
        best = MAX(best, quality);
    }
    uint32_t from = chosen;
    uint32_t to = chosen + 1;
    while (from > 0 && !is_endless(t, &items[from - 1]))
        from--;
    while (to < sequence->count && !is_endless(t, &items[to]))
        to++;
    if (from == 0 || to == sequence->count)
        return none;
    return (regex_node){RE_SEQUENCE, .first = sequence->first + from, to - from};
}
