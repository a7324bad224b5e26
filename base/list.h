/* Intrusive, circular, doubly linked lists. A zeroed link is in no list. */
#pragma once

#include "base/basics.h"

typedef struct list {
    struct list *next;
    struct list *previous;
} list;

static inline void list_init(list *head)
{
    head->next = head->previous = head;
}

static inline bool list_is_empty(const list *head)
{
    return head->next == head;
}

static inline bool list_is_linked(const list *link)
{
    return link->next != NULL;
}

static inline void list_remove(list *link)
{
    if (!list_is_linked(link))
        return;
    link->previous->next = link->next;
    link->next->previous = link->previous;
    link->next = link->previous = NULL;
}

/* Takes `link` out of any list that it is in, and puts it last in this one. */
static inline void list_append(list *head, list *link)
{
    list_remove(link);
    link->next = head;
    link->previous = head->previous;
    head->previous->next = link;
    head->previous = link;
}

static inline void list_append_all(list *head, list *from)
{
    while (!list_is_empty(from))
        list_append(head, from->next);
}

static inline void *list_item(const list *head, list *link, size_t offset)
{
    return link == head ? NULL : (char *)link - offset;
}

/* NULL if the list is empty. */
#define LIST_FIRST_ITEM(head, type, member) \
    ((type *)list_item(head, (head)->next, offsetof(type, member)))

/* The body may remove `item`, but no other. */
#define LIST_EACH(type, item, head, member)                                                        \
    for (type *item = LIST_FIRST_ITEM(head, type, member), *item##_next = NULL;                    \
         item && (item##_next = list_item(head, item->member.next, offsetof(type, member)), true); \
         item = item##_next)
