/* sigsift update */
#include <sys/stat.h>
#include <time.h>

#include "daemon/client/client.h"
#include "daemon/client/feed_setup.h"
#include "daemon/client/tools/feed_update.h"

static const char usage[] =
    "Usage: sigsift [--config FILE] update [--force]\n"
    "Fetch each feed in the config, verify it, load it and run its tests, then\n"
    "install those that pass and have the daemon reload.\n"
    "\n"
    "  --force  also install a feed that has shrunk a great deal or was rolled back\n"
    "\n"
    "Exit status: 0 if every feed is up to date or was rolled back, and otherwise 2.\n";

/* False if either cannot be looked at. */
static bool are_different_folders(const char *path, const char *other_path)
{
    struct stat one;
    struct stat other;
    if (stat(path, &one) != 0 || stat(other_path, &other) != 0)
        return false;
    return one.st_dev != other.st_dev || one.st_ino != other.st_ino;
}

/* If the daemon uses another state folder, an update would seem to work and yet change nothing. */
static bool daemon_shares_store(const invocation *call, const char *state_dir)
{
    channel wire;
    if (!find_daemon(call, &wire, &(problem){0}))
        return true;
    json_t *status = ask(&wire, new_request("status"));
    const char *its_dir = get_text(status, "state_dir");
    bool differs = are_different_folders(state_dir, its_dir);
    if (differs)
        complain("the daemon keeps its feeds in %s, not in %s; set state_dir and socket in the "
                 "config to those of the daemon that is meant",
                 its_dir, state_dir);
    json_decref(status);
    channel_close(&wire);
    return !differs;
}

static bool reload_if_running(const invocation *call, const config *settings)
{
    channel wire;
    if (!find_daemon(call, &wire, &(problem){0})) {
        puts("The daemon is not running; it will load the feeds when it starts.");
        return true;
    }
    json_t *names = must_have(json_array());
    for (size_t i = 0; i < settings->feeds.count; i++)
        append_json(names, json_text(settings->feeds.items[i].name));
    json_t *request = new_request("reload");
    put_json(request, "feeds", names);
    bool reloaded = request_reload(&wire, request);
    channel_close(&wire);
    return reloaded;
}

/* Tries one feed and reports on it. Returns its entry for checks.json, or NULL if deferred. */
static json_t *check_feed(update_plan *plan, const feed_config *feed, size_t *outcomes)
{
    problem why;
    feed_outcome outcome = update_feed(plan, feed, &why);
    if (outcome == FEED_DEFERRED)
        return NULL;
    const json_t *entry = json_object_get(plan->feeds, feed->name);
    json_t *check = must_have(json_pack("{sI}", "checked", (json_int_t)time(NULL)));
    outcomes[outcome]++;
    if (outcome == FEED_FAILED) {
        complain("feed %s was not updated: %s", feed->name, why.message);
        put_text(check, "error", why.message);
    } else if (outcome == FEED_HELD_BACK) {
        printf("%s: the version on offer was rolled back; --force installs it all the same\n",
               feed->name);
    } else {
        uint64_t count = get_number(entry, "signatures");
        print_line(stdout, "%s: %s version %s, %lu signature%s", feed->name,
                   outcome == FEED_UPDATED ? "new" : "still at", get_text(entry, "version"), count,
                   plural(count));
    }
    return check;
}

/* The daemon has refused the new set. The cause may be a file that only it can read. */
static void undo_install(const invocation *call, update_plan *plan, const json_t *manifest,
                         json_t *checks)
{
    static const char reason[] = "the daemon cannot load it together with its other signatures";
    problem why;
    if (!feed_store_revert(plan->store, must_have(json_deep_copy(manifest)), &why)) {
        complain("%s", why.message);
        return;
    }
    for (void *at = json_object_iter(plan->feeds); at;
         at = json_object_iter_next(plan->feeds, at)) {
        const char *name = json_object_iter_key(at);
        const json_t *before = json_object_get(json_object_get(manifest, "feeds"), name);
        if (strcmp(get_text(json_object_iter_value(at), "id"), get_text(before, "id")) == 0)
            continue;
        complain("feed %s was not updated: %s", name, reason);
        put_text(json_object_get(checks, name), "error", reason);
    }
    (void)reload_if_running(call, plan->settings);
}

static bool install(const invocation *call, update_plan *plan, bool has_new_versions,
                    json_t *checks)
{
    json_t *before = must_have(json_deep_copy(plan->store->manifest));
    json_t *installed = json_object_get(before, "feeds");
    bool has_dropped_some = false;
    for (void *at = json_object_iter(installed); at; at = json_object_iter_next(installed, at))
        has_dropped_some |= !json_object_get(plan->feeds, json_object_iter_key(at));
    problem why;
    bool went_well = true;
    if (!json_equal(plan->feeds, installed))
        went_well = feed_store_install(plan->store, plan->feeds, &why);
    if (!went_well) {
        complain("%s", why.message);
    } else if (has_new_versions || has_dropped_some) {
        went_well = reload_if_running(call, plan->settings);
        if (!went_well && plan->unreadable)
            undo_install(call, plan, before, checks);
    }
    json_decref(before);
    return went_well;
}

static bool update_all(const invocation *call, update_plan *plan)
{
    const config *settings = plan->settings;
    const json_t *installed = json_object_get(plan->store->manifest, "feeds");
    for (size_t i = 0; i < settings->feeds.count; i++)
        put_json(plan->feeds, settings->feeds.items[i].name,
                 json_deep_copy(json_object_get(installed, settings->feeds.items[i].name)));

    if (settings->feeds.count == 0)
        puts("No feeds are configured.");

    size_t outcomes[FEED_UPDATED + 1] = {0};
    json_t *checks = must_have(json_object());
    /* A signature may move from a later feed to an earlier one, which then needs a second turn. */
    for (int turn = 0; turn < 2; turn++) {
        for (size_t i = 0; i < settings->feeds.count; i++) {
            const feed_config *feed = &settings->feeds.items[i];
            plan->defers_clashes = turn == 0 && i + 1 < settings->feeds.count;
            if (!json_object_get(checks, feed->name))
                put_json(checks, feed->name, check_feed(plan, feed, outcomes));
        }
    }
    bool is_installed = install(call, plan, outcomes[FEED_UPDATED] > 0, checks);
    feed_store_save_checks(plan->store, checks);
    json_decref(checks);
    return is_installed && !outcomes[FEED_FAILED];
}

int update_command(invocation *call, int argc, char **argv)
{
    static const struct option options[] = {{"force", no_argument, NULL, 'f'}, COMMON_OPTIONS};
    config settings = config_defaults();
    feed_store store;
    update_plan plan = {&settings, &store};
    call->usage = usage;
    for (int option; (option = next_command_option(call, argc, argv, options)) != OPTIONS_END;) {
        if (option == OPTION_MISTAKE)
            return EXIT_TROUBLE;
        plan.is_forced = true;
    }
    if (!expect_no_arguments(call, argc, argv))
        return EXIT_TROUBLE;
    plan.feeds = must_have(json_object());
    bool went_well = open_configured_store(call, &settings, &store) &&
                     daemon_shares_store(call, settings.state_dir) && update_all(call, &plan);
    json_decref(plan.feeds);
    feed_store_close(&store);
    config_free(&settings);
    return exit_code_for(went_well);
}
