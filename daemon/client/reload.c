/* sigsift reload */
#include "daemon/client/client.h"

static const char usage[] =
    "Usage: sigsift reload [--accept-losses]\n"
    "Have the daemon load its signatures again, and wait for the result.\n"
    "Scans go on meanwhile. If a file is broken, the old set keeps serving.\n"
    "\n"
    "  --accept-losses  end the warnings about sources that are empty, shrunk or gone\n";

bool request_reload(channel *wire, json_t *request)
{
    json_t *reply = ask(wire, request);
    const json_t *notes = json_object_get(reply, "diagnostics");
    fflush(stdout);
    for (size_t i = 0; i < json_array_size(notes); i++) {
        const char *note = json_string_value(json_array_get(notes, i));
        print_line(stderr, "%s", note ? note : "");
    }
    bool reloaded = get_flag(reply, "ok");
    uint64_t count = get_number(reply, "signatures");
    if (reloaded)
        printf("Reloaded: %lu signature%s\n", count, plural(count));
    else if (reply)
        complain("the reload failed, and the previous signatures keep serving");
    json_decref(reply);
    return reloaded;
}

int reload_command(invocation *call, int argc, char **argv)
{
    static const struct option options[] = {{"accept-losses", no_argument, NULL, 1},
                                            COMMON_OPTIONS};
    bool accepts_losses = false;
    call->usage = usage;
    for (int option; (option = next_command_option(call, argc, argv, options)) != OPTIONS_END;) {
        if (option == OPTION_MISTAKE)
            return EXIT_TROUBLE;
        accepts_losses = true;
    }
    channel wire;
    if (!expect_no_arguments(call, argc, argv) || !connect_to_daemon(call, &wire))
        return EXIT_TROUBLE;
    json_t *request = new_request("reload");
    put_flag(request, "accept_losses", accepts_losses);
    bool reloaded = request_reload(&wire, request);
    channel_close(&wire);
    return exit_code_for(reloaded);
}
