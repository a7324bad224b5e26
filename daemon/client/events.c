/* sigsift events */
#include <poll.h>
#include <time.h>

#include "base/io.h"
#include "daemon/client/client.h"
#include "daemon/client/event_sink.h"

static const char usage[] =
    "Usage: sigsift events [OPTION]... [-- COMMAND [ARGUMENT]...]\n"
    "Show the hits, incomplete scans and errors in the daemon's journal.\n"
    "With a COMMAND, run it for each event, with the event on its standard input.\n"
    "\n"
    "  --json           one JSON line for each event\n"
    "  --hits           only those of infected files\n"
    "  --since START    only the events after a sequence number, now, an age such as\n"
    "                   30m, 12h or 7d, or a time such as 2030-01-31 or \"2030-01-31 08:00\"\n"
    "  --follow         go on waiting for more, also across a restart of the daemon\n"
    "  --position FILE  go on after the last event that was delivered with this FILE\n"
    "  --batch SECONDS  deliver an event together with those that follow within that time\n";

enum { JSON = 1, HITS, SINCE, FOLLOW, POSITION, BATCH };
enum { RECONNECT_MS = 8000, DAY_SECONDS = 86400 };

typedef struct {
    bool as_json;
    bool only_hits;
    bool follows;
    bool starts_now;
    uint64_t since;
    short_text earliest; /* In the form of an event's time, which sorts as text; or empty. */
    event_sink sink;
} event_query;

typedef enum { STREAM_GOES_ON, STREAM_ENDED, STREAM_FAILED, STREAM_BROKE } stream_state;

static bool parse_age(slice text, time_t *when)
{
    static const char units[] = "smhd";
    static const uint64_t seconds[] = {1, 60, 3600, DAY_SECONDS};
    uint64_t count;
    if (!slice_take_number(&text, &count) || count > INT32_MAX || text.length != 1)
        return false;
    const char *unit = strchr(units, text.text[0]);
    if (unit)
        *when = time(NULL) - (time_t)(count * seconds[unit - units]);
    return unit != NULL;
}

/* It is local time, unless it ends in Z or an offset. */
static bool parse_time(const char *text, time_t *when)
{
    struct tm parts = {.tm_isdst = -1};
    const char *rest = strptime(text, "%F", &parts);
    if (rest && (*rest == 'T' || *rest == ' '))
        rest = strptime(rest + 1, "%R", &parts);
    if (rest && *rest == ':')
        rest = strptime(rest + 1, "%S", &parts);
    if (!rest)
        return false;
    if (*rest == '.')
        rest += 1 + strspn(rest + 1, "0123456789");
    if (!*rest) {
        *when = mktime(&parts);
        return true;
    }
    rest = strptime(rest, "%z", &parts);
    long offset = parts.tm_gmtoff;
    *when = timegm(&parts) - offset;
    return rest && !*rest;
}

static bool read_start(event_query *query, const char *text)
{
    time_t when;
    if (strcmp(text, "now") == 0) {
        query->starts_now = true;
    } else if (parse_age(slice_of(text), &when) || parse_time(text, &when)) {
        query->earliest = show_time((uint64_t)MIN(MAX(when, 0), (time_t)UINT32_MAX) * 1000000000);
    } else if (!slice_to_number(slice_of(text), &query->since) || query->since > INT64_MAX) {
        complain("--since needs a number, now, an age such as 12h or a time such as "
                 "2030-01-31T08:00, not \"%s\"",
                 text);
        return false;
    }
    return true;
}

static bool deliver(event_query *query, const json_t *event)
{
    if (query->only_hits && strcmp(get_text(event, "verdict"), "infected") != 0)
        return true;
    if (strcmp(get_text(event, "time"), query->earliest.text) < 0)
        return true;
    buffer line = {0};
    if (query->as_json) {
        append_json_line(&line, event);
    } else {
        char *text = describe_finding(event);
        PRINT(&line, "%lu ", query->since);
        append_safely(&line, get_text(event, "time"));
        PRINT(&line, " ");
        append_safely(&line, text);
        PRINT(&line, "\n");
        free(text);
    }
    bool is_taken = sink_add(&query->sink, query->since, &line);
    VECTOR_FREE(&line);
    return is_taken;
}

static void start_again(event_query *query)
{
    complain("the journal has no event %lu, so it has begun again; following from its start",
             query->since);
    query->since = 0;
}

