#include "daemon/server/accounts.h"

#include <grp.h>
#include <pwd.h>

static bool to_id(const char *name, int64_t *id)
{
    uint64_t number;
    if (!slice_to_number(slice_of(name), &number) || number >= UINT32_MAX)
        return false;
    *id = (int64_t)number;
    return true;
}

static bool find_group(const char *key, const char *name, int64_t *gid, problem *why)
{
    const struct group *group = name ? getgrnam(name) : NULL;
    if (group)
        *gid = group->gr_gid;
    else if (name && !to_id(name, gid))
        return FAIL(why, "%s: there is no group \"%s\"", key, name);
    return true;
}

static bool find_tcp_user(const char *name, peer *user, problem *why)
{
    if (!name)
        return true;
    int64_t uid;
    const struct passwd *entry = getpwnam(name);
    if (!entry && to_id(name, &uid))
        entry = getpwuid((uid_t)uid);
    if (!entry)
        return FAIL(why, "tcp_user: there is no user \"%s\"", name);
    user->uid = entry->pw_uid;
    user->gid = entry->pw_gid;
    int count = 1;
    do
        must(VECTOR_RESERVE(&user->groups, (size_t)count));
    while (getgrouplist(entry->pw_name, user->gid, user->groups.items, &count) < 0);
    user->groups.count = (size_t)count;
    return true;
}

bool find_accounts(const config *settings, accounts *found, problem *why)
{
    *found = NO_ACCOUNTS;
    return find_group("admin_group", settings->admin_group, &found->admin_group, why) &&
           find_group("socket_group", settings->socket_group, &found->socket_group, why) &&
           find_tcp_user(settings->tcp_user, &found->tcp_user, why);
}

void accounts_release(accounts *found)
{
    VECTOR_FREE(&found->tcp_user.groups);
}
