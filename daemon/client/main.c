/* sigsift: finds the command and runs it. */
#include <locale.h>

#include "daemon/client/client.h"
#include "daemon/common/limits.h"

typedef struct {
    const char *name;
    const char *arguments; /* What the usage text shows after the name. */
    const char *summary;
    command_fn *run;
} command;

/* In the order of the usage text. */
static const command commands[] = {
    {"scan", "PATH...|-", "scan files and folders, or standard input", scan_command},
    {"events", "", "show what the daemon has found", events_command},
    {"status", "", "show what the daemon is doing", status_command},
    {"ping", "", "tell whether the daemon is ready", ping_command},
    {"reload", "", "have the daemon load its signatures again", reload_command},
    {"update", "", "fetch and install the feeds in the config", update_command},
    {"rollback", "", "bring back the previous set of feeds", rollback_command},
    {"check", "PATH...", "validate signature files and run their tests", check_command},
    {"quarantine", "ACTION", "list, restore or delete quarantined files", quarantine_command},
    {"allow", "SIGNATURE", "silence a false hit, by its signature or its file", allow_command},
    {"derive", "SAMPLE", "make a signature that also catches edited copies", derive_command},
    {"import-clamd", "FILE", "turn a clamd.conf into a config file", import_clamd_command},
};

/* The result is to be freed. */
static char *make_usage(void)
{
    buffer text = {0};
    PRINT(&text, "Usage: sigsift [--config FILE] [--socket PATH] COMMAND [OPTION]...\n\n");
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        char *synopsis = format_text("%s %s", commands[i].name, commands[i].arguments);
        PRINT(&text, "  %-18s %s\n", synopsis, commands[i].summary);
        free(synopsis);
    }
    PRINT(&text,
          "\n"
          "Each command has its own --help, and --version shows the version. Without --socket,\n"
          "sigsift talks to your own daemon if one is running, and otherwise to the system's.\n"
          "Exit status: 0 if all is well, 1 if something was found, 2 for anything else.\n");
    return (char *)text.items;
}

static void complain_of_unknown_command(const char *given)
{
    const char *names[COUNT_OF(commands) + 1] = {NULL};
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        names[i] = commands[i].name;
    const char *meant = closest_word(slice_of(given), names);
    if (meant)
        complain("unknown command \"%s\"; did you mean \"%s\"?", given, meant);
    else
        complain("unknown command \"%s\"; see sigsift --help", given);
}

static int run_command(invocation *call, int argc, char **argv)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (strcmp(argv[0], commands[i].name) == 0) {
            call->command = commands[i].name;
            optind = 0; /* Makes getopt start afresh, on the command's own arguments. */
            return commands[i].run(call, argc, argv);
        }
    }
    if (strcmp(argv[0], "help") == 0)
        return exit_code_for(fputs(call->usage, stdout) >= 0);
    complain_of_unknown_command(argv[0]);
    return EXIT_TROUBLE;
}

static int run_command_line(invocation *call, int argc, char **argv)
{
    static const struct option options[] = {{"version", no_argument, NULL, 'V'}, COMMON_OPTIONS};
    int option = next_command_option(call, argc, argv, options);
    if (option == 'V') {
        puts("sigsift " SIGSIFT_VERSION);
        return EXIT_CLEAN;
    }
    if (option != OPTIONS_END)
        return EXIT_TROUBLE;
    if (optind >= argc) {
        fputs(call->usage, stderr);
        return EXIT_TROUBLE;
    }
    return run_command(call, argc - optind, argv + optind);
}

int main(int argc, char **argv)
{
    fill_standard_streams();
    setlocale(LC_CTYPE, "C.UTF-8");
    char *usage = make_usage();
    invocation call = {.usage = usage, .all_arguments = argv};
    int exit_code = run_command_line(&call, argc, argv);
    free(usage);
    return finish_output(exit_code);
}
