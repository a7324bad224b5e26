/* sigsiftd: reads its settings, acquires its state and sockets, and serves. */
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/common/display.h"
#include "daemon/common/feed_store.h"
#include "daemon/common/limits.h"
#include "daemon/common/locations.h"
#include "daemon/common/options.h"
#include "daemon/scanner/scanner.h"
#include "daemon/server/server.h"
#include "daemon/work/log.h"
#include "daemon/work/signals.h"

static const char usage[] =
    "Usage: sigsiftd [OPTION]...\n"
    "Scan watched folders, and files that clients send, against signatures.\n"
    "It stays in the foreground, and needs neither root nor a config file.\n"
    "\n"
    "  --config FILE      read settings from FILE; the other options override it\n"
    "  --signatures PATH  a signature file or folder (may be repeated)\n"
    "  --watch DIR        a folder to watch, with all below it (may be repeated)\n"
    "  --socket PATH      where to listen for clients\n"
    "  --state-dir DIR    where to keep the journal, quarantine and cache\n"
    "  --threads N        files to scan at once (default: one for each processor)\n"
    "  --kernel NAME      avx512, avx2, neon, portable or rolling (default: fastest)\n"
    "  --pua              also load ClamAV's potentially unwanted applications\n"
    "  --help, --version\n"
    "\n"
    "SIGHUP and SIGUSR2 reload the signatures. SIGTERM stops the daemon.\n";

enum {
    CONFIG = 1,
    SIGNATURES,
    WATCH,
    SOCKET,
    STATE_DIR,
    THREADS,
    KERNEL,
    PUA,
    ONE_CLIENT,
    VERSION
};

static const struct option options[] = {
    {"config", required_argument, NULL, CONFIG},
    {"signatures", required_argument, NULL, SIGNATURES},
    {"watch", required_argument, NULL, WATCH},
    {"socket", required_argument, NULL, SOCKET},
    {"state-dir", required_argument, NULL, STATE_DIR},
    {"threads", required_argument, NULL, THREADS},
    {"kernel", required_argument, NULL, KERNEL},
    {"pua", no_argument, NULL, PUA},
    {"one-client", no_argument, NULL, ONE_CLIENT}, /* How `sigsift scan --signatures` runs it. */
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, VERSION},
    {0},
};

/* A first pass, so that flags override the file wherever they stand. */
static bool read_config_option(int argc, char **argv, config *settings, bool *is_private)
{
    const char *path = NULL;
    unsigned given = 0;
    for (int option;
         (option = next_option(argc, argv, options, "sigsiftd", false)) != OPTIONS_END;) {
        if (option == OPTION_MISTAKE)
            return false;
        if (option == 'h' || option == VERSION) {
            fputs(option == 'h' ? usage : "sigsiftd " SIGSIFT_VERSION "\n", stdout);
            exit(finish_output(EXIT_CLEAN));
        }
        if (option == CONFIG)
            path = optarg;
        given |= 1U << option;
    }
    if (optind < argc) {
        complain("unexpected argument \"%s\"; to watch a folder, use --watch DIR", argv[optind]);
        return false;
    }
    if (path && !config_load(settings, path))
        return false;
    *is_private = given >> ONE_CLIENT & 1;
    if (given >> SIGNATURES & 1)
        text_list_free(&settings->signatures);
    if (given >> WATCH & 1)
        config_clear_watch(settings);
    if (*is_private) {
        settings->daemons_state_dir = settings->state_dir;
        settings->state_dir = NULL;
    }
    return true;
}

static bool read_other_options(int argc, char **argv, config *settings, bool is_private)
{
    optind = 0;
    for (int option;
         (option = next_option(argc, argv, options, "sigsiftd", false)) != OPTIONS_END;) {
        if (option == SIGNATURES)
            PUSH(&settings->signatures,
                 is_private ? copy_text(optarg) : absolute_path(NULL, optarg));
        else if (option == WATCH)
            config_add_watch(settings, NULL, optarg);
        else if (option == SOCKET)
            replace_text(&settings->socket, absolute_path(NULL, optarg));
        else if (option == STATE_DIR)
            replace_text(&settings->state_dir, absolute_path(NULL, optarg));
        else if (option == KERNEL)
            replace_text(&settings->kernel, copy_text(optarg));
        else if (option == PUA)
            settings->pua = true;
        else if (option == THREADS &&
                 !parse_number_option("--threads", optarg, 1, MAX_THREADS, &settings->threads))
            return false;
    }
    return true;
}

static void fill_in_defaults(config *settings)
{
    if (settings->signatures.count == 0)
        PUSH(&settings->signatures, default_signature_dir());
    if (settings->threads == 0)
        settings->threads = MIN(usable_processors(), MAX_THREADS);
    if (settings->limits.memory == 0)
        settings->limits.memory = GIB + settings->threads * 512 * MIB;
    const char *kernel = getenv("SIGSIFT_KERNEL");
    if (!settings->kernel && kernel)
        settings->kernel = copy_text(kernel);
}

