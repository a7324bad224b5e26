#include "daemon/work/worker.h"

#include <assert.h>
#include <unistd.h>

#include "daemon/work/log.h"

void check_uv(int status, const char *what)
{
    if (status >= 0)
        return;
    log_line(LOG_ERR, "cannot %s: %s", what, uv_strerror(status));
    log_stop();
    _exit(2);
}

void start_timer(uv_timer_t *timer, uv_timer_cb on_time, uint64_t ms)
{
    (void)uv_timer_start(timer, on_time, ms, 0); /* Fails only once the timer is being closed. */
}

static void run_tasks(uv_async_t *wake)
{
    mailbox *box = CONTAINER_OF(wake, mailbox, wake);
    list batch;
    list_init(&batch);
    pthread_mutex_lock(&box->lock);
    list_append_all(&batch, &box->tasks);
    pthread_mutex_unlock(&box->lock);
    LIST_EACH (task, next, &batch, link) {
        list_remove(&next->link);
        next->run(next);
    }
    if (box->after_batch)
        box->after_batch(box);
}

void mailbox_open(mailbox *box, uv_loop_t *loop)
{
    list_init(&box->tasks);
    pthread_mutex_init(&box->lock, NULL);
    check_uv(uv_async_init(loop, &box->wake, run_tasks), "make a mailbox");
}

void mailbox_post(mailbox *box, task *t, task_fn *run)
{
    assert(!list_is_linked(&t->link));
    t->run = run;
    /* The wake-up is under the lock too: the task might be the one that closes the mailbox. */
    pthread_mutex_lock(&box->lock);
    if (list_is_empty(&box->tasks))
        uv_async_send(&box->wake);
    list_append(&box->tasks, &t->link);
    pthread_mutex_unlock(&box->lock);
}

static _Thread_local const mailbox *own_mailbox;

void mailbox_adopt(mailbox *box)
{
    own_mailbox = box;
}

bool mailbox_is_mine(const mailbox *box)
{
    return box == own_mailbox;
}

void worker_init(worker *w)
{
    check_uv(uv_loop_init(&w->loop), "make an event loop");
    mailbox_open(&w->inbox, &w->loop);
}

static void *run_loop(void *argument)
{
    worker *w = argument;
    mailbox_adopt(&w->inbox);
    uv_run(&w->loop, UV_RUN_DEFAULT);
    return NULL;
}

void worker_start(worker *w, const char *name)
{
    check_uv(-pthread_create(&w->thread, NULL, run_loop, w), "start a thread");
    pthread_setname_np(w->thread, name);
}

static void close_handle(uv_handle_t *handle, void *unused)
{
    (void)unused;
    if (!uv_is_closing(handle))
        uv_close(handle, NULL);
}

void close_every_handle(uv_loop_t *loop)
{
    uv_walk(loop, close_handle, NULL);
}

static void on_stop(task *t)
{
    close_every_handle(&CONTAINER_OF(t, worker, stop)->loop);
}

void worker_stop(worker *w)
{
    mailbox_post(&w->inbox, &w->stop, on_stop);
    pthread_join(w->thread, NULL);
    uv_loop_close(&w->loop);
}
