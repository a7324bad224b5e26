#include "daemon/server/resources.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/allow_list.h"
#include "daemon/common/display.h"
#include "daemon/common/feed_store.h"
#include "daemon/common/locations.h"
#include "daemon/server/accounts.h"

static bool is_served_by_manager(const service_manager *manager, const char *address)
{
    const char *colon = strrchr(address, ':');
    uint64_t port;
    return slice_to_number(slice_of(colon ? colon + 1 : address), &port) &&
           service_listens_on_port(manager, port);
}

static bool open_sockets(server *s, config *settings, problem *why)
{
    for (unsigned i = 0; i < s->manager.sockets; i++)
        PUSH(&s->listeners, (listener){.fd = FIRST_ACTIVATED_FD + (int)i});
    if (s->manager.sockets == 0) {
        if (!settings->socket)
            settings->socket = prepare_user_socket();
        if (!settings->socket)
            return FAIL(why,
                        "cannot make a private folder for the socket: %s; name one with --socket",
                        strerror(errno));
        PUSH(&s->listeners, (listener){.fd = -1});
        if (!listen_unix(VECTOR_LAST(&s->listeners), settings->socket,
                         (mode_t)settings->socket_mode, s->named.socket_group, why))
            return false;
    }
    /* The packaged service has no network, so there it is systemd that listens on these. */
    for (size_t i = 0; i < settings->tcp.count; i++) {
        bool is_served = is_served_by_manager(&s->manager, settings->tcp.items[i]);
        if (!is_served && !listen_tcp(&s->listeners, settings->tcp.items[i], why))
            return false;
    }
    return true;
}

/* The lock lasts as long as the process. */
static bool lock_state(const char *state_dir, problem *why)
{
    int fd =
        make_folders(state_dir, 0700) ? open(state_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (fd < 0 || faccessat(fd, ".", W_OK, AT_EACCESS) != 0)
        return FAIL(why, "cannot use the state folder %s: %s; name another with --state-dir",
                    state_dir, strerror(errno));
    if (flock(fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
        return FAIL(why,
                    "another daemon is using the state folder %s; name another with --state-dir",
                    state_dir);
    return true;
}

/* A folder that is missing passes, since the watcher picks it up when it appears. */
static bool check_watched_folder(const char *path, const char *state_dir, problem *why)
{
    char *real = realpath(path, NULL);
    if (!real)
        return true;
    struct stat status;
    bool is_fine = true;
    if (stat(real, &status) == 0 && !S_ISDIR(status.st_mode))
        is_fine = FAIL(why, "cannot watch %s: it is not a folder", path);
    else if (lies_within(real, state_dir))
        is_fine = FAIL(
            why, "cannot watch %s: it is within the state folder; name another with --state-dir",
            path);
    free(real);
    return is_fine;
}

static bool check_watched_folders(const config *settings, problem *why)
{
    char *state_dir = realpath(settings->state_dir, NULL);
    bool are_fine = true;
    for (size_t i = 0; are_fine && i < settings->watch.count; i++)
        are_fine = check_watched_folder(settings->watch.items[i].path, state_dir, why);
    free(state_dir);
    return are_fine;
}

bool acquire_resources(server *s, config *settings)
{
    problem why;
    if (!settings->state_dir)
        settings->state_dir = default_state_dir(settings->socket);
    bool acquired = (!config_blocks(settings) || can_block(&why)) &&
                    find_accounts(settings, &s->named, &why) && open_sockets(s, settings, &why) &&
                    lock_state(settings->state_dir, &why) && check_watched_folders(settings, &why);
    if (acquired && config_blocks(settings)) {
        s->blocks = blocker_new(settings, &why);
        acquired = s->blocks != NULL;
    }
    if (!acquired) {
        complain("%s", why.message);
        return false;
    }
    char *allowed = allow_list_folder(settings->state_dir);
    (void)make_folders(allowed, 0700);
    PUSH(&settings->signatures, active_feeds_folder(settings->state_dir));
    PUSH(&settings->signatures, allowed);
    return true;
}

static bool check_addresses(const config *settings, problem *why)
{
    bool are_fine = !settings->socket || check_unix_address(settings->socket, why);
    for (size_t i = 0; i < settings->tcp.count && are_fine; i++)
        are_fine = check_tcp_address(settings->tcp.items[i], why);
    return are_fine;
}

static bool check_state(const char *state_dir, problem *why)
{
    struct stat status;
    if (stat(state_dir, &status) == 0 ? S_ISDIR(status.st_mode) : errno != ENOTDIR)
        return true;
    return FAIL(why, "cannot use the state folder %s: %s", state_dir, strerror(ENOTDIR));
}

bool check_resources(config *settings, accounts *named)
{
    problem why;
    if (!settings->state_dir)
        settings->state_dir = default_state_dir(settings->socket);
    bool are_fine = find_accounts(settings, named, &why) && check_addresses(settings, &why) &&
                    check_state(settings->state_dir, &why) &&
                    check_watched_folders(settings, &why) &&
                    (!config_blocks(settings) || can_block(&why));
    if (!are_fine)
        complain("%s", why.message);
    return are_fine;
}