static bool open_sockets(server *s, config *settings, problem *why)
{
    for (unsigned i = 0; i < s->manager.sockets; i++)
        PUSH(&s->listeners, (listener){.fd = FIRST_ACTIVATED_FD + (int)i});
    if (s->manager.sockets == 0) {
        if (!settings->socket)
            settings->socket = prepare_user_socket();
        if (!settings->socket)
            return FAIL(why,
                        "cannot make a private folder for the socket: %s; name one with --socket",
                        strerror(errno));
        PUSH(&s->listeners, (listener){.fd = -1});
        if (!listen_unix(VECTOR_LAST(&s->listeners), settings->socket,
                         (mode_t)settings->socket_mode, why))
            return false;
    }
    if (!settings->tcp)
        return true;
    PUSH(&s->listeners, (listener){.fd = -1});
    return listen_tcp(VECTOR_LAST(&s->listeners), settings->tcp, why);
}

/* The lock lasts as long as the process. */
static bool lock_state(const char *state_dir, problem *why)
{
    int fd =
        make_folders(state_dir, 0700) ? open(state_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (fd < 0 || faccessat(fd, ".", W_OK, AT_EACCESS) != 0)
        return FAIL(why, "cannot use the state folder %s: %s; name another with --state-dir",
                    state_dir, strerror(errno));
    if (flock(fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
        return FAIL(why,
                    "another daemon is using the state folder %s; name another with --state-dir",
                    state_dir);
    return true;
}

/* A folder that is missing passes, since the watcher picks it up when it appears. */
static bool check_watched_folder(const char *path, const char *state_dir, problem *why)
{
    char *real = realpath(path, NULL);
    if (!real)
        return true;
    struct stat status;
    bool is_fine = true;
    if (stat(real, &status) == 0 && !S_ISDIR(status.st_mode))
        is_fine = FAIL(why, "cannot watch %s: it is not a folder", path);
    else if (lies_within(real, state_dir))
        is_fine = FAIL(
            why, "cannot watch %s: it is within the state folder; name another with --state-dir",
            path);
    free(real);
    return is_fine;
}

static bool check_watched_folders(const config *settings, problem *why)
{
    char *state_dir = realpath(settings->state_dir, NULL);
    bool are_fine = true;
    for (size_t i = 0; are_fine && i < settings->watch.count; i++)
        are_fine = check_watched_folder(settings->watch.items[i].path, state_dir, why);
    free(state_dir);
    return are_fine;
}

static bool find_admin_group(server *s, const char *name, problem *why)
{
    if (!name)
        return true;
    const struct group *group = getgrnam(name);
    uint64_t number;
    if (group)
        s->admin_group = group->gr_gid;
    else if (slice_to_number(slice_of(name), &number) && number < UINT32_MAX)
        s->admin_group = (int64_t)number;
    else
        return FAIL(why, "admin_group: there is no group \"%s\"", name);
    return true;
}

static bool acquire_resources(server *s, config *settings)
{
    problem why;
    if (!settings->state_dir)
        settings->state_dir = default_state_dir(settings->socket);
    bool acquired = find_admin_group(s, settings->admin_group, &why) &&
                    open_sockets(s, settings, &why) && lock_state(settings->state_dir, &why) &&
                    check_watched_folders(settings, &why);
    if (acquired)
        PUSH(&settings->signatures, active_feeds_folder(settings->state_dir));
    else
        complain("%s", why.message);
    return acquired;
}

static int run(config *settings, bool is_private)
{
    server *s = NEW(server);
    s->settings = settings;
    s->manager = service_manager_find();
    s->admin_group = -1;
    s->private_fd = is_private ? STDIN_FILENO : -1;
    s->descriptor_limit = raise_descriptor_limit();
    int exit_code = EXIT_TROUBLE;
    bool is_ready;
    if (is_private)
        is_ready = fcntl(s->private_fd, F_SETFL, O_NONBLOCK) == 0;
    else
        is_ready = acquire_resources(s, settings);
    if (is_ready) {
        log_start(is_private ? LOG_WARNING : LOG_INFO);
        exit_code = server_run(s);
        log_stop();
    }
    for (size_t i = 0; i < s->listeners.count; i++)
        listener_close(&s->listeners.items[i]);
    VECTOR_FREE(&s->listeners);
    free(s);
    return exit_code;
}

int main(int argc, char **argv)
{
    if (argc == 1 && strcmp(argv[0], SCANNER_NAME) == 0)
        scanner_main();
    /* Until the loop runs, the signatures have yet to be read, so there is nothing to reload. */
    IGNORE_SIGNALS(RELOAD_SIGNALS, IDLE_SIGNALS, ERROR_SIGNALS);
    fill_standard_streams();
    config settings = config_defaults();
    bool is_private = false;
    int exit_code = EXIT_TROUBLE;
    if (read_config_option(argc, argv, &settings, &is_private) &&
        read_other_options(argc, argv, &settings, is_private)) {
        fill_in_defaults(&settings);
        exit_code = run(&settings, is_private);
    }
    config_free(&settings);
    return exit_code;
}
