/* sigsift scan */
#include <errno.h>
#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/client/own_daemon.h"
#include "daemon/client/scan_input.h"
#include "daemon/common/limits.h"

static const char usage[] =
    "Usage: sigsift scan [OPTION]... PATH...|-\n"
    "Scan files, folders with all below them, or standard input.\n"
    "\n"
    "  --exclude GLOB       leave out these files and folders (may be repeated)\n"
    "  --exclude-dir REGEX  leave out the folders whose paths match (may be repeated)\n"
    "  --one-file-system    do not enter other file systems\n"
    "  --files-from FILE    also scan the paths on its lines; - is standard input\n"
    "  --null               NUL separates those paths, as with find -print0\n"
    "  --accept CAUSE,...   exit with 0 despite these: encrypted, unsupported, damaged, limit\n"
    "  --quarantine         have the daemon move infected files into its quarantine\n"
    "\n"
    "  --json               print one JSON line for each file, clean ones too\n"
    "  --all                list every occurrence, not each signature once\n"
    "  --explain            show each signature's source and the bytes that it matched\n"
    "  -i, --infected       list no accepted file, and with --json no clean one\n"
    "  --no-summary         leave out the last line\n"
    "  -q, --quiet          both of those: no output unless the exit status is not 0\n"
    "  -r, --recursive      does nothing; folders are always entered\n"
    "\n"
    "To scan without a daemon:\n"
    "  --signatures PATH    a signature file or folder (may be repeated)\n"
    "  --threads N          files to scan at once (default: one for each processor)\n"
    "  --state-dir DIR      keep the compiled signatures there, for a quicker start\n"
    "  --kernel NAME        vbmi, avx512, avx2, neon, portable or rolling (default: fastest)\n"
    "  --pua                also load ClamAV's potentially unwanted applications\n"
    "\n"
    "Exit status: 0 if every file is clean or accepted, 1 on any hit, and otherwise 2.\n";

/* Those up to PUA are passed on to a daemon of our own, and come first in `options`. */
enum {
    SIGNATURES = 1,
    THREADS,
    STATE_DIR,
    KERNEL,
    PUA,
    EXCLUDE,
    EXCLUDE_DIR,
    ONE_FILE_SYSTEM,
    FILES_FROM,
    NULL_PARTED,
    ACCEPT,
    QUARANTINE,
    JSON,
    ALL,
    EXPLAIN,
    NO_SUMMARY,
};

static const struct option options[] = {
    {"signatures", required_argument, NULL, SIGNATURES},
    {"threads", required_argument, NULL, THREADS},
    {"state-dir", required_argument, NULL, STATE_DIR},
    {"kernel", required_argument, NULL, KERNEL},
    {"pua", no_argument, NULL, PUA},
    {"exclude", required_argument, NULL, EXCLUDE},
    {"exclude-dir", required_argument, NULL, EXCLUDE_DIR},
    {"one-file-system", no_argument, NULL, ONE_FILE_SYSTEM},
    {"files-from", required_argument, NULL, FILES_FROM},
    {"null", no_argument, NULL, NULL_PARTED},
    {"accept", required_argument, NULL, ACCEPT},
    {"quarantine", no_argument, NULL, QUARANTINE},
    {"json", no_argument, NULL, JSON},
    {"all", no_argument, NULL, ALL},
    {"explain", no_argument, NULL, EXPLAIN},
    {"infected", no_argument, NULL, 'i'},
    {"no-summary", no_argument, NULL, NO_SUMMARY},
    {"quiet", no_argument, NULL, 'q'},
    {"recursive", no_argument, NULL, 'r'},
    COMMON_OPTIONS,
};

typedef struct {
    scan_session session;
    scan_input input;
    const char *list_name;
    int list_fd;
    bool is_null_parted;
    text_list daemon_options; /* For a daemon of our own. */
    bool has_signatures;
    pid_t own_daemon;
} scan_run;

static volatile sig_atomic_t is_interrupted;

static void pass_on_to_daemon(scan_run *run, const char *name, const char *value)
{
    if (value)
        PUSH(&run->daemon_options, format_text("--%s=%s", name, value));
    else
        PUSH(&run->daemon_options, format_text("--%s", name));
}

static void take_flag(scan_run *run, int option)
{
    scan_session *session = &run->session;
    session->all |= option == ALL;
    session->explain |= option == EXPLAIN;
    session->quarantines |= option == QUARANTINE;
    session->out.as_json |= option == JSON;
    session->out.hides_what_passes |= option == 'i' || option == 'q';
    session->out.hides_summary |= option == NO_SUMMARY || option == 'q';
    run->input.stays_on_file_system |= option == ONE_FILE_SYSTEM;
    run->is_null_parted |= option == NULL_PARTED;
    run->has_signatures |= option == SIGNATURES;
}

