/* What sigsift's commands share: the global options, and the way to the daemon. */
#pragma once

#include "daemon/common/channel.h"
#include "daemon/common/config.h"
#include "daemon/common/display.h"
#include "daemon/common/json.h"
#include "daemon/common/options.h"

typedef struct {
    const char *config_path;
    const char *socket_path;
    const char *usage; /* Of the command being run. */
    const char *command;
    char **all_arguments; /* As the program was given them. */
} invocation;

/* Each returns the exit code. argv[0] is the command's name. */
typedef int command_fn(invocation *call, int argc, char **argv);
command_fn scan_command, events_command, status_command, reload_command, check_command,
    quarantine_command, update_command, rollback_command, derive_command, ping_command,
    allow_command, import_clamd_command;

static inline int exit_code_for(bool went_well)
{
    return went_well ? EXIT_CLEAN : EXIT_TROUBLE;
}

enum { OPTION_CONFIG = 1000, OPTION_SOCKET };
#define COMMON_OPTIONS                                                                        \
    {"config", required_argument, NULL, OPTION_CONFIG},                                       \
        {"socket", required_argument, NULL, OPTION_SOCKET}, {"help", no_argument, NULL, 'h'}, \
    {                                                                                         \
        0                                                                                     \
    }

/* Like next_option(), but handles COMMON_OPTIONS itself and returns only the others. */
int next_command_option(invocation *call, int argc, char **argv, const struct option *options);

/* Complains if there are words after the options. */
bool expect_no_arguments(const invocation *call, int argc, char **argv);

/* Connects to the named daemon, or else this user's, or else the system's. */
bool find_daemon(const invocation *call, channel *wire, problem *why);

/* Like find_daemon(), but prints the reason if it fails. */
bool connect_to_daemon(const invocation *call, channel *wire);

/*
 * Has the daemon let this process open the files that it blocks, for as long as the connection
 * lasts. It grants that only to administrators. Follow it with receive_reply() before any open.
 */
void ask_for_unblocking(channel *wire);

/* Like find_daemon(), but keeps trying for that long, or until a signal comes. */
bool await_daemon(const invocation *call, channel *wire, uint64_t milliseconds);

/* Sends `request` as one line, and frees it. */
bool send_request(channel *wire, json_t *request);

/* Waits for the next line. False once the daemon has gone. */
bool receive_line(channel *wire, slice *line);

/* Waits for the next line, and parses it. On failure it complains and returns NULL. */
json_t *receive_reply(channel *wire);

/* These send and free `request`, and return the reply. On failure they complain and return NULL. */
json_t *ask(channel *wire, json_t *request);
json_t *ask_daemon(const invocation *call, json_t *request);

json_t *new_request(const char *command);

/* Sends and frees a "reload" request, and shows what came of it. */
bool request_reload(channel *wire, json_t *request);

/* A sigsift_report_fn that prints to standard error. */
void print_diagnostic(void *user, const sigsift_diagnostic *diagnostic);
