/*
 * The daemon's threads hand each other tasks, through mailboxes. Whoever holds a task owns it and
 * all that it points to. What little else they share is atomic or has a lock, and is named in the
 * header of the part that owns it.
 */
#pragma once

#include <uv.h>

#include "base/list.h"

typedef struct task task;
typedef void task_fn(task *t);

struct task {
    list link;
    task_fn *run;
};

typedef struct mailbox {
    uv_async_t wake;
    pthread_mutex_t lock;
    list tasks;
    void (*after_batch)(struct mailbox *box); /* Optional. */
} mailbox;

void mailbox_open(mailbox *box, uv_loop_t *loop);

/* Has `run` called on the mailbox's loop, in the order of posting. From any thread. */
void mailbox_post(mailbox *box, task *t, task_fn *run);

/* Says that this thread runs the mailbox's loop. Workers do that themselves. */
void mailbox_adopt(mailbox *box);
bool mailbox_is_mine(const mailbox *box);

/* A thread with a loop of its own, for work that may block. */
typedef struct {
    uv_loop_t loop;
    mailbox inbox;
    pthread_t thread;
    task stop;
} worker;

/* Handles may be set up on the loop between these two. */
void worker_init(worker *w);
void worker_start(worker *w, const char *name);

/* Runs the tasks posted so far, closes every handle of the loop and ends the thread. */
void worker_stop(worker *w);

/* For set-up that fails only if memory or descriptors have run out at the start. */
void check_uv(int status, const char *what);

void start_timer(uv_timer_t *timer, uv_timer_cb on_time, uint64_t ms);
void close_every_handle(uv_loop_t *loop);
