/* Reads clamd's commands. */
#include "daemon/protocols/clamd/clamd.h"

#include <errno.h>

#include "base/io.h"

enum { LONGEST_COMMAND = 8192 };

typedef struct {
    enum { AT_COMMAND, AT_DESCRIPTOR, IN_STREAM } stage;
    bool in_session;
    clamd_frame frame;
    clamd_stream stream;
    list path_scans;
} clamd_state;

typedef struct {
    job scan;
    clamd_frame frame;
    uint64_t memory; /* Its share of the network's stream_memory. */
} open_scan;

static clamd_state *state_of(connection *c)
{
    if (!c->state) {
        clamd_state *state = c->state = NEW(clamd_state);
        slice input = channel_peek(&c->wire);
        state->frame = (clamd_frame){c, input.length && input.text[0] == 'z' ? '\0' : '\n', 0};
        state->stream.spool.fd = -1;
        list_init(&state->path_scans);
    }
    return c->state;
}

static void end_command(connection *c)
{
    clamd_state *state = state_of(c);
    state->stage = AT_COMMAND;
    c->is_finishing |= !state->in_session;
}

static void on_scanned(void *request, job *j)
{
    open_scan *s = request;
    if (clamd_lets_through(&s->frame, j))
        clamd_reply_ok(&s->frame, j->path);
    else
        clamd_reply_finding(&s->frame, j, false);
    job_release(j);
    s->frame.to->net->stream_memory -= s->memory;
    connection_release(s->frame.to);
    free(s);
}

static void scan_descriptor(connection *c, int fd, char *label, uint64_t memory)
{
    open_scan *s = NEW(open_scan);
    *s = (open_scan){{.fd = fd}, state_of(c)->frame, memory};
    s->scan.path = label;
    c->net->stream_memory += memory;
    end_command(c);
    submit_scan(c, &s->scan, on_scanned, s);
}

static void end_with(connection *c, refusal_kind kind, const char *record)
{
    connection_count_refusal(c, kind, record);
    clamd_reply(&state_of(c)->frame, "%s", record);
    c->is_finishing = true;
}

/* The descriptor rides on one more byte after the command. */
static bool receive_descriptor(connection *c)
{
    if (channel_peek(&c->wire).length == 0)
        return false;
    channel_consume(&c->wire, 1);
    int fd = channel_take_fd(&c->wire);
    if (fd >= 0)
        scan_descriptor(c, fd, format_text("fd[%d]", fd), 0);
    else
        end_with(c, REFUSED_BAD_REQUEST, "No file descriptor received. ERROR");
    return true;
}

static bool receive_stream(connection *c)
{
    clamd_state *state = state_of(c);
    stream_progress progress = stream_receive(&state->stream);
    if (progress == STREAM_IS_COMPLETE) {
        uint64_t memory = state->stream.spool.memory;
        scan_descriptor(c, stream_end(&state->stream.spool), copy_text("stream"), memory);
    } else if (progress == STREAM_IS_TOO_LARGE) {
        end_with(c, REFUSED_LARGE_STREAM, "INSTREAM size limit exceeded. ERROR");
    } else if (progress == STREAM_FAILED) {
        char *reason =
            format_text("cannot store the stream (%s)", strerror(state->stream.spool.error));
        connection_count_refusal(c, REFUSED_STREAM_STORAGE, reason);
        clamd_reply_error(&state->frame, "stream", reason);
        c->is_finishing = true;
        free(reason);
    }
    return progress != STREAM_NEEDS_INPUT;
}

typedef enum {
    PING,
    VERSION,
    VERSIONCOMMANDS,
    STATS,
    RELOAD,
    SHUTDOWN,
    SCAN,
    CONTSCAN,
    ALLMATCHSCAN,
    INSTREAM,
    FILDES,
    IDSESSION,
    END,
    DETSTATS
} verb;
enum { TAKES_PATH = 1, NEEDS_PREFIX = 2, IN_SESSIONS = 4, IS_LOCAL = 8, FOR_ADMINS = 16 };

typedef struct {
    const char *word;
    verb action;
    unsigned traits;
} command;

static const command commands[] = {
    {"INSTREAM", INSTREAM, NEEDS_PREFIX | IN_SESSIONS},
    {"FILDES", FILDES, IN_SESSIONS | IS_LOCAL},
    {"PING", PING, IN_SESSIONS},
    {"VERSION", VERSION, IN_SESSIONS},
    {"VERSIONCOMMANDS", VERSIONCOMMANDS, NEEDS_PREFIX | IN_SESSIONS},
    {"STATS", STATS, NEEDS_PREFIX | IN_SESSIONS},
    {"SCAN", SCAN, TAKES_PATH | IN_SESSIONS | IS_LOCAL},
    {"CONTSCAN", CONTSCAN, TAKES_PATH | IS_LOCAL},
    {"MULTISCAN", CONTSCAN, TAKES_PATH | IS_LOCAL},
    {"ALLMATCHSCAN", ALLMATCHSCAN, TAKES_PATH | NEEDS_PREFIX | IS_LOCAL},
    {"IDSESSION", IDSESSION, NEEDS_PREFIX},
    {"END", END, NEEDS_PREFIX | IN_SESSIONS},
    {"RELOAD", RELOAD, IS_LOCAL | FOR_ADMINS},
    {"SHUTDOWN", SHUTDOWN, IS_LOCAL | FOR_ADMINS},
    {"QUIT", SHUTDOWN, IS_LOCAL | FOR_ADMINS},
    {"DETSTATS", DETSTATS, 0},
    {"DETSTATSCLEAR", DETSTATS, 0},
};

