#include "daemon/net/safe_close.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "daemon/common/must.h"

enum { MOST_THREADS = 256 };

static atomic_uint threads;

static void *close_and_end(void *fd)
{
    close(*(int *)fd);
    free(fd);
    threads--;
    return NULL;
}

/* This avoids libuv's pool, where a few blocked calls would hold up everybody's files. */
static void close_on_new_thread(int fd)
{
    pthread_t thread;
    int *handed = NEW(int);
    *handed = fd;
    if (++threads <= MOST_THREADS && pthread_create(&thread, NULL, close_and_end, handed) == 0)
        pthread_detach(thread);
    else
        close_and_end(handed);
}

int replace_if_socket(int fd)
{
    if (setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){0}, sizeof(struct linger)) != 0)
        return fd;
    close_on_new_thread(fd);
    return eventfd(0, EFD_CLOEXEC);
}

void close_without_blocking(int fd)
{
    int unread = 0;
    shutdown(fd, SHUT_RDWR);
    if (ioctl(fd, FIONREAD, &unread) == 0 && unread > 0)
        close_on_new_thread(fd);
    else
        close(fd);
}
