/* sigsift scan */
#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/client/scan_session.h"
#include "daemon/common/file_walk.h"
#include "daemon/common/limits.h"
#include "daemon/common/locations.h"

static const char usage[] =
    "Usage: sigsift scan [OPTION]... PATH...|-\n"
    "Scan files, folders with all below them, or standard input.\n"
    "\n"
    "  --json             print one JSON line for each file, clean ones too\n"
    "  --all              list every occurrence, not each signature once\n"
    "  --explain          show each signature's source and the bytes that it matched\n"
    "\n"
    "To scan without a daemon:\n"
    "  --signatures PATH  a signature file or folder (may be repeated)\n"
    "  --threads N        files to scan at once (default: one for each processor)\n"
    "  --state-dir DIR    keep the compiled signatures there, for a quicker start\n"
    "  --kernel NAME      avx512, avx2, neon, portable or rolling (default: fastest)\n"
    "  --pua              also load ClamAV's potentially unwanted applications\n"
    "\n"
    "Exit status: 0 if every file is clean, 1 on any hit, and otherwise 2.\n";

/* In the order of `options`. Those from SIGNATURES on are passed on to a daemon of our own. */
enum { JSON = 1, ALL, EXPLAIN, SIGNATURES, THREADS, STATE_DIR, KERNEL, PUA };

static const struct option options[] = {
    {"json", no_argument, NULL, JSON},
    {"all", no_argument, NULL, ALL},
    {"explain", no_argument, NULL, EXPLAIN},
    {"signatures", required_argument, NULL, SIGNATURES},
    {"threads", required_argument, NULL, THREADS},
    {"state-dir", required_argument, NULL, STATE_DIR},
    {"kernel", required_argument, NULL, KERNEL},
    {"pua", no_argument, NULL, PUA},
    COMMON_OPTIONS,
};

typedef struct {
    scan_session session;
    text_list daemon_arguments; /* For a daemon of our own. */
    bool has_signatures;
    pid_t own_daemon;
    int input_fd;
} scan_run;

static void pass_on_to_daemon(scan_run *run, const char *name, const char *value)
{
    if (value)
        PUSH(&run->daemon_arguments, format_text("--%s=%s", name, value));
    else
        PUSH(&run->daemon_arguments, format_text("--%s", name));
}

static bool read_options(invocation *call, int argc, char **argv, scan_run *run)
{
    call->usage = usage;
    for (int option; (option = next_command_option(call, argc, argv, options)) != OPTIONS_END;) {
        if (option == OPTION_MISTAKE)
            return false;
        run->session.out.as_json |= option == JSON;
        run->session.all |= option == ALL;
        run->session.explain |= option == EXPLAIN;
        run->has_signatures |= option == SIGNATURES;
        if (option >= SIGNATURES)
            pass_on_to_daemon(run, options[option - JSON].name, optarg);
    }
    if (run->daemon_arguments.count && !run->has_signatures)
        complain("%s is for a scan without the daemon, which needs --signatures too",
                 run->daemon_arguments.items[0]);
    else if (optind == argc)
        complain("nothing to scan; name files or folders, or - for standard input");
    else
        return true;
    return false;
}

/* A private daemon gives a scan with --signatures the same sandbox and recovery from crashes. */
static bool start_own_daemon(const invocation *call, scan_run *run)
{
    if (call->config_path)
        pass_on_to_daemon(run, "config", call->config_path);
    VECTOR(char *) arguments = {0};
    PUSH(&arguments, program_invocation_short_name); /* Its messages are ours. */
    PUSH(&arguments, "--one-client");
    for (size_t i = 0; i < run->daemon_arguments.count; i++)
        PUSH(&arguments, run->daemon_arguments.items[i]);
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
        error = posix_spawnp(&run->own_daemon, access(beside, X_OK) == 0 ? beside : "sigsiftd",
                             &actions, NULL, arguments.items, environ);
    if (error)
        complain("cannot run %s: %s", beside, strerror(error));
    free(beside);
    posix_spawn_file_actions_destroy(&actions);
    VECTOR_FREE(&arguments);
    close_fd(&ends[1]);
    run->session.wire.fd = ends[0];

    /* It answers once the signatures are loaded. If they cannot be, it has said why. */
    if (error || !send_request(&run->session.wire, new_request("ping")))
        return false;
    slice line;
    return receive_line(&run->session.wire, &line);
}

