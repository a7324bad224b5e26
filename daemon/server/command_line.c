#include "daemon/server/command_line.h"

#include "base/parallel.h"
#include "daemon/common/display.h"
#include "daemon/common/limits.h"
#include "daemon/common/locations.h"
#include "daemon/common/options.h"

static const char usage[] =
    "Usage: sigsiftd [OPTION]...\n"
    "Scan watched folders, and files that clients send, against signatures.\n"
    "It stays in the foreground, and needs neither root nor a config file.\n"
    "\n"
    "  --config FILE      read settings from FILE; the other options override it\n"
    "  --signatures PATH  a signature file or folder (may be repeated)\n"
    "  --watch DIR        a folder or glob to watch, with all below it (may be repeated)\n"
    "  --socket PATH      where to listen for clients\n"
    "  --tcp [HOST:]PORT  also listen there, for streams; * is every address (may be repeated)\n"
    "  --state-dir DIR    where to keep the journal, quarantine and cache\n"
    "  --threads N        files to scan at once (default: one for each processor)\n"
    "  --kernel NAME      vbmi, avx512, avx2, neon, portable or rolling (default: fastest)\n"
    "  --pua              also load ClamAV's potentially unwanted applications\n"
    "  --set KEY=VALUE    any setting of the config file, such as limits.depth=8\n"
    "  --check            check the settings and the signatures, and exit with 0 or 2\n"
    "  --help, --version\n"
    "\n"
    "SIGHUP and SIGUSR2 reload the signatures. SIGTERM stops the daemon.\n";

enum {
    CONFIG = 1,
    SIGNATURES,
    WATCH,
    SOCKET,
    TCP,
    STATE_DIR,
    THREADS,
    KERNEL,
    PUA,
    SET,
    CHECK,
    ONE_CLIENT,
    VERSION
};

static const struct option options[] = {
    {"config", required_argument, NULL, CONFIG},
    {"signatures", required_argument, NULL, SIGNATURES},
    {"watch", required_argument, NULL, WATCH},
    {"socket", required_argument, NULL, SOCKET},
    {"tcp", required_argument, NULL, TCP},
    {"state-dir", required_argument, NULL, STATE_DIR},
    {"threads", required_argument, NULL, THREADS},
    {"kernel", required_argument, NULL, KERNEL},
    {"pua", no_argument, NULL, PUA},
    {"set", required_argument, NULL, SET},
    {"check", no_argument, NULL, CHECK},
    {"one-client", no_argument, NULL, ONE_CLIENT}, /* How `sigsift scan --signatures` runs it. */
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, VERSION},
    {0},
};

/* A first pass, so that flags override the file wherever they stand. */
static bool read_config_option(int argc, char **argv, config *settings, run_mode *mode)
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
    *mode = given >> ONE_CLIENT & 1 ? RUN_PRIVATE : RUN_SERVICE;
    if (given >> CHECK & 1)
        *mode = RUN_CHECK;
    if (given >> SIGNATURES & 1)
        text_list_free(&settings->signatures);
    if (given >> TCP & 1)
        text_list_free(&settings->tcp);
    if (given >> WATCH & 1)
        config_clear_watch(settings);
    if (*mode == RUN_PRIVATE) {
        settings->daemons_state_dir = settings->state_dir;
        settings->state_dir = NULL;
    }
    return true;
}

static bool read_other_options(int argc, char **argv, config *settings, bool is_private)
{
    bool is_sound = true;
    optind = 0;
    for (int option; is_sound && (option = next_option(argc, argv, options, "sigsiftd", false)) !=
                                     OPTIONS_END;) {
        if (option == SIGNATURES)
            PUSH(&settings->signatures,
                 is_private ? copy_text(optarg) : absolute_path(NULL, optarg));
        else if (option == WATCH)
            config_add_watch(settings, NULL, optarg);
        else if (option == SOCKET)
            replace_text(&settings->socket, absolute_path(NULL, optarg));
        else if (option == TCP)
            PUSH(&settings->tcp, copy_text(optarg));
        else if (option == STATE_DIR)
            replace_text(&settings->state_dir, absolute_path(NULL, optarg));
        else if (option == KERNEL)
            replace_text(&settings->kernel, copy_text(optarg));
        else if (option == PUA)
            settings->pua = true;
        else if (option == SET)
            is_sound = config_set(settings, optarg);
        else if (option == THREADS)
            is_sound = parse_number_option("--threads", optarg, 1, MAX_THREADS, &settings->threads);
    }
    return is_sound;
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

bool read_command_line(int argc, char **argv, config *settings, run_mode *mode)
{
    if (!read_config_option(argc, argv, settings, mode) ||
        !read_other_options(argc, argv, settings, *mode == RUN_PRIVATE))
        return false;
    fill_in_defaults(settings);
    return true;
}
