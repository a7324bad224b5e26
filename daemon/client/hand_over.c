/*
 * The commands that need the engine, OpenSSL or libcurl are in a second program, sigsift-tools. To
 * load those libraries takes many times as long as to have a small file scanned.
 */
#include <errno.h>
#include <unistd.h>

#include "daemon/client/client.h"
#include "daemon/common/locations.h"

static int hand_over(const invocation *call)
{
    char *in_build = beside_program("sigsift-tools");
    char *installed = beside_program(TOOLS_FROM_BIN "/sigsift-tools");
    execv(in_build, call->all_arguments);
    if (errno == ENOENT)
        execv(installed, call->all_arguments);
    complain("cannot run %s: %s", installed, strerror(errno));
    free(in_build);
    free(installed);
    return EXIT_TROUBLE;
}

#define HANDED_OVER(command)                             \
    int command(invocation *call, int argc, char **argv) \
    {                                                    \
        (void)argc;                                      \
        (void)argv;                                      \
        return hand_over(call);                          \
    }

HANDED_OVER(allow_command)
HANDED_OVER(check_command)
HANDED_OVER(derive_command)
HANDED_OVER(update_command)
