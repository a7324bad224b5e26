/* sigsift: finds the command and runs it. */
#include <errno.h>
#include <locale.h>

#include "daemon/client/client.h"
#include "daemon/common/limits.h"

static const char usage[] =
    "Usage: sigsift [--config FILE] [--socket PATH] COMMAND [OPTION]...\n"
    "\n"
    "  scan PATH...|-     scan files and folders, or standard input\n"
    "  events             show what the daemon has found\n"
    "  status             show what the daemon is doing\n"
    "  reload             have the daemon load its signatures again\n"
    "  update             fetch and install the feeds in the config\n"
    "  rollback           bring back the previous set of feeds\n"
    "  check PATH...      validate signature files and run their tests\n"
    "  quarantine ACTION  list, restore or delete quarantined files\n"
    "  derive SAMPLE      make a signature that also catches edited copies\n"
    "\n"
    "Each command has its own --help. Without --socket, sigsift talks to your own\n"
    "daemon if you have one running, and otherwise to the system's.\n"
    "Exit status: 0 if all is well, 1 if something was found, 2 for anything else.\n";

static int run_command(invocation *call, int argc, char **argv)
{
    static const char *const names[] = {"scan",       "events", "status",   "reload", "check",
                                        "quarantine", "update", "rollback", "derive", NULL};
    static command_fn *const commands[COUNT_OF(names) - 1] = {
        scan_command,       events_command, status_command,   reload_command, check_command,
        quarantine_command, update_command, rollback_command, derive_command};
    for (size_t i = 0; names[i]; i++) {
        if (strcmp(argv[0], names[i]) == 0) {
            call->command = names[i];
            optind = 0;
            return commands[i](call, argc, argv);
        }
    }
    if (strcmp(argv[0], "help") == 0)
        return fputs(usage, stdout) < 0 ? EXIT_TROUBLE : EXIT_CLEAN;
    const char *meant = closest_word(slice_of(argv[0]), names);
    if (meant)
        complain("unknown command \"%s\"; did you mean \"%s\"?", argv[0], meant);
    else
        complain("unknown command \"%s\"; see sigsift --help", argv[0]);
    return EXIT_TROUBLE;
}

int main(int argc, char **argv)
{
    static const struct option options[] = {{"version", no_argument, NULL, 'V'}, COMMON_OPTIONS};
    fill_standard_streams();
    setlocale(LC_CTYPE, "C.UTF-8");
    invocation call = {.usage = usage};
    int option = next_command_option(&call, argc, argv, options);
    int exit_code = option == 'V' ? EXIT_CLEAN : EXIT_TROUBLE;
    if (option == 'V')
        printf("sigsift %s\n", sigsift_version());
    else if (option == OPTIONS_END && optind >= argc)
        fputs(usage, stderr);
    else if (option == OPTIONS_END)
        exit_code = run_command(&call, argc - optind, argv + optind);

    if (fflush(stdout) == 0 && !ferror(stdout))
        return exit_code;
    complain("cannot write the output: %s", strerror(errno));
    return exit_code == EXIT_FOUND ? EXIT_FOUND : EXIT_TROUBLE;
}
