/* Who is at the other end of a connection, as the kernel vouches. */
#pragma once

#include <sys/types.h>

#include "daemon/common/must.h"

typedef struct {
    int64_t uid; /* -1 over TCP. */
    gid_t gid;
    VECTOR(gid_t) groups;
    pid_t pid; /* 0 if it is not known. */
    bool is_remote;
    bool is_admin;     /* Root, the daemon's own user, or in the admin group. */
    uint64_t identity; /* What connections are counted by: the user, or the remote address. */
} peer;

/* Those that the settings name. An id is -1 if they name none. */
typedef struct {
    int64_t admin_group;
    int64_t socket_group;
    peer tcp_user;
} accounts;

#define NO_ACCOUNTS ((accounts){-1, -1, {.uid = -1}})

/* `admin_group` is -1 if there is none. */
peer identify_peer(int socket, int64_t admin_group);