static stream_state take_line(event_query *query, slice line)
{
    json_t *event = parse_object(line);
    stream_state state = STREAM_GOES_ON;
    if (json_object_get(event, "seq")) {
        query->since = get_number(event, "seq");
        state = deliver(query, event) ? STREAM_GOES_ON : STREAM_FAILED;
    } else if (json_object_get(event, "lost")) {
        complain("%lu events after %lu are no longer in the journal", get_number(event, "lost"),
                 query->since);
    } else if (get_flag(event, "restarted")) {
        start_again(query);
    } else if (get_flag(event, "ok")) {
        state = STREAM_ENDED;
    } else if (json_object_get(event, "error") && strcmp(get_text(event, "code"), "timeout") != 0) {
        complain("%s", get_text(event, "error"));
        state = STREAM_FAILED;
    }
    json_decref(event);
    return state;
}

/* Waits until the daemon says more or the batch is due, and returns whether it is due. */
static bool becomes_due(const channel *wire, const event_sink *sink)
{
    if (sink->lines.count == 0 || channel_peek(wire).length)
        return false;
    uint64_t left_ms = sink->due_ms - MIN(sink->due_ms, monotonic_ms());
    return poll(&(struct pollfd){wire->fd, POLLIN, 0}, 1, (int)left_ms) == 0;
}

static stream_state take_stream(channel *wire, event_query *query)
{
    json_t *request = new_request("events");
    put_number(request, "since", query->since);
    put_flag(request, "follow", query->follows);
    (void)send_request(wire, request);
    stream_state state = STREAM_GOES_ON;
    while (state == STREAM_GOES_ON && !ferror(stdout)) {
        slice line;
        if (becomes_due(wire, &query->sink))
            state = sink_flush(&query->sink) ? STREAM_GOES_ON : STREAM_FAILED;
        else
            state = receive_line(wire, &line) ? take_line(query, line) : STREAM_BROKE;
    }
    return sink_flush(&query->sink) ? state : STREAM_FAILED;
}

/* A saved position overrules --since, which thus says only where the first run starts. */
static bool find_start(channel *wire, event_query *query)
{
    bool has_position;
    if (!sink_read_position(&query->sink, &query->since, &has_position))
        return false;
    if (has_position || query->starts_now) {
        json_t *status = ask(wire, new_request("status"));
        if (!status)
            return false;
        uint64_t last = get_number(json_object_get(status, "journal"), "last_seq");
        json_decref(status);
        if (!has_position)
            query->since = last;
        else if (query->since > last)
            start_again(query);
    }
    if (has_position)
        query->earliest = (short_text){""};
    return query->earliest.text[0] || sink_save_position(&query->sink, query->since);
}

static bool take_option(event_query *query, int option)
{
    query->as_json |= option == JSON;
    query->only_hits |= option == HITS;
    query->follows |= option == FOLLOW;
    if (option == POSITION)
        query->sink.position_path = optarg;
    if (option == SINCE)
        return read_start(query, optarg);
    if (option != BATCH)
        return option != OPTION_MISTAKE;
    uint64_t seconds = 0;
    bool is_number = parse_number_option("--batch", optarg, 0, DAY_SECONDS, &seconds);
    query->sink.batch_ms = 1000 * seconds;
    return is_number;
}

static bool read_options(invocation *call, int argc, char **argv, event_query *query)
{
    static const struct option options[] = {{"json", no_argument, NULL, JSON},
                                            {"hits", no_argument, NULL, HITS},
                                            {"since", required_argument, NULL, SINCE},
                                            {"follow", no_argument, NULL, FOLLOW},
                                            {"position", required_argument, NULL, POSITION},
                                            {"batch", required_argument, NULL, BATCH},
                                            COMMON_OPTIONS};
    /* Only what follows "--" is run, so that no stray word becomes a command. */
    int own = 1;
    while (own < argc && strcmp(argv[own], "--") != 0)
        own++;
    query->sink.command = own + 1 < argc ? argv + own + 1 : NULL;
    call->usage = usage;
    for (int option; (option = next_command_option(call, own, argv, options)) != OPTIONS_END;) {
        if (!take_option(query, option))
            return false;
    }
    return expect_no_arguments(call, own, argv);
}

int events_command(invocation *call, int argc, char **argv)
{
    event_query query = {0};
    channel wire;
    if (!read_options(call, argc, argv, &query) || !connect_to_daemon(call, &wire))
        return EXIT_TROUBLE;
    stream_state state = find_start(&wire, &query) ? take_stream(&wire, &query) : STREAM_FAILED;
    while (state == STREAM_BROKE && query.follows) {
        channel_close(&wire);
        if (!await_daemon(call, &wire, RECONNECT_MS))
            break;
        state = take_stream(&wire, &query);
    }
    channel_close(&wire);
    VECTOR_FREE(&query.sink.lines);
    if (state == STREAM_BROKE)
        complain("the daemon went away; to go on from here, use --since %lu", query.since);
    return exit_code_for(state == STREAM_ENDED);
}
