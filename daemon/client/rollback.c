/* sigsift rollback */
#include "daemon/client/client.h"
#include "daemon/client/feed_setup.h"

static const char usage[] =
    "Usage: sigsift [--config FILE] rollback\n"
    "Bring back the feeds as they were before the last update. Later updates pass\n"
    "over the versions that were rolled back.\n";

static bool roll_back_without_daemon(const invocation *call)
{
    config settings = config_defaults();
    feed_store store;
    problem why;
    bool rolled_back = false;
    if (open_configured_store(call, &settings, &store)) {
        rolled_back = feed_store_roll_back(&store, &why);
        if (!rolled_back)
            complain("%s", why.message);
    }
    feed_store_close(&store);
    config_free(&settings);
    return rolled_back;
}

static void announce_rollback(void)
{
    puts("Rolled back to the previous set of feeds.");
}

static bool roll_back_through_daemon(channel *wire)
{
    json_t *reply = ask(wire, new_request("rollback"));
    if (!reply)
        return false;
    json_decref(reply);
    announce_rollback();
    if (request_reload(wire, new_request("reload")))
        return true;
    complain("the daemon keeps the signatures that it had; mend the error and reload, or "
             "return to the newest feeds with: sigsift update --force");
    return false;
}

int rollback_command(invocation *call, int argc, char **argv)
{
    static const struct option options[] = {COMMON_OPTIONS};
    call->usage = usage;
    if (next_command_option(call, argc, argv, options) != OPTIONS_END ||
        !expect_no_arguments(call, argc, argv))
        return EXIT_TROUBLE;
    /* A running daemon does the work, because its admin_group cannot write the state folder. */
    channel wire;
    bool went_well;
    if (find_daemon(call, &wire, &(problem){0})) {
        went_well = roll_back_through_daemon(&wire);
    } else {
        went_well = roll_back_without_daemon(call);
        if (went_well)
            announce_rollback();
    }
    channel_close(&wire);
    return exit_code_for(went_well);
}
