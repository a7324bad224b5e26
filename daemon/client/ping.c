/* sigsift ping */
#include <poll.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/client/client.h"

static const char usage[] =
    "Usage: sigsift ping [--wait SECONDS]\n"
    "Exit with 0 if the daemon answers and can scan, and otherwise with 2.\n"
    "\n"
    "  --wait SECONDS  how long it may take to start and to load its signatures\n";

enum { USUAL_ANSWER_SECONDS = 10, MOST_SECONDS = 86400 };

static bool is_ready(channel *wire, uint64_t deadline_ms)
{
    struct pollfd socket = {wire->fd, POLLIN, 0};
    (void)send_request(wire, new_request("ping"));
    if (poll(&socket, 1, (int)(deadline_ms - MIN(deadline_ms, monotonic_ms()))) == 0) {
        complain("the daemon does not answer; it may still be loading its signatures");
        return false;
    }
    json_t *reply = receive_reply(wire);
    bool can_scan = reply && !json_is_false(json_object_get(reply, "can_scan"));
    if (can_scan)
        puts("PONG");
    else if (reply)
        complain("the daemon answers, but cannot scan; see its log");
    json_decref(reply);
    return can_scan;
}

int ping_command(invocation *call, int argc, char **argv)
{
    static const struct option options[] = {{"wait", required_argument, NULL, 'w'}, COMMON_OPTIONS};
    uint64_t seconds = 0;
    call->usage = usage;
    for (int option; (option = next_command_option(call, argc, argv, options)) != OPTIONS_END;) {
        if (option == OPTION_MISTAKE ||
            !parse_number_option("--wait", optarg, 1, MOST_SECONDS, &seconds))
            return EXIT_TROUBLE;
    }
    if (!expect_no_arguments(call, argc, argv))
        return EXIT_TROUBLE;
    uint64_t deadline_ms = monotonic_ms() + 1000 * (seconds ? seconds : USUAL_ANSWER_SECONDS);
    channel wire;
    bool is_connected = await_daemon(call, &wire, 1000 * seconds) || connect_to_daemon(call, &wire);
    if (!is_connected)
        return EXIT_TROUBLE;
    bool ready = is_ready(&wire, deadline_ms);
    channel_close(&wire);
    return exit_code_for(ready);
}
