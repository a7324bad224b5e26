/*
 * Decides which waiting file a free thread takes. The most urgent priority goes first. Within
 * it owners take turns, and one with nothing running goes before the others. Not thread-safe.
 */
#pragma once

#include "base/list.h"
#include "base/map.h"
#include "daemon/work/origin.h"

typedef struct {
    uint64_t id;
    job_priority priority;
    unsigned running;
    list waiting;
    list turn;
} queue_owner;

typedef struct {
    list link;
    queue_owner *owner;
} queue_item;

typedef struct {
    map owners;
    list turns[PRIORITY_COUNT]; /* Of the owners with waiting items. */
    size_t waiting;
} fair_queue;

void fair_queue_init(fair_queue *q);
void fair_queue_add(fair_queue *q, queue_item *item, uint64_t owner, job_priority priority);

/* With `only_unserved`, only for an owner that has nothing running. NULL if there is none. */
queue_item *fair_queue_take(fair_queue *q, bool only_unserved);
bool fair_queue_has_unserved(const fair_queue *q);

/* Any waiting item of this owner, or NULL. */
queue_item *fair_queue_take_from(fair_queue *q, uint64_t owner);

/* For each item that was taken. */
void fair_queue_done(fair_queue *q, queue_item *item);