static void run(connection *c, verb action, slice path)
{
    const services *daemon = c->net->daemon;
    clamd_state *state = state_of(c);
    switch (action) {
    case INSTREAM:
        stream_begin(&state->stream.spool, c);
        state->stage = IN_STREAM;
        return;
    case FILDES:
        state->stage = AT_DESCRIPTOR;
        return;
    case IDSESSION:
    case END:
        state->in_session = action == IDSESSION;
        break;
    case PING:
        clamd_reply(&state->frame, "PONG");
        break;
    case VERSION:
    case VERSIONCOMMANDS:
        clamd_reply_version(&state->frame, action == VERSIONCOMMANDS);
        break;
    case STATS:
        clamd_reply_stats(&state->frame);
        break;
    case RELOAD:
        clamd_reply(&state->frame, "RELOADING");
        /* For others nothing is needed, since files that have changed are loaded anyway. */
        if (c->who.is_admin)
            daemon->reload(daemon->server, NULL);
        break;
    case SHUTDOWN:
        daemon->stop(daemon->server);
        break;
    case DETSTATS:
        break;
    default:
        path_scan_start(&state->frame, path,
                        (path_scan_mode){action == SCAN, action == ALLMATCHSCAN},
                        &state->path_scans);
    }
    end_command(c);
}

static const command *find_command(slice word)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (slice_is(word, commands[i].word))
            return &commands[i];
    }
    return NULL;
}

/* NULL unless the line is a command in the form that it needs. */
static const command *parse_command(slice line, bool has_prefix, slice *path)
{
    slice word;
    bool has_argument = slice_cut(line, ' ', &word, path);
    const command *found = find_command(word);
    if (!found || memchr(path->text, '\0', path->length))
        return NULL;
    if ((found->traits & NEEDS_PREFIX) && !has_prefix)
        return NULL;
    bool has_right_argument = found->traits & TAKES_PATH ? path->length > 0 : !has_argument;
    return has_right_argument ? found : NULL;
}

/* Its traits, without the restrictions that the settings lift. */
static unsigned traits_of(const command *found, const network *net)
{
    if (found->action == RELOAD && net->settings->anyone_may_reload)
        return found->traits & ~(unsigned)(IS_LOCAL | FOR_ADMINS);
    if ((found->traits & TAKES_PATH) && net->settings->tcp_user)
        return found->traits & ~(unsigned)IS_LOCAL;
    return found->traits;
}

static void dispatch(connection *c, slice line, bool has_prefix)
{
    clamd_state *state = state_of(c);
    slice path;
    const command *found = parse_command(line, has_prefix, &path);
    bool is_known = found && (found->action != END || state->in_session);
    state->frame.id += state->in_session;
    bool suits_session = is_known && has_prefix && (found->traits & IN_SESSIONS);
    if (state->in_session && !suits_session)
        end_with(c, REFUSED_BAD_REQUEST, "Command invalid inside IDSESSION. ERROR");
    else if (!is_known)
        end_with(c, REFUSED_BAD_REQUEST, "UNKNOWN COMMAND");
    else if ((traits_of(found, c->net) & IS_LOCAL) && c->who.uid < 0)
        connection_refuse(c, REFUSED_OVER_TCP,
                          "paths, descriptors and control commands are not available over TCP");
    else if ((traits_of(found, c->net) & FOR_ADMINS) && !c->who.is_admin)
        connection_refuse(c, REFUSED_NOT_ADMIN, "Access denied.");
    else
        run(c, found->action, path);
}

/* A command without a prefix needs no terminator: it is whatever has arrived. */
static slice take_bare_command(connection *c)
{
    slice line = channel_peek(&c->wire);
    size_t length = 0;
    while (length < line.length && line.text[length] && line.text[length] != '\n')
        length++;
    channel_consume(&c->wire, MIN(length + 1, line.length));
    return (slice){line.text, length};
}

static bool receive_command(connection *c)
{
    clamd_state *state = state_of(c);
    slice line = channel_peek(&c->wire);
    if (line.length == 0)
        return false;
    bool has_prefix = line.text[0] == 'z' || line.text[0] == 'n';
    state->frame.terminator = line.text[0] == 'z' ? '\0' : '\n';
    bool is_whole = true;
    if (has_prefix) {
        is_whole = channel_take_line(&c->wire, state->frame.terminator, &line);
        line = slice_from(line, 1);
    } else {
        line = take_bare_command(c);
    }
    bool ends_in_return = line.length > 0 && line.text[line.length - 1] == '\r';
    if (ends_in_return && state->frame.terminator == '\n')
        line.length--;
    if (line.length > LONGEST_COMMAND)
        connection_refuse(c, REFUSED_LONG_REQUEST, "the command is too long");
    else if (is_whole)
        dispatch(c, line, has_prefix);
    return is_whole;
}

static bool consume(connection *c)
{
    switch (state_of(c)->stage) {
    case IN_STREAM:
        return receive_stream(c);
    case AT_DESCRIPTOR:
        return receive_descriptor(c);
    default:
        return receive_command(c);
    }
}

static void complain(connection *c, refusal_kind kind, const char *message)
{
    /* Some clients take a record without a colon for a protocol failure rather than an error. */
    if (kind == REFUSED_IDLE)
        PRINT(&c->wire.output, "COMMAND READ TIMED OUT\n");
    else
        clamd_reply_error(&state_of(c)->frame, "sigsift", message);
}

static void on_progress(connection *c)
{
    path_scans_continue(&state_of(c)->path_scans);
}

static void release(connection *c)
{
    int fd = stream_end(&state_of(c)->stream.spool);
    close_fd(&fd);
    free(c->state);
}

const protocol clamd_protocol = {consume, complain, on_progress, on_progress, release};
