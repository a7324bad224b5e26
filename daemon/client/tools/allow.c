/* sigsift allow */
#include <errno.h>
#include <fcntl.h>
#include <openssl/evp.h>
#include <unistd.h>

#include "base/io.h"
#include "daemon/client/client.h"
#include "daemon/common/locations.h"

static const char usage[] =
    "Usage: sigsift allow SIGNATURE | --file PATH | --list [--json] | --remove ENTRY\n"
    "Silence a signature that gives false hits, or vouch for one file.\n"
    "The change is in force when this returns, and outlasts updates and restarts.\n"
    "\n"
    "  --file PATH     take this very content as clean, also if it is incomplete\n"
    "  --list          show the entries\n"
    "  --json          show them as JSON lines\n"
    "  --remove ENTRY  undo one, by its signature, digest or path\n";

enum { BY_NAME = 1, BY_FILE, LIST, REMOVE, JSON };

static bool describe_content(int fd, json_t *entry)
{
    EVP_MD_CTX *context = must_have(EVP_MD_CTX_new());
    must(EVP_DigestInit(context, EVP_sha256()));
    uint8_t block[64 * KIB];
    uint64_t size = 0;
    ssize_t got;
    for (; (got = read_fully(fd, block, sizeof block)) > 0; size += (uint64_t)got)
        must(EVP_DigestUpdate(context, block, (size_t)got));
    int error = errno;
    uint8_t digest[32];
    char hex[2 * sizeof digest + 1];
    must(EVP_DigestFinal(context, digest, NULL));
    EVP_MD_CTX_free(context);
    hex_encode(digest, sizeof digest, hex);
    put_text(entry, "sha256", hex);
    put_number(entry, "size", size);
    errno = error;
    return got == 0;
}

/* NULL on failure. */
static json_t *entry_for_file(const char *path)
{
    json_t *entry = must_have(json_object());
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (fd >= 0 && describe_content(fd, entry)) {
        char *full_path = absolute_path(NULL, path);
        put_text(entry, "description", full_path);
        free(full_path);
    } else {
        complain("cannot read %s: %s", path, strerror(errno));
        json_decref(entry);
        entry = NULL;
    }
    close_fd(&fd);
    return entry;
}

/* This has a connection of its own, which a large file may leave idle until it is closed. */
static json_t *read_despite_blocking(const invocation *call, const char *path)
{
    channel wire;
    if (!connect_to_daemon(call, &wire))
        return NULL;
    ask_for_unblocking(&wire);
    json_decref(receive_reply(&wire));
    json_t *entry = entry_for_file(path);
    channel_close(&wire);
    return entry;
}

/* Takes `value`. Without a key, the list is only read. */
static json_t *ask_about_list(channel *wire, const char *key, json_t *value)
{
    json_t *request = new_request("allow");
    put_json(request, key, value);
    return ask(wire, request);
}

static bool edit_list(channel *wire, const char *key, json_t *value)
{
    json_t *reply = ask_about_list(wire, key, value);
    bool is_done = reply != NULL;
    json_decref(reply);
    return is_done;
}

/* The warnings of a load that works are not about this change, so they stay in the log. */
static bool put_in_force(channel *wire)
{
    json_t *reply = ask(wire, new_request("reload"));
    bool is_loaded = get_flag(reply, "ok");
    if (!is_loaded)
        complain("the change is saved, but not in force, since the signatures do not load; "
                 "`sigsift reload` says why");
    json_decref(reply);
    return is_loaded;
}

/* The entry that has this text under `key`, or NULL. */
static const json_t *find_entry(const json_t *reply, const char *key, const char *text)
{
    const json_t *entries = json_object_get(reply, "entries");
    for (size_t i = 0; i < json_array_size(entries); i++) {
        if (strcmp(get_text(json_array_get(entries, i), key), text) == 0)
            return json_array_get(entries, i);
    }
    return NULL;
}

