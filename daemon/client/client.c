#include "daemon/client/client.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/locations.h"

int next_command_option(invocation *call, int argc, char **argv, const struct option *options)
{
    char command[64] = "sigsift";
    if (call->command)
        snprintf(command, sizeof command, "sigsift %s", call->command);
    for (;;) {
        int option = next_option(argc, argv, options, command, !call->command);
        switch (option) {
        case 'h':
            fputs(call->usage, stdout);
            exit(finish_output(EXIT_CLEAN));
        case OPTION_CONFIG:
            call->config_path = optarg;
            break;
        case OPTION_SOCKET:
            call->socket_path = optarg;
            break;
        default:
            return option;
        }
    }
}

bool expect_no_arguments(const invocation *call, int argc, char **argv)
{
    if (optind < argc)
        complain("unexpected argument \"%s\"; see sigsift %s --help", argv[optind], call->command);
    return optind >= argc;
}

static bool peer_is_this_user(int fd)
{
    struct ucred peer;
    socklen_t size = sizeof peer;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0)
        return false;
    return peer.uid == geteuid();
}

/* Anyone can make a folder in /tmp, so a socket there must prove that it is our own. */
static bool connect_to_own_daemon(channel *wire)
{
    text_list paths = user_socket_paths();
    for (size_t i = 0; i < paths.count; i++) {
        wire->fd = connect_unix(paths.items[i]);
        if (wire->fd >= 0 && peer_is_this_user(wire->fd))
            break;
        close_fd(&wire->fd);
    }
    text_list_free(&paths);
    return wire->fd >= 0;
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
                "no daemon is running at %s; start the service or sigsiftd, or scan without one: "
                "sigsift scan "
                "--signatures PATH FILE",
                path);
}

static bool connect_as_configured(const invocation *call, config *settings, channel *wire,
                                  problem *why)
{
    if (call->config_path && !config_load(settings, call->config_path))
        return FAIL(why, "cannot tell where the daemon is");
    if (settings->socket)
        return connect_to_path(settings->socket, wire, why);
    if (connect_to_own_daemon(wire))
        return true;
    if (!call->config_path && access(system_config_path(), R_OK) == 0)
        (void)config_load(settings, system_config_path());
    return connect_to_path(settings->socket ? settings->socket : SYSTEM_SOCKET, wire, why);
}

bool find_daemon(const invocation *call, channel *wire, problem *why)
{
    *wire = (channel){.fd = -1};
    /* Either option on the command line overrules the environment. */
    const char *named = call->socket_path;
    if (!named && !call->config_path)
        named = getenv("SIGSIFT_SOCKET");
    if (named && *named)
        return connect_to_path(named, wire, why);

    config settings = config_defaults();
    bool connected = connect_as_configured(call, &settings, wire, why);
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

bool await_daemon(const invocation *call, channel *wire, uint64_t milliseconds)
{
    enum { RETRY_US = 50000 };
    *wire = (channel){.fd = -1};
    for (uint64_t deadline = monotonic_ms() + milliseconds; monotonic_ms() < deadline;) {
        if (usleep(RETRY_US) != 0)
            break;
        if (find_daemon(call, wire, &(problem){0}))
            return true;
    }
    return false;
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

void ask_for_unblocking(channel *wire)
{
    json_t *request = new_request("ping");
    put_flag(request, "unblock", true);
    (void)send_request(wire, request);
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

json_t *receive_reply(channel *wire)
{
    slice line;
    if (!receive_line(wire, &line)) {
        complain("the daemon closed the connection without an answer");
        return NULL;
    }
    json_t *reply = parse_object(line);
    if (!reply) {
        complain("what answered on the socket is not sigsiftd");
        return NULL;
    }
    if (!json_object_get(reply, "error"))
        return reply;
    complain("%s", get_text(reply, "error"));
    json_decref(reply);
    return NULL;
}

json_t *ask(channel *wire, json_t *request)
{
    /* Even if sending fails, the daemon may have left a refusal for us to read. */
    (void)send_request(wire, request);
    return receive_reply(wire);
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
