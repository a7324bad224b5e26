/* The sockets on which the daemon accepts clients. */
#pragma once

#include <sys/stat.h>

#include "daemon/net/network.h"

typedef struct {
    network *net;
    int fd;
    uv_poll_t poll;
    uv_timer_t pause;
    char *path; /* To remove at the end, unless someone else has taken it over. */
    struct stat identity;
} listener;

/* These fill in the socket, or say why they cannot. A stale socket file is replaced. */
bool listen_unix(listener *l, const char *path, mode_t mode, problem *why);
/* "3310", "host:3310" or "[::1]:3310". Without a host it is loopback. */
bool listen_tcp(listener *l, const char *address, problem *why);

void listener_start(listener *l, network *net);
void listener_close(listener *l);