static bool allow_signature(channel *wire, const char *name)
{
    if (!edit_list(wire, "add", json_pack("{so}", "signature", json_text(name))) ||
        !put_in_force(wire))
        return false;
    json_t *list = ask_about_list(wire, NULL, NULL);
    const json_t *entry = find_entry(list, "signature", name);
    bool is_known = entry && !get_flag(entry, "idle");
    json_decref(list);
    if (is_known) {
        print_line(stdout, "Allowed: %s", name);
        return true;
    }
    (void)edit_list(wire, "remove", json_text(name));
    complain("no signature is named \"%s\", so nothing was allowed%s", name,
             access(name, F_OK) == 0 ? "; for a file, use --file" : "");
    return false;
}

static bool allow_file(channel *wire, json_t *entry)
{
    bool is_allowed = edit_list(wire, "add", json_incref(entry)) && put_in_force(wire);
    if (is_allowed)
        print_line(stdout, "Allowed: %s  %s", get_text(entry, "sha256"),
                   get_text(entry, "description"));
    return is_allowed;
}

static bool remove_entry(channel *wire, const char *given)
{
    json_t *list = ask_about_list(wire, NULL, NULL);
    char *path = absolute_path(NULL, given);
    bool is_path = !find_entry(list, "signature", given) && find_entry(list, "description", path);
    bool is_removed =
        list && edit_list(wire, "remove", json_text(is_path ? path : given)) && put_in_force(wire);
    if (is_removed)
        print_line(stdout, "No longer allowed: %s", given);
    free(path);
    json_decref(list);
    return is_removed;
}

static bool show_list(channel *wire, bool as_json)
{
    json_t *list = ask_about_list(wire, NULL, NULL);
    if (!list)
        return false;
    const json_t *entries = json_object_get(list, "entries");
    for (size_t i = 0; i < json_array_size(entries); i++) {
        const json_t *entry = json_array_get(entries, i);
        if (as_json)
            print_json_line(entry);
        else if (json_object_get(entry, "sha256"))
            print_line(stdout, "%s  %s", get_text(entry, "sha256"), get_text(entry, "description"));
        else
            print_line(stdout, "%s%s", get_text(entry, "signature"),
                       get_flag(entry, "idle") ? "  (no signature has this name now)" : "");
    }
    json_decref(list);
    return true;
}

static bool carry_out(const invocation *call, int action, const char *subject, bool as_json)
{
    json_t *entry = action == BY_FILE ? read_despite_blocking(call, subject) : NULL;
    channel wire = {.fd = -1};
    bool is_done = (entry || action != BY_FILE) && connect_to_daemon(call, &wire);
    if (is_done && action == BY_NAME)
        is_done = allow_signature(&wire, subject);
    else if (is_done && action == BY_FILE)
        is_done = allow_file(&wire, entry);
    else if (is_done)
        is_done = action == LIST ? show_list(&wire, as_json) : remove_entry(&wire, subject);
    channel_close(&wire);
    json_decref(entry);
    return is_done;
}

int allow_command(invocation *call, int argc, char **argv)
{
    static const struct option options[] = {{"file", required_argument, NULL, BY_FILE},
                                            {"list", no_argument, NULL, LIST},
                                            {"remove", required_argument, NULL, REMOVE},
                                            {"json", no_argument, NULL, JSON},
                                            COMMON_OPTIONS};
    int action = BY_NAME;
    int actions = 0;
    const char *subject = "";
    bool as_json = false;
    call->usage = usage;
    for (int option; (option = next_command_option(call, argc, argv, options)) != OPTIONS_END;) {
        if (option == OPTION_MISTAKE)
            return EXIT_TROUBLE;
        if (option == JSON) {
            as_json = true;
        } else {
            action = option;
            subject = optarg ? optarg : "";
            actions++;
        }
    }
    if (actions + argc - optind != 1) {
        complain("give one of SIGNATURE, --file PATH, --list and --remove ENTRY");
        return EXIT_TROUBLE;
    }
    return exit_code_for(carry_out(call, action, actions ? subject : argv[optind], as_json));
}
