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
    bool is_stale = error == ECONNREFUSED;
    if (!is_stale || unlink(path) != 0)
        return FAIL(why, "cannot replace the socket %s: %s", path, strerror(errno));
    return true;
}

static bool make_address(const char *path, struct sockaddr_un *address, problem *why)
{
    if (unix_address(path, address))
        return true;
    return FAIL(why, "the socket path %s is too long; the most is %zu bytes", path,
                sizeof address->sun_path - 1);
}

bool check_unix_address(const char *path, problem *why)
{
    return make_address(path, &(struct sockaddr_un){0}, why);
}

bool listen_unix(listener *l, const char *path, mode_t mode, int64_t group, problem *why)
{
    struct sockaddr_un address;
    if (!make_address(path, &address, why))
        return false;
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
    if (group >= 0 && fchownat(AT_FDCWD, path, (uid_t)-1, (gid_t)group, AT_SYMLINK_NOFOLLOW) != 0)
        return FAIL(why, "cannot give %s to socket_group: %s; the daemon's user must be in it",
                    path, strerror(errno));
    return true;
}

static bool is_port(const char *text)
{
    uint64_t number;
    if (!slice_to_number(slice_of(text), &number))
        return false;
    return number > 0 && number <= UINT16_MAX;
}

static bool resolve(const char *address, struct addrinfo **found, problem *why)
{
    char *text = copy_text(address + (address[0] == '['));
    const char *host = "127.0.0.1";
    const char *port = text;
    char *colon = strrchr(text, ':');
    if (colon) {
        *colon = '\0';
        port = colon + 1;
    }
    text[strcspn(text, "]")] = '\0';
    if (colon && *text)
        host = text;
    struct addrinfo wanted = {.ai_flags = AI_PASSIVE, .ai_socktype = SOCK_STREAM};
    int status = EAI_SERVICE;
    if (is_port(port))
        status = getaddrinfo(strcmp(host, "*") == 0 ? NULL : host, port, &wanted, found);
    free(text);
    if (status == 0)
        return true;
    return FAIL(why, "bad tcp address \"%s\": %s", address,
                status == EAI_SERVICE ? "write PORT or HOST:PORT" : gai_strerror(status));
}

bool check_tcp_address(const char *address, problem *why)
{
    struct addrinfo *found = NULL;
    if (!resolve(address, &found, why))
        return false;
    freeaddrinfo(found);
    return true;
}

static bool turn_on(int fd, int level, int option)
{
    return setsockopt(fd, level, option, &(int){1}, sizeof(int)) == 0;
}

/* `is_one_of_several` keeps an IPv6 socket from claiming the IPv4 port too. */
static int open_tcp_socket(const struct addrinfo *address, bool is_one_of_several)
{
    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bool is_ready =
        fd >= 0 && turn_on(fd, SOL_SOCKET, SO_REUSEADDR) && turn_on(fd, IPPROTO_TCP, TCP_NODELAY);
    if (is_ready && is_one_of_several && address->ai_family == AF_INET6)
        is_ready = turn_on(fd, IPPROTO_IPV6, IPV6_V6ONLY);
    if (!is_ready || bind(fd, address->ai_addr, address->ai_addrlen) != 0 ||
        listen(fd, SOMAXCONN) != 0)
        close_fd(&fd);
    return fd;
}

/* A hosts file may give one address twice. */
static bool is_repeated(const struct addrinfo *all, const struct addrinfo *one)
{
    for (; all != one; all = all->ai_next) {
        if (all->ai_addrlen == one->ai_addrlen &&
            memcmp(all->ai_addr, one->ai_addr, one->ai_addrlen) == 0)
            return true;
    }
    return false;
}

/* Sets errno on failure. An address of a kind that this machine lacks is passed over. */
static bool listen_on_each(listener_list *to, const struct addrinfo *all)
{
    size_t before = to->count;
    for (const struct addrinfo *one = all; one; one = one->ai_next) {
        if (is_repeated(all, one))
            continue;
        int fd = open_tcp_socket(one, all->ai_next != NULL);
        if (fd >= 0)
            PUSH(to, (listener){.fd = fd});
        else if (errno != EAFNOSUPPORT && errno != EADDRNOTAVAIL)
            return false;
    }
    return to->count > before;
}

bool listen_tcp(listener_list *to, const char *address, problem *why)
{
    struct addrinfo *found = NULL;
    if (!resolve(address, &found, why))
        return false;
    bool listens = listen_on_each(to, found);
    freeaddrinfo(found);
    if (listens)
        return true;
    if (errno == EAFNOSUPPORT)
        return FAIL(why,
                    "cannot listen on %s: this process may not use the network; under systemd, "
                    "add the port to sigsift.socket",
                    address);
    return FAIL(why, "cannot listen on %s: %s", address, strerror(errno));
}

static void on_readable(uv_poll_t *poll, int status, int events);

static void resume(uv_timer_t *timer)
{
    uv_poll_start(&CONTAINER_OF(timer, listener, pause)->poll, UV_READABLE, on_readable);
}

/* Returns false if accept() fails in a way that trying again at once would not cure. */
static bool accept_some(listener *l)
{
    for (int i = 0; i < ACCEPTS_AT_ONCE; i++) {
        int fd = accept4(l->fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
        if (fd < 0)
            return errno == EAGAIN || errno == ECONNABORTED || errno == EINTR;
        connection_open(l->net, fd);
    }
    return true;
}

static void on_readable(uv_poll_t *poll, int status, int events)
{
    (void)events;
    listener *l = CONTAINER_OF(poll, listener, poll);
    /* When descriptors run out, new clients wait in the backlog until others have finished. */
    if (!accept_some(l) || status < 0) {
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

/* Another daemon may have put its own socket at the path since. */
static bool is_socket_still_ours(const listener *l)
{
    struct stat status;
    if (lstat(l->path, &status) != 0)
        return false;
    return status.st_ino == l->identity.st_ino && status.st_dev == l->identity.st_dev;
}

void listener_close(listener *l)
{
    if (l->net) {
        uv_close((uv_handle_t *)&l->poll, NULL);
        uv_close((uv_handle_t *)&l->pause, NULL);
    }
    if (l->path && is_socket_still_ours(l))
        unlink(l->path);
    close_fd(&l->fd);
    replace_text(&l->path, NULL);
    l->net = NULL;
}
