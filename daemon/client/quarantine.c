/* sigsift quarantine */
#include "daemon/client/client.h"

static const char usage[] =
    "Usage: sigsift quarantine list [--json] [--signature NAME]\n"
    "       sigsift quarantine restore ID... | --signature NAME\n"
    "       sigsift quarantine delete ID... | --signature NAME\n"
    "\n"
    "A restored file gets back its path, owner, mode and times, replaces nothing,\n"
    "and is not taken again unless it changes or moves.\n"
    "\n"
    "  --json            print one JSON line for each item\n"
    "  --signature NAME  every item that this signature took\n";

enum { JSON = 1, SIGNATURE };

/* Returns whether all went well with it. */
static bool show_item(const char *action, const json_t *item, bool as_json)
{
    char *path = get_path(item);
    const char *id = get_text(item, "id");
    const char *error = get_text(item, "error");
    if (*error)
        complain("cannot %s %s%s%s: %s", action, id, *path ? ", " : "", path, error);
    else if (as_json)
        print_json_line(item);
    else if (strcmp(action, "list") == 0)
        print_line(stdout, "%s  %s  %9s  %s  %s", id, get_text(item, "time"),
                   show_size(get_number(item, "size")).text, get_text(item, "signature"), path);
    else
        print_line(stdout, "%sd %s: %s", action, id, path);
    free(path);
    return !*error;
}

/* `words` are the action and the IDs. Complains if they make no sense. */
static bool check_arguments(const char *signature, int count, char **words)
{
    const char *action = count > 0 ? words[0] : "";
    bool has_ids = count > 1;
    bool has_signature = signature != NULL;
    if (strcmp(action, "list") == 0) {
        if (has_ids)
            complain("list takes no IDs");
        return !has_ids;
    }
    if (strcmp(action, "restore") != 0 && strcmp(action, "delete") != 0) {
        complain("quarantine needs list, restore or delete; see sigsift quarantine --help");
        return false;
    }
    if (has_ids == has_signature) {
        complain("%s takes either IDs from `sigsift quarantine list` or --signature NAME", action);
        return false;
    }
    return true;
}

static json_t *build_request(const char *signature, int count, char **words)
{
    json_t *ids = must_have(json_array());
    for (int i = 1; i < count; i++)
        append_json(ids, json_text(words[i]));
    json_t *request = new_request("quarantine");
    put_text(request, "action", words[0]);
    put_text(request, "signature", signature);
    put_json(request, "ids", ids);
    return request;
}

int quarantine_command(invocation *call, int argc, char **argv)
{
    static const struct option options[] = {{"json", no_argument, NULL, JSON},
                                            {"signature", required_argument, NULL, SIGNATURE},
                                            COMMON_OPTIONS};
    bool as_json = false;
    const char *signature = NULL;
    call->usage = usage;
    for (int option; (option = next_command_option(call, argc, argv, options)) != OPTIONS_END;) {
        if (option == OPTION_MISTAKE)
            return EXIT_TROUBLE;
        if (option == JSON)
            as_json = true;
        else
            signature = optarg;
    }
    if (!check_arguments(signature, argc - optind, argv + optind))
        return EXIT_TROUBLE;
    json_t *reply = ask_daemon(call, build_request(signature, argc - optind, argv + optind));
    if (!reply)
        return EXIT_TROUBLE;
    const char *action = argv[optind];
    const json_t *items = json_object_get(reply, "items");
    bool went_well = json_array_size(items) || strcmp(action, "list") == 0;
    if (!went_well)
        complain("nothing in quarantine was taken by %s", signature);
    else if (json_array_size(items) == 0 && !as_json)
        fputs("Nothing is in quarantine.\n", stderr);
    for (size_t i = 0; i < json_array_size(items); i++)
        went_well &= show_item(action, json_array_get(items, i), as_json);
    json_decref(reply);
    return exit_code_for(went_well);
}
