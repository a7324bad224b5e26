#include "daemon/net/peer.h"

#include <errno.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/map.h"

static uint64_t identity_of_address(int socket)
{
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    } address = {.v6 = {0}};
    (void)getpeername(socket, &address.any, &(socklen_t){sizeof address});
    if (address.any.sa_family == AF_INET6)
        return hash_bytes(&address.v6.sin6_addr, sizeof address.v6.sin6_addr, 0);
    return hash_bytes(&address.v4.sin_addr, sizeof address.v4.sin_addr, 0);
}

static bool read_groups(int socket, peer *p)
{
    socklen_t size = 16 * sizeof(gid_t);
    for (int attempt = 0; attempt < 2; attempt++) {
        must(VECTOR_RESERVE(&p->groups, size / sizeof(gid_t)));
        if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, p->groups.items, &size) == 0) {
            p->groups.count = size / sizeof(gid_t);
            return true;
        }
    }
    return false;
}

peer identify_peer(int socket, int64_t admin_group)
{
    /* On a socket that is not a Unix one, this succeeds and gives the user -1. */
    struct ucred credentials;
    socklen_t size = sizeof credentials;
    bool is_local = getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &credentials, &size) == 0 &&
                    credentials.uid != (uid_t)-1;
    if (!is_local)
        return (peer){.uid = -1, .is_remote = true, .identity = identity_of_address(socket)};

    peer p = {credentials.uid, credentials.gid, .pid = credentials.pid,
              .identity = (uint64_t)credentials.uid + 1};
    p.is_admin = credentials.uid == 0 || credentials.uid == geteuid();
    if (p.is_admin)
        return p;
    if (!read_groups(socket, &p))
        p.uid = -1; /* A group can also deny access, so without them it may open no paths. */
    p.is_admin = p.gid == admin_group;
    for (size_t i = 0; i < p.groups.count; i++)
        p.is_admin |= p.groups.items[i] == admin_group;
    return p;
}
