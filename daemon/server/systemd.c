#include "daemon/server/systemd.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/channel.h"

static uint64_t take_number(const char *variable, uint64_t otherwise)
{
    const char *text = getenv(variable);
    uint64_t number;
    if (!text || !slice_to_number(slice_of(text), &number))
        number = otherwise;
    unsetenv(variable);
    return number;
}

static int connect_to_manager(const char *path)
{
    struct sockaddr_un address;
    if (!path || !unix_address(path, &address))
        return -1;
    if (path[0] == '@')
        address.sun_path[0] = '\0';
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + strlen(path));
    if (fd >= 0 && connect(fd, (struct sockaddr *)&address, size) != 0)
        close_fd(&fd);
    return fd;
}

service_manager service_manager_find(void)
{
    uint64_t self = (uint64_t)getpid();
    uint64_t sockets = take_number("LISTEN_FDS", 0);
    uint64_t watchdog_us = take_number("WATCHDOG_USEC", 0);
    service_manager manager = {.notify_fd = connect_to_manager(getenv("NOTIFY_SOCKET"))};
    /* The variables may have been inherited from a process that they were meant for. */
    if (take_number("LISTEN_PID", 0) == self)
        manager.sockets = (unsigned)MIN(sockets, 1024);
    if (take_number("WATCHDOG_PID", self) == self)
        manager.watchdog_ms = watchdog_us / 1000;
    unsetenv("NOTIFY_SOCKET");
    unsetenv("LISTEN_FDNAMES");
    for (unsigned i = 0; i < manager.sockets; i++)
        fcntl(FIRST_ACTIVATED_FD + (int)i, F_SETFD, FD_CLOEXEC);
    return manager;
}

void service_notify(const service_manager *manager, const char *state)
{
    if (manager->notify_fd >= 0)
        (void)send(manager->notify_fd, state, strlen(state), MSG_NOSIGNAL);
}

bool service_listens_on_port(const service_manager *manager, uint64_t port)
{
    for (unsigned i = 0; i < manager->sockets; i++) {
        struct sockaddr_in6 address = {0}; /* IPv4 has its port in the same place. */
        (void)getsockname(FIRST_ACTIVATED_FD + (int)i, (struct sockaddr *)&address,
                          &(socklen_t){sizeof address});
        if (address.sin6_family != AF_UNIX && ntohs(address.sin6_port) == port)
            return true;
    }
    return false;
}
