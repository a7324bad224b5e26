/* sigsiftd: reads its settings, acquires its state and sockets, and serves. */
#include <fcntl.h>
#include <unistd.h>

#include "daemon/common/limits.h"
#include "daemon/common/options.h"
#include "daemon/scanner/scanner.h"
#include "daemon/server/accounts.h"
#include "daemon/server/check.h"
#include "daemon/server/command_line.h"
#include "daemon/server/resources.h"
#include "daemon/work/log.h"
#include "daemon/work/signals.h"

static int run(config *settings, bool is_private)
{
    server *s = NEW(server);
    s->settings = settings;
    s->manager = service_manager_find();
    s->named = NO_ACCOUNTS;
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
    blocker_free(s->blocks);
    accounts_release(&s->named);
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
    run_mode mode;
    int exit_code = EXIT_TROUBLE;
    if (read_command_line(argc, argv, &settings, &mode))
        exit_code =
            mode == RUN_CHECK ? check_settings(&settings) : run(&settings, mode == RUN_PRIVATE);
    config_free(&settings);
    return exit_code;
}
