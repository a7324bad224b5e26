#include "daemon/scanner/fair_queue.h"

#include <assert.h>

#include "daemon/common/must.h"

void fair_queue_init(fair_queue *q)
{
    *q = (fair_queue){0};
    for (size_t i = 0; i < PRIORITY_COUNT; i++)
        list_init(&q->turns[i]);
}

void fair_queue_add(fair_queue *q, queue_item *item, uint64_t owner, job_priority priority)
{
    queue_owner *of = map_find_pointer(&q->owners, owner + 1);
    if (!of) {
        of = NEW(queue_owner);
        of->id = owner;
        of->priority = priority;
        list_init(&of->waiting);
        must(map_put(&q->owners, owner + 1, (uintptr_t)of));
    }
    if (!list_is_linked(&of->turn))
        list_append(&q->turns[of->priority], &of->turn);
    item->owner = of;
    list_append(&of->waiting, &item->link);
    q->waiting++;
}

static queue_item *take_first(fair_queue *q, queue_owner *of)
{
    queue_item *item = of ? LIST_FIRST_ITEM(&of->waiting, queue_item, link) : NULL;
    if (!item)
        return NULL;
    list_remove(&item->link);
    list_remove(&of->turn);
    if (!list_is_empty(&of->waiting))
        list_append(&q->turns[of->priority], &of->turn);
    of->running++;
    q->waiting--;
    return item;
}

/* Quick, because no more owners have something running than there are threads. */
static queue_owner *first_unserved(const fair_queue *q)
{
    for (size_t rank = 0; rank < COUNT_OF(q->turns); rank++) {
        LIST_EACH (queue_owner, candidate, &q->turns[rank], turn) {
            if (candidate->running == 0)
                return candidate;
        }
    }
    return NULL;
}

bool fair_queue_has_unserved(const fair_queue *q)
{
    return first_unserved(q) != NULL;
}

static queue_owner *first_waiting(const fair_queue *q)
{
    queue_owner *first = NULL;
    for (size_t rank = 0; !first && rank < PRIORITY_COUNT; rank++)
        first = LIST_FIRST_ITEM(&q->turns[rank], queue_owner, turn);
    return first;
}

queue_item *fair_queue_take(fair_queue *q, bool only_unserved)
{
    queue_owner *unserved = first_unserved(q);
    queue_owner *first = first_waiting(q);
    bool goes_first = unserved && first && unserved->priority == first->priority;
    return take_first(q, only_unserved || goes_first ? unserved : first);
}

queue_item *fair_queue_take_from(fair_queue *q, uint64_t owner)
{
    return take_first(q, map_find_pointer(&q->owners, owner + 1));
}

void fair_queue_done(fair_queue *q, queue_item *item)
{
    queue_owner *of = item->owner;
    assert(of->running > 0);
    if (--of->running == 0 && list_is_empty(&of->waiting)) {
        map_remove(&q->owners, of->id + 1);
        free(of);
    }
}
