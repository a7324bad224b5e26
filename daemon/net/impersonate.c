#include "daemon/net/impersonate.h"

#include <sys/fsuid.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "daemon/work/log.h"

static bool set_capabilities(const struct __user_cap_data_struct *capabilities)
{
    return syscall(SYS_capset, &(struct __user_cap_header_struct){_LINUX_CAPABILITY_VERSION_3, 0},
                   capabilities) == 0;
}

/*
 * glibc's setgroups() would change every thread. The other calls report no errors, so their
 * results are read back.
 */
static bool set_file_identity(uid_t uid, gid_t gid, const gid_t *groups, size_t count)
{
    if (syscall(SYS_setgroups, count, groups) != 0)
        return false;
    setfsgid(gid);
    setfsuid(uid);
    return (gid_t)setfsgid((gid_t)-1) == gid && (uid_t)setfsuid((uid_t)-1) == uid;
}

static bool save_identity(saved_identity *self)
{
    int count = getgroups(0, NULL);
    must(VECTOR_RESERVE(&self->groups, (size_t)MAX(count, 1)));
    count = getgroups(count, self->groups.items);
    self->groups.count = (size_t)MAX(count, 0);
    if (count < 0)
        return false;
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    if (syscall(SYS_capget, &header, self->capabilities) != 0)
        return false;
    uint32_t needed = 1U << CAP_SETUID | 1U << CAP_SETGID;
    return (self->capabilities[0].effective & needed) == needed;
}

bool is_other_user(const peer *client)
{
    return client->uid != 0 && client->uid != geteuid();
}

bool impersonate(const peer *client, saved_identity *self)
{
    *self = (saved_identity){.is_needed = is_other_user(client)};
    if (!self->is_needed)
        return true;
    if (client->uid < 0 || !save_identity(self)) {
        VECTOR_FREE(&self->groups);
        return false;
    }
    /* setfsuid() drops CAP_DAC_READ_SEARCH only when it leaves root. */
    struct __user_cap_data_struct none[] = {self->capabilities[0], self->capabilities[1]};
    none[0].effective = none[1].effective = 0;
    if (set_file_identity((uid_t)client->uid, client->gid, client->groups.items,
                          client->groups.count) &&
        set_capabilities(none))
        return true;
    stop_impersonating(self);
    return false;
}

void stop_impersonating(saved_identity *self)
{
    if (!self->is_needed)
        return;
    bool is_capable = set_capabilities(self->capabilities);
    (void)set_file_identity(geteuid(), getegid(), self->groups.items, self->groups.count);
    if (!is_capable || (uid_t)setfsuid((uid_t)-1) != geteuid()) {
        log_line(LOG_CRIT, "a thread could not get its own identity back");
        abort();
    }
    VECTOR_FREE(&self->groups);
}
