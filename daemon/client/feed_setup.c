#include "daemon/client/feed_setup.h"

#include <errno.h>
#include <grp.h>
#include <sys/stat.h>
#include <unistd.h>

#include "daemon/common/locations.h"

/* Files that were made by root could not be replaced by the service later. */
static bool act_as_owner_of(const char *state_dir)
{
    struct stat status;
    if (geteuid() != 0 || stat(state_dir, &status) != 0 || status.st_uid == 0)
        return true;
    if (setgroups(0, NULL) == 0 && setgid(status.st_gid) == 0 && setuid(status.st_uid) == 0)
        return true;
    complain("cannot act as the owner of %s: %s", state_dir, strerror(errno));
    return false;
}

bool open_configured_store(const invocation *call, config *settings, feed_store *store)
{
    problem why;
    *store = (feed_store){.lock = -1};
    if (!call->config_path && access(system_config_path(), F_OK) != 0 && errno == ENOENT) {
        complain("there is no %s to list the feeds; name another with --config",
                 system_config_path());
        return false;
    }
    if (!config_load(settings, call->config_path ? call->config_path : system_config_path()))
        return false;
    for (size_t i = 0; i < settings->warnings.count; i++)
        complain("warning: %s", settings->warnings.items[i]);
    if (call->socket_path)
        replace_text(&settings->socket, absolute_path(NULL, call->socket_path));
    if (!settings->state_dir)
        settings->state_dir = default_state_dir(settings->socket);
    if (settings->signatures.count == 0)
        PUSH(&settings->signatures, default_signature_dir());
    umask(022);
    if (!act_as_owner_of(settings->state_dir))
        return false;
    bool is_open = feed_store_open(store, settings->state_dir, &why);
    if (!is_open)
        complain("%s", why.message);
    return is_open;
}
