#include "engine/search/part_ends.h"

/* The index of the first mark at or after `position`. */
static size_t first_from(const part_ends *t, uint64_t position)
{
    size_t low = t->head;
    for (size_t high = t->marks.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (t->marks.items[middle].position < position)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

add_outcome part_ends_add(part_ends *t, part_end mark, uint64_t coverage, int64_t *work)
{
    if (!VECTOR_RESERVE(&t->marks, 1))
        return END_NO_MEMORY;
    part_end *marks = t->marks.items;
    size_t count = t->marks.count;
    bool is_latest = count == t->head || marks[count - 1].position < mark.position;
    size_t at = is_latest ? count : first_from(t, mark.position);
    *work -= 4 + (int64_t)(count - at);
    if (at < count && marks[at].position == mark.position)
        return END_KNOWN;
    if (is_latest && count - t->head >= 2 &&
        mark.position - marks[count - 2].position <= coverage) {
        marks[count - 1] = mark;
        return END_ADDED;
    }
    memmove(&marks[at + 1], &marks[at], (count - at) * sizeof *marks);
    marks[at] = mark;
    t->marks.count++;
    return END_ADDED;
}

void part_ends_expire(part_ends *t, uint64_t position)
{
    while (t->head < t->marks.count && t->marks.items[t->head].position < position)
        t->head++;
    if (t->head > t->marks.count / 2) {
        t->marks.count -= t->head;
        memmove(t->marks.items, t->marks.items + t->head, t->marks.count * sizeof(part_end));
        t->head = 0;
    }
}

bool part_ends_find(const part_ends *t, range within, uint64_t *beginning)
{
    size_t at = first_from(t, within.least);
    if (at == t->marks.count || t->marks.items[at].position > within.most)
        return false;
    *beginning = t->marks.items[at].beginning;
    return true;
}
