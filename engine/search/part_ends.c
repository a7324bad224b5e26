#include "engine/search/part_ends.h"

#include <assert.h>

enum { WORK_TO_ADD_AN_END = 4 };

/* The index of the first end at or after `position`. */
static size_t first_from(const part_ends *list, uint64_t position)
{
    size_t low = list->head;
    for (size_t high = list->queue.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (list->queue.items[middle].position < position)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

add_outcome part_ends_add(part_ends *list, part_end end, uint64_t coverage, int64_t *work)
{
    if (!VECTOR_RESERVE(&list->queue, 1))
        return END_NO_MEMORY;
    part_end *ends = list->queue.items;
    size_t count = list->queue.count;
    assert(list->head <= count);
    bool is_latest = count == list->head || ends[count - 1].position < end.position;
    size_t at = is_latest ? count : first_from(list, end.position);
    *work -= WORK_TO_ADD_AN_END + (int64_t)(count - at);
    if (at < count && ends[at].position == end.position)
        return END_KNOWN;
    bool follows_two = is_latest && count - list->head >= 2;
    if (follows_two && end.position - ends[count - 2].position <= coverage) {
        /* The last end lies between two that cover for it, so the new one takes its place. */
        ends[count - 1] = end;
        return END_ADDED;
    }
    memmove(&ends[at + 1], &ends[at], (count - at) * sizeof *ends);
    ends[at] = end;
    list->queue.count++;
    return END_ADDED;
}

void part_ends_expire(part_ends *list, uint64_t position)
{
    while (list->head < list->queue.count && list->queue.items[list->head].position < position)
        list->head++;
    if (list->head > list->queue.count / 2) {
        list->queue.count -= list->head;
        memmove(list->queue.items, list->queue.items + list->head,
                list->queue.count * sizeof(part_end));
        list->head = 0;
    }
}

bool part_ends_find(const part_ends *list, range within, uint64_t *beginning)
{
    size_t at = first_from(list, within.least);
    if (at == list->queue.count || list->queue.items[at].position > within.most)
        return false;
    *beginning = list->queue.items[at].beginning;
    return true;
}
