/* Gathers sigsiftd's settings: the defaults, then the config file, then the flags. */
#pragma once

#include "daemon/common/config.h"

typedef enum {
    RUN_SERVICE,
    RUN_PRIVATE, /* For one `sigsift scan --signatures`, without a socket or state. */
    RUN_CHECK,
} run_mode;

/* Complains of a mistake. Exits after --help and --version. */
bool read_command_line(int argc, char **argv, config *settings, run_mode *mode);
