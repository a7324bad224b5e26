#include "base/parallel.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

enum { MOST_HELPERS = 7 };

typedef struct {
    size_t count;
    piece_fn *work;
    void *user;
    atomic_size_t next;
} pieces;

unsigned usable_processors(void)
{
    cpu_set_t usable;
    return sched_getaffinity(0, sizeof usable, &usable) == 0 ? (unsigned)CPU_COUNT(&usable) : 1;
}

static void *take_pieces(void *argument)
{
    pieces *all = argument;
    for (size_t index; (index = all->next++) < all->count;)
        all->work(all->user, index);
    return NULL;
}

void run_in_parallel(size_t count, piece_fn *work, void *user)
{
    pieces all = {count, work, user};
    pthread_t helpers[MOST_HELPERS];
    size_t started = 0;
    size_t wanted = count ? MIN(MIN(count, usable_processors()) - 1, MOST_HELPERS) : 0;
    while (started < wanted && pthread_create(&helpers[started], NULL, take_pieces, &all) == 0)
        started++;
    take_pieces(&all);
    while (started)
        pthread_join(helpers[--started], NULL);
}