static bool take_option(scan_run *run, int option)
{
    switch (option) {
    case OPTION_MISTAKE:
        return false;
    case EXCLUDE:
        PUSH(&run->input.excludes, copy_text(optarg));
        return true;
    case EXCLUDE_DIR:
        return exclude_folders(&run->input, optarg);
    case ACCEPT:
        return parse_causes("--accept", optarg, &run->session.out.accepted);
    case FILES_FROM:
        if (run->list_name) {
            complain("--files-from may be given only once");
            return false;
        }
        run->list_name = optarg;
        return true;
    default:
        take_flag(run, option);
        if (option <= PUA)
            pass_on_to_daemon(run, options[option - SIGNATURES].name, optarg);
        return true;
    }
}

static bool read_options(invocation *call, int argc, char **argv, scan_run *run)
{
    call->usage = usage;
    for (int option; (option = next_command_option(call, argc, argv, options)) != OPTIONS_END;) {
        if (!take_option(run, option))
            return false;
    }
    if (run->daemon_options.count && !run->has_signatures)
        complain("%s is for a scan without the daemon, which needs --signatures too",
                 run->daemon_options.items[0]);
    else if (run->session.quarantines && run->has_signatures)
        complain("--quarantine needs the daemon, which keeps the files; leave out --signatures");
    else if (run->is_null_parted && !run->list_name)
        complain("--null goes with --files-from");
    else if (optind == argc && !run->list_name)
        complain("nothing to scan; name files or folders, or - for standard input");
    else
        return true;
    return false;
}

/* Standard input is read before connecting, because a slow pipe would leave the connection idle. */
static bool open_inputs(scan_run *run, int count, char **paths)
{
    bool scans_input = false;
    for (int i = 0; i < count; i++)
        scans_input |= is_standard_input(paths[i]);
    if (run->list_name) {
        bool is_input = is_standard_input(run->list_name);
        if (is_input && scans_input) {
            complain("standard input cannot be both the list and a file to scan");
            return false;
        }
        run->list_fd = is_input ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                : open(run->list_name, O_RDONLY | O_CLOEXEC);
        if (run->list_fd < 0) {
            complain("cannot read the list %s: %s", run->list_name, strerror(errno));
            return false;
        }
    }
    return !scans_input || take_standard_input(&run->input);
}

static bool connect_session(const invocation *call, scan_run *run)
{
    scan_session *session = &run->session;
    session->call = call;
    session->may_reconnect = !run->has_signatures;
    if (run->has_signatures && call->config_path)
        pass_on_to_daemon(run, "config", call->config_path);
    if (run->has_signatures)
        return start_own_daemon(&run->daemon_options, &session->wire, &run->own_daemon);
    return connect_to_daemon(call, &session->wire);
}

static void on_interrupt(int number)
{
    (void)number;
    is_interrupted = true;
}

/* A second Ctrl-C ends the program at once. */
static void catch_first_interrupt(void)
{
    struct sigaction action;
    if (sigaction(SIGINT, NULL, &action) != 0 || action.sa_handler == SIG_IGN)
        return;
    action.sa_handler = on_interrupt;
    action.sa_flags = (int)(SA_RESTART | SA_RESETHAND);
    sigaction(SIGINT, &action, NULL);
}

static int scan_all(scan_run *run, int count, char **paths)
{
    scan_session *session = &run->session;
    catch_first_interrupt();
    session_begin(session);
    scan_output_begin(&session->out);
    for (int i = 0; i < count && session_goes_on(session); i++)
        scan_named(&run->input, paths[i]);
    bool is_list_read = !run->list_name || scan_listed(&run->input, run->list_fd, run->list_name,
                                                       run->is_null_parted ? '\0' : '\n');
    session_finish(session);
    clear_progress(&session->out);
    if (session->is_broken && !is_interrupted)
        complain("the scan is not complete: %s",
                 session->refusal ? session->refusal : "the daemon went away");
    return scan_output_end(&session->out, is_list_read && session_goes_on(session));
}

int scan_command(invocation *call, int argc, char **argv)
{
    scan_run *run = NEW(scan_run);
    run->input.session = &run->session;
    run->input.input_fd = run->list_fd = run->session.wire.fd = -1;
    run->session.descriptor_limit = raise_descriptor_limit();
    run->session.is_interrupted = &is_interrupted;
    int exit_code = EXIT_TROUBLE;
    if (read_options(call, argc, argv, run) && open_inputs(run, argc - optind, argv + optind) &&
        connect_session(call, run))
        exit_code = scan_all(run, argc - optind, argv + optind);
    channel_close(&run->session.wire);
    if (run->own_daemon)
        waitpid(run->own_daemon, NULL, 0);
    close_fd(&run->list_fd);
    scan_input_release(&run->input);
    text_list_free(&run->daemon_options);
    free(run->session.refusal);
    free(run);
    /* A shell stops its loop only if the program dies of the signal. */
    if (is_interrupted && fflush(stdout) == 0)
        raise(SIGINT);
    return exit_code;
}
