#include "daemon/client/own_daemon.h"

#include <errno.h>
#include <spawn.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/locations.h"

bool start_own_daemon(const text_list *options, channel *wire, pid_t *pid)
{
    VECTOR(char *) arguments = {0};
    PUSH(&arguments, program_invocation_short_name); /* Its messages are ours. */
    PUSH(&arguments, "--one-client");
    for (size_t i = 0; i < options->count; i++)
        PUSH(&arguments, options->items[i]);
    PUSH(&arguments, NULL);

    int ends[2] = {-1, -1};
    posix_spawn_file_actions_t actions;
    must(posix_spawn_file_actions_init(&actions) == 0);
    int error;
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0)
        error = posix_spawn_file_actions_adddup2(&actions, ends[1], STDIN_FILENO);
    else
        error = errno;
    char *beside = beside_program("sigsiftd");
    if (!error)
        error = posix_spawnp(pid, access(beside, X_OK) == 0 ? beside : "sigsiftd", &actions, NULL,
                             arguments.items, environ);
    if (error)
        complain("cannot run %s: %s", beside, strerror(error));
    free(beside);
    posix_spawn_file_actions_destroy(&actions);
    VECTOR_FREE(&arguments);
    close_fd(&ends[1]);
    wire->fd = ends[0];

    /* It answers once the signatures are loaded. If they cannot be, it has said why. */
    if (error || !send_request(wire, new_request("ping")))
        return false;
    slice line;
    return receive_line(wire, &line);
}
