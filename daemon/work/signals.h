/* The signals that would end a process by default, and that an administrator may send to clamd. */
#pragma once

#include <signal.h>

#define STOP_SIGNALS SIGTERM, SIGINT
/* clamd reloads on SIGUSR2, and reopens its log on SIGHUP. */
#define RELOAD_SIGNALS SIGHUP, SIGUSR2
/* clamd does nothing on these. */
#define IDLE_SIGNALS SIGUSR1, SIGQUIT, SIGALRM, SIGIO, SIGPWR
/* The failed call says the same. */
#define ERROR_SIGNALS SIGPIPE, SIGXFSZ

#define IGNORE_SIGNALS(...) ignore_signals((const int[]){__VA_ARGS__, 0})

static inline void ignore_signals(const int *numbers)
{
    for (; *numbers; numbers++)
        signal(*numbers, SIG_IGN);
}
