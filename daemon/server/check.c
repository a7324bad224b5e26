#include "daemon/server/check.h"

#include <errno.h>
#include <unistd.h>

#include "daemon/common/allow_list.h"
#include "daemon/common/display.h"
#include "daemon/common/feed_store.h"
#include "daemon/common/locations.h"
#include "daemon/common/options.h"
#include "daemon/common/warning.h"
#include "daemon/scanner/inventory.h"
#include "daemon/server/accounts.h"
#include "daemon/server/resources.h"
#include "daemon/server/settings_review.h"

static void on_diagnostic(void *user, const sigsift_diagnostic *diagnostic)
{
    size_t *warned = user;
    if (diagnostic->severity < SIGSIFT_WARNING)
        return;
    *warned += diagnostic->severity == SIGSIFT_WARNING;
    char *text = describe_diagnostic(diagnostic);
    complain("%s", text);
    free(text);
}

/* Takes `texts`, and returns their number. */
static size_t warn_of(text_list texts)
{
    size_t count = texts.count;
    for (size_t i = 0; i < count; i++)
        complain("warning: %s", texts.items[i]);
    text_list_free(&texts);
    return count;
}

/* Takes `path`. */
static void add_own_source(config *settings, char *path, size_t *warned)
{
    if (access(path, R_OK) == 0) {
        PUSH(&settings->signatures, path);
        return;
    }
    if (errno != ENOENT) {
        complain("warning: %s is not checked: %s", path, strerror(errno));
        ++*warned;
    }
    free(path);
}

static size_t warn_of_sources(const sigsift_db *db, const config *settings)
{
    json_t *facts = must_have(json_object());
    take_inventory(db, &(inventory_request){0}, facts);
    text_list all = get_texts(json_object_get(facts, "losses"), warning_name(WARNING_EMPTY_SOURCE));
    text_list configured = {0};
    for (size_t i = 0; i < all.count; i++) {
        if (!lies_within(all.items[i], settings->state_dir))
            PUSH(&configured, copy_text(all.items[i]));
    }
    text_list_free(&all);
    size_t count = warn_of(configured);
    count += warn_of(stale_dailies(json_object_get(facts, "sources")));
    json_decref(facts);
    return count;
}

static sigsift_db *load_signatures(config *settings, size_t *warned)
{
    add_own_source(settings, format_text("%s/" ACTIVE_FEEDS, settings->state_dir), warned);
    add_own_source(settings, allow_list_folder(settings->state_dir), warned);
    sigsift_options options = {on_diagnostic, warned, settings->kernel, settings->pua};
    sigsift_yara_options yara = yara_options_of(&settings->yara);
    return sigsift_db_load_with_yara((const char *const *)settings->signatures.items,
                                     settings->signatures.count, &options, &yara);
}

int check_settings(config *settings)
{
    accounts named = NO_ACCOUNTS;
    bool would_start = check_resources(settings, &named);
    size_t warned = warn_of(review_settings(settings, &named, false));
    accounts_release(&named);
    sigsift_db *db = load_signatures(settings, &warned);
    if (!db)
        return EXIT_TROUBLE;
    warned += warn_of_sources(db, settings);
    const sigsift_db_info *info = sigsift_db_describe(db);
    if (would_start)
        printf("The daemon would start, with %lu signature%s, %lu skipped and %zu warning%s.\n",
               info->signatures, plural(info->signatures), info->skipped, warned, plural(warned));
    sigsift_db_free(db);
    return finish_output(would_start ? EXIT_CLEAN : EXIT_TROUBLE);
}
