#include "daemon/net/listener.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/net/connection.h"
#include "daemon/work/log.h"

enum { ACCEPTS_AT_ONCE = 32, PAUSE_MS = 50 };

static bool remove_if_stale(const char *path, const struct sockaddr_un *address, problem *why)
{
    struct stat status;
    if (lstat(path, &status) != 0)
        return true;
    if (!S_ISSOCK(status.st_mode))
        return FAIL(why, "%s exists and is not a socket; choose another with --socket", path);
    int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    int error = connect(probe, (const struct sockaddr *)address, sizeof *address) == 0 ? 0 : errno;
    close_fd(&probe);
    if (error == 0 || error == EAGAIN)
        return FAIL(
            why, "another daemon is already listening on %s; stop it, or choose another --socket",
            path);
    return (error == ECONNREFUSED && unlink(path) == 0) ||
           FAIL(why, "cannot replace the socket %s: %s", path, strerror(errno));
}

bool listen_unix(listener *l, const char *path, mode_t mode, problem *why)
{
    struct sockaddr_un address;
    if (!unix_address(path, &address))
        return FAIL(why, "the socket path %s is too long; the most is %zu bytes", path,
                    sizeof address.sun_path - 1);
    char *folder = copy_text(path);
    (void)make_folders(dirname(folder), 0755);
    free(folder);
    if (!remove_if_stale(path, &address, why))
        return false;
    l->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    mode_t mask = umask(~mode & 0777);
    bool is_bound = l->fd >= 0 && bind(l->fd, (struct sockaddr *)&address, sizeof address) == 0;
    umask(mask);
    if (!is_bound || listen(l->fd, SOMAXCONN) != 0 || lstat(path, &l->identity) != 0)
        return FAIL(why, "cannot listen on %s: %s", path, strerror(errno));
    l->path = copy_text(path);
    return true;
}

bool listen_tcp(listener *l, const char *address, problem *why)
{
    char *host = copy_text(address + (address[0] == '['));
    char *port = strrchr(host, ':');
    if (port)
        *port++ = '\0';
    host[strcspn(host, "]")] = '\0';
    uint64_t number = 0;
    struct addrinfo *found = NULL;
    int status =
        slice_to_number(slice_of(port ? port : host), &number) && number && number <= UINT16_MAX
            ? getaddrinfo(port && *host ? host : "127.0.0.1", port ? port : host,
                          &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found)
            : EAI_SERVICE;
    free(host);
    if (status != 0)
        return FAIL(why, "bad tcp address \"%s\": %s", address,
                    status == EAI_SERVICE ? "write PORT or HOST:PORT" : gai_strerror(status));
    l->fd = socket(found->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bool listens =
        l->fd >= 0 && setsockopt(l->fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
        setsockopt(l->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0 &&
        bind(l->fd, found->ai_addr, found->ai_addrlen) == 0 && listen(l->fd, SOMAXCONN) == 0;
    freeaddrinfo(found);
    if (!listens && errno == EAFNOSUPPORT)
        return FAIL(why,
                    "cannot listen on %s: this process may not use the network; under systemd, "
                    "add the port to sigsift.socket instead of setting tcp",
                    address);
    return listens || FAIL(why, "cannot listen on %s: %s", address, strerror(errno));
}

static void on_readable(uv_poll_t *poll, int status, int events);

static void resume(uv_timer_t *timer)
{
    uv_poll_start(&CONTAINER_OF(timer, listener, pause)->poll, UV_READABLE, on_readable);
}

static void on_readable(uv_poll_t *poll, int status, int events)
{
    (void)events;
    listener *l = CONTAINER_OF(poll, listener, poll);
    int fd = 0;
    for (int i = 0; fd >= 0 && i < ACCEPTS_AT_ONCE; i++) {
        fd = accept4(l->fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
        if (fd >= 0)
            connection_open(l->net, fd);
    }
    /* Out of descriptors: new clients wait in the backlog until others have finished. */
    if (status < 0 || (fd < 0 && errno != EAGAIN && errno != ECONNABORTED && errno != EINTR)) {
        uv_poll_stop(poll);
        start_timer(&l->pause, resume, PAUSE_MS);
    }
}

void listener_start(listener *l, network *net)
{
    l->net = net;
    check_uv(uv_poll_init(net->loop, &l->poll, l->fd), "accept connections");
    uv_timer_init(net->loop, &l->pause);
    resume(&l->pause);
}

void listener_close(listener *l)
{
    if (l->net) {
        uv_close((uv_handle_t *)&l->poll, NULL);
        uv_close((uv_handle_t *)&l->pause, NULL);
    }
    struct stat status;
    if (l->path && lstat(l->path, &status) == 0 && status.st_ino == l->identity.st_ino &&
        status.st_dev == l->identity.st_dev)
        unlink(l->path);
    close_fd(&l->fd);
    replace_text(&l->path, NULL);
    l->net = NULL;
}