/* The daemon takes only regular files, so that no client can keep a scanner thread waiting. */
static int take_standard_input(void)
{
    struct stat status;
    if (stat_fd(STDIN_FILENO, &status) && S_ISREG(status.st_mode))
        return fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
    int fd = open_nameless(NULL);
    if (fd < 0)
        return -1;
    char block[64 * KIB];
    for (;;) {
        ssize_t got = read_fully(STDIN_FILENO, block, sizeof block);
        if (got == 0)
            return fd;
        if (got < 0 || !write_fully(fd, block, (size_t)got))
            break;
    }
    close_fd(&fd);
    return -1;
}

static bool is_standard_input(const char *path)
{
    return strcmp(path, "-") == 0 || strcmp(path, "/dev/stdin") == 0;
}

static void scan_path(scan_run *run, const char *path)
{
    scan_session *session = &run->session;
    struct stat status;
    if (is_standard_input(path)) {
        if (run->input_fd >= 0 && stat_fd(run->input_fd, &status))
            session_scan(session, path, "-", run->input_fd, (uint64_t)status.st_size);
        else
            session_fail(session, path, "standard input can be scanned only once");
        run->input_fd = -1;
        return;
    }
    /* The daemon's journal needs a path that means something there too. */
    char *here = path[0] == '/' ? NULL : absolute_path(NULL, ".");
    buffer label = {0};
    file_walk walk;
    file_walk_begin(&walk, path);
    for (walked_file file; !session->is_broken && file_walk_next(&walk, &file);) {
        slice relative = slice_of(file.path);
        slice_take(&relative, "./");
        label.count = 0;
        if (here)
            PRINT(&label, "%s/%s", here[1] ? here : "", relative.text);
        if (file.fd >= 0)
            session_scan(session, file.path, here ? buffer_text(&label) : file.path, file.fd,
                         file.size);
        else
            session_fail(session, file.path, file.error);
    }
    session->out.passed_over += walk.passed_over;
    file_walk_end(&walk);
    VECTOR_FREE(&label);
    free(here);
}

static int scan_all(const invocation *call, scan_run *run, int count, char **paths)
{
    scan_session *session = &run->session;
    /* Standard input is read first, because a slow pipe would leave the connection idle. */
    for (int i = 0; i < count; i++) {
        if (!is_standard_input(paths[i]))
            continue;
        run->input_fd = take_standard_input();
        if (run->input_fd >= 0)
            break;
        complain("cannot copy standard input to a temporary file: %s", strerror(errno));
        return EXIT_TROUBLE;
    }
    bool connected =
        run->has_signatures ? start_own_daemon(call, run) : connect_to_daemon(call, &session->wire);
    if (!connected)
        return EXIT_TROUBLE;
    fcntl(session->wire.fd, F_SETFL, O_NONBLOCK);
    session->call = call;
    session->out = scan_output_begin(session->out.as_json);
    for (int i = 0; i < count && !session->is_broken; i++)
        scan_path(run, paths[i]);
    bool has_sent_all = !session->is_broken;
    session_finish(session);
    bool is_complete = has_sent_all && !session->is_broken;
    clear_progress(&session->out);
    if (!is_complete)
        complain("the scan is not complete: %s",
                 session->refusal ? session->refusal : "the daemon went away");
    return scan_output_end(&session->out, is_complete);
}

int scan_command(invocation *call, int argc, char **argv)
{
    scan_run *run = NEW(scan_run);
    run->input_fd = run->session.wire.fd = -1;
    raise_descriptor_limit();
    int exit_code = EXIT_TROUBLE;
    if (read_options(call, argc, argv, run))
        exit_code = scan_all(call, run, argc - optind, argv + optind);
    channel_close(&run->session.wire);
    if (run->own_daemon)
        waitpid(run->own_daemon, NULL, 0);
    close_fd(&run->input_fd);
    text_list_free(&run->daemon_arguments);
    free(run->session.refusal);
    free(run);
    return exit_code;
}
