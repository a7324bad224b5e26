/* sigsift events */
#include <unistd.h>

#include "base/io.h"
#include "daemon/client/client.h"

static const char usage[] =
    "Usage: sigsift events [--json] [--since SEQ] [--follow]\n"
    "Show the hits, incomplete scans and errors in the daemon's journal.\n"
    "\n"
    "  --json       print one JSON line for each event\n"
    "  --since SEQ  show only the events after that sequence number\n"
    "  --follow     go on waiting for more, also across a restart of the daemon\n";

enum { JSON = 1, SINCE, FOLLOW };
enum { RECONNECT_MS = 8000, RETRY_US = 100000 };

typedef struct {
    bool as_json;
    bool follows;
    uint64_t since;
} event_query;

typedef enum { STREAM_GOES_ON, STREAM_ENDED, STREAM_REFUSED, STREAM_BROKE } stream_state;

static stream_state show_line(event_query *query, slice line)
{
    json_t *event = parse_object(line);
    stream_state state = STREAM_GOES_ON;
    if (json_object_get(event, "seq")) {
        query->since = get_number(event, "seq");
        char *text = describe_finding(event);
        if (query->as_json)
            print_json_line(event);
        else
            print_line(stdout, "%lu %s %s", query->since, get_text(event, "time"), text);
        free(text);
    } else if (json_object_get(event, "lost")) {
        complain("%lu events after %lu are no longer in the journal", get_number(event, "lost"),
                 query->since);
    } else if (get_flag(event, "restarted")) {
        complain("the journal has no event %lu, so it has begun again; following from its start",
                 query->since);
        query->since = 0;
    } else if (get_flag(event, "ok")) {
        state = STREAM_ENDED;
    } else if (json_object_get(event, "error") && strcmp(get_text(event, "code"), "timeout") != 0) {
        complain("%s", get_text(event, "error"));
        state = STREAM_REFUSED;
    }
    json_decref(event);
    return state;
}

static stream_state show_stream(channel *wire, event_query *query)
{
    json_t *request = new_request("events");
    put_number(request, "since", query->since);
    put_flag(request, "follow", query->follows);
    (void)send_request(wire, request);
    stream_state state = STREAM_GOES_ON;
    while (state == STREAM_GOES_ON && !ferror(stdout)) {
        slice line;
        state = receive_line(wire, &line) ? show_line(query, line) : STREAM_BROKE;
    }
    channel_close(wire);
    return state;
}

static bool reconnect(const invocation *call, channel *wire)
{
    for (uint64_t deadline = monotonic_ms() + RECONNECT_MS; monotonic_ms() < deadline;) {
        usleep(RETRY_US);
        if (find_daemon(call, wire, &(problem){0}))
            return true;
    }
    return false;
}

int events_command(invocation *call, int argc, char **argv)
{
    static const struct option options[] = {{"json", no_argument, NULL, JSON},
                                            {"since", required_argument, NULL, SINCE},
                                            {"follow", no_argument, NULL, FOLLOW},
                                            COMMON_OPTIONS};
    event_query query = {0};
    call->usage = usage;
    for (int option; (option = next_command_option(call, argc, argv, options)) != OPTIONS_END;) {
        if (option == OPTION_MISTAKE)
            return EXIT_TROUBLE;
        if (option == JSON)
            query.as_json = true;
        else if (option == FOLLOW)
            query.follows = true;
        else if (!parse_number_option("--since", optarg, 0, INT64_MAX, &query.since))
            return EXIT_TROUBLE;
    }
    channel wire;
    if (!expect_no_arguments(call, argc, argv) || !connect_to_daemon(call, &wire))
        return EXIT_TROUBLE;
    stream_state state = show_stream(&wire, &query);
    while (state == STREAM_BROKE && query.follows) {
        if (!reconnect(call, &wire))
            break;
        state = show_stream(&wire, &query);
    }
    if (state == STREAM_BROKE)
        complain("the daemon went away; to go on from here, use --since %lu", query.since);
    return exit_code_for(state == STREAM_ENDED);
}
