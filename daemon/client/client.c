#include "daemon/client/client.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/locations.h"

int next_command_option(invocation *call, int argc, char **argv, const struct option *options)
{
    char command[64];
    snprintf(command, sizeof command, "sigsift%s%s", call->command ? " " : "",
             call->command ? call->command : "");
    for (;;) {
        int option = next_option(argc, argv, options, command, !call->command);
        if (option == 'h') {
            fputs(call->usage, stdout);
            exit(EXIT_CLEAN);
        }
        if (option != OPTION_CONFIG && option != OPTION_SOCKET)
            return option;
        *(option == OPTION_CONFIG ? &call->config_path : &call->socket_path) = optarg;
    }
}

bool expect_no_arguments(const invocation *call, int argc, char **argv)
{
    if (optind < argc)
        complain("unexpected argument \"%s\"; see sigsift %s --help", argv[optind], call->command);
    return optind >= argc;
}

/* Anyone can make a folder in /tmp, so a socket there must prove that it is our own. */
static int connect_to_own_daemon(void)
{
    text_list paths = user_socket_paths();
    int fd = -1;
    for (size_t i = 0; fd < 0 && i < paths.count; i++) {
        struct ucred server;
        fd = connect_unix(paths.items[i]);
        if (fd >= 0 &&
            (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &server, &(socklen_t){sizeof server}) != 0 ||
             server.uid != geteuid()))
            close_fd(&fd);
    }
    text_list_free(&paths);
    return fd;
}

static bool connect_to_path(const char *path, channel *wire, problem *why)
{
    wire->fd = connect_unix(path);
    if (wire->fd >= 0)
        return true;
    if (errno != ENOENT && errno != ECONNREFUSED)
        return FAIL(why, "cannot connect to the daemon at %s: %s%s", path, strerror(errno),
                    errno == EACCES ? "; check the modes of the socket and its folder" : "");
    return FAIL(why,
                "no daemon is running at %s; start sigsiftd, or scan without one: sigsift scan "
                "--signatures PATH FILE",
                path);
}

bool find_daemon(const invocation *call, channel *wire, problem *why)
{
    *wire = (channel){.fd = -1};
    const char *named =
        call->socket_path || call->config_path ? call->socket_path : getenv("SIGSIFT_SOCKET");
    if (named && *named)
        return connect_to_path(named, wire, why);

    config settings = config_defaults();
    bool is_usable = !call->config_path || config_load(&settings, call->config_path) ||
                     FAIL(why, "cannot tell where the daemon is");
    if (is_usable && !settings.socket && (wire->fd = connect_to_own_daemon()) < 0 &&
        !call->config_path && access(system_config_path(), R_OK) == 0)
        (void)config_load(&settings, system_config_path());
    bool connected =
        wire->fd >= 0 ||
        (is_usable &&
         connect_to_path(settings.socket ? settings.socket : SYSTEM_SOCKET, wire, why));
    config_free(&settings);
    return connected;
}

bool connect_to_daemon(const invocation *call, channel *wire)
{
    problem why;
    bool connected = find_daemon(call, wire, &why);
    if (!connected)
        complain("%s", why.message);
    return connected;
}

json_t *new_request(const char *command)
{
    return must_have(json_pack("{siss}", "v", PROTOCOL_VERSION, "command", command));
}

bool send_request(channel *wire, json_t *request)
{
    append_json_line(&wire->output, request);
    json_decref(request);
    return channel_flush(wire) == CHANNEL_OK;
}

bool receive_line(channel *wire, slice *line)
{
    while (!channel_take_line(wire, '\n', line)) {
        fflush(stdout);
        if (channel_fill(wire) != CHANNEL_OK)
            return false;
    }
    return true;
}

json_t *ask(channel *wire, json_t *request)
{
    slice line;
    (void)send_request(wire, request); /* A refusal may be waiting all the same. */
    bool has_answered = receive_line(wire, &line);
    json_t *reply = has_answered ? parse_object(line) : NULL;
    if (reply && !json_object_get(reply, "error"))
        return reply;
    complain("%s", reply          ? get_text(reply, "error")
                   : has_answered ? "what answered on the socket is not sigsiftd"
                                  : "the daemon closed the connection without an answer");
    json_decref(reply);
    return NULL;
}

json_t *ask_daemon(const invocation *call, json_t *request)
{
    channel wire;
    if (!connect_to_daemon(call, &wire)) {
        json_decref(request);
        return NULL;
    }
    json_t *reply = ask(&wire, request);
    channel_close(&wire);
    return reply;
}

void print_diagnostic(void *user, const sigsift_diagnostic *diagnostic)
{
    (void)user;
    char *text = describe_diagnostic(diagnostic);
    fflush(stdout);
    print_line(stderr, "%s", text);
    free(text);
}
