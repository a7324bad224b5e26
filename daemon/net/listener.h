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

typedef VECTOR(listener) listener_list;

/* These fill in the socket, or say why they cannot. A stale socket file is replaced. */
bool listen_unix(listener *l, const char *path, mode_t mode, int64_t group, problem *why);
/*
 * "3310", "host:3310", "[::1]:3310" or "*:3310". Without a host it is loopback. Adds a listener for
 * each address that the host has.
 */
bool listen_tcp(listener_list *to, const char *address, problem *why);

/* These only check the form, and leave a daemon that is running there alone. */
bool check_unix_address(const char *path, problem *why);
bool check_tcp_address(const char *address, problem *why);

void listener_start(listener *l, network *net);
void listener_close(listener *l);
